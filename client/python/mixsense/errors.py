"""What can go wrong."""


class Error(Exception):
    """Any failure. `code` is the name of the gRPC status, such as "DATA_LOSS"."""

    code = "UNKNOWN"


class InvalidArgument(Error, ValueError):
    """The samples or options are at fault. Nothing was changed."""

    code = "INVALID_ARGUMENT"


class NotFound(Error, LookupError):
    """There is no such dataset, job or version."""

    code = "NOT_FOUND"


class AlreadyExists(Error):
    """The name is taken, or a request id was used for other samples."""

    code = "ALREADY_EXISTS"


class FailedPrecondition(Error):
    """The dataset is not ready for this: it has no samples, say, or no estimate yet."""

    code = "FAILED_PRECONDITION"


class PermissionDenied(Error):
    """The token is missing or wrong, or may only read."""

    code = "PERMISSION_DENIED"


class Unavailable(Error, ConnectionError):
    """No server answered, or it stayed overloaded, for as long as the client would wait."""

    code = "UNAVAILABLE"


class JobFailed(Error):
    """A refinement failed or was cancelled. The last estimate stays."""


class FitWarning(UserWarning):
    """A warning of an estimate. `code` is its finding's."""

    code = ""


def error_for(code: str, message: str) -> Error:
    kinds = {kind.code: kind for kind in Error.__subclasses__() if "code" in vars(kind)}
    error = (kinds | {"UNAUTHENTICATED": PermissionDenied}).get(code, Error)(message)
    error.code = code
    return error
