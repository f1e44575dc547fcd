"""The model options, from keywords."""

from typing import Any

import numpy as np

from .errors import InvalidArgument
from .v1 import estimate_pb2

ENUM_PREFIXES = {"method": "METHOD_", "outliers": "OUTLIER_MODE_", "family": "FAMILY_"}


def _enum_value(name: str, word: Any) -> str:
    values = estimate_pb2.ModelOptions.DESCRIPTOR.fields_by_name[name].enum_type.values
    words = [value.name.removeprefix(ENUM_PREFIXES[name]).lower() for value in values]
    if str(word).lower() not in words:
        raise InvalidArgument(f"{name} is {word!r}. Use one of {', '.join(words[1:])}.")
    return ENUM_PREFIXES[name] + str(word).upper()


def model_options(options: dict[str, Any]) -> Any:
    """A ModelOptions message. None leaves an option at its default."""
    fields = {name: np.asarray(value).tolist() for name, value in options.items()
              if value is not None}
    if "rank" in fields:
        fields["rank"] = np.atleast_1d(fields["rank"]).tolist()
    for name in fields.keys() & ENUM_PREFIXES:
        fields[name] = _enum_value(name, fields[name])
    message = estimate_pb2.ModelOptions()
    for name, value in fields.items():
        try:
            message.MergeFrom(estimate_pb2.ModelOptions(**{name: value}))
        except (TypeError, ValueError) as error:
            raise InvalidArgument(f"bad model option {name}={options[name]!r}: {error}") from None
    return message
