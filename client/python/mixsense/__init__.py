"""Client of mixsense, which recovers mixtures of low-rank matrices from samples (A, y).

    with mixsense.local() as client:
        client.ingest("scans", A, y)
        matrices = client.refine("scans").matrices
"""

from typing import TYPE_CHECKING, Any

from .client import Client
from .designs import Entries, RankOne
from .errors import (AlreadyExists, Error, FailedPrecondition, FitWarning, InvalidArgument,
                     JobFailed, NotFound, PermissionDenied, Unavailable)
from .groups import NO_GROUP, group_labels
from .private_server import local
from .results import (Backup, Classification, Component, Dataset, Estimate, Job, Moments,
                      Prediction, Samples)

if TYPE_CHECKING:
    from .regressor import MixtureRegressor

__version__ = "0.1.0"
__all__ = [
    "NO_GROUP", "AlreadyExists", "Backup", "Classification", "Client", "Component", "Dataset",
    "Entries", "Error", "Estimate", "FailedPrecondition", "FitWarning", "InvalidArgument", "Job",
    "JobFailed", "MixtureRegressor", "Moments", "NotFound", "PermissionDenied", "Prediction",
    "RankOne", "Samples", "Unavailable", "group_labels", "local",
]


def __getattr__(name: str) -> Any:
    if name == "MixtureRegressor":  # Only this needs scikit-learn.
        from .regressor import MixtureRegressor
        return MixtureRegressor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
