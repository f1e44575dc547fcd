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
from .results import (Backup, Classification, Component, Dataset, Estimate, Finding, Ingestion, Job,
                      Moments, Prediction, Retraction, Samples)

if TYPE_CHECKING:
    from .classifier import MixtureClassifier
    from .regressor import MixtureRegressor

__version__ = "0.2.0"
__all__ = [
    "NO_GROUP", "AlreadyExists", "Backup", "Classification", "Client", "Component", "Dataset",
    "Entries", "Error", "Estimate", "FailedPrecondition", "Finding", "FitWarning", "Ingestion",
    "InvalidArgument", "Job", "JobFailed", "MixtureClassifier", "MixtureRegressor", "Moments",
    "NotFound", "PermissionDenied", "Prediction", "RankOne", "Retraction", "Samples", "Unavailable",
    "group_labels", "local",
]


def __getattr__(name: str) -> Any:
    """Only the estimators need scikit-learn."""
    if name == "MixtureClassifier":
        from .classifier import MixtureClassifier
        return MixtureClassifier
    if name == "MixtureRegressor":
        from .regressor import MixtureRegressor
        return MixtureRegressor
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
