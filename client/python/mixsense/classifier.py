"""The solver as a scikit-learn classifier."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from .arrays import Array, numbers, refuse_masked, require_finite
from .connection import PathLike
from .designs import Designs
from .errors import InvalidArgument
from .estimator import MixtureEstimator
from .inputs import name_levels_of_response
from .names import name_of
from .results import Samples


def _labels(y: Any) -> Any:
    refuse_masked(y, "y")
    if hasattr(y, "isna") and np.any(y.isna()):
        raise InvalidArgument(f"y has no value (NaN) in sample {np.argmax(y.isna())}. "
                              "Correct or drop that sample.")
    labels = np.asarray(y)
    if labels.dtype == object and not isinstance(getattr(y, "dtype", labels.dtype), np.dtype):
        labels = np.array(labels.tolist())  # Of one of pandas' own types.
    if labels.dtype.kind in "fc" and labels.size:
        require_finite(numbers(labels, "y"), "y")
    return labels


class MixtureClassifier(ClassifierMixin, MixtureEstimator):
    """A mixture of logistic regressions with low-rank coefficients, for two classes.

    It is MixtureRegressor with the family "binomial", for any two labels: `classes_`. `coef_` and
    `intercept_` give the log odds of the second.
    """

    def __init__(self, components: int | None = None, rank: int | Sequence[int] | None = None, *,
                 shape: tuple[int, int] | None = None, intercept: bool = True,
                 ridge: float | None = None, seed: int = 0, threads: int = 0,
                 max_iterations: int | None = None, features: Sequence[str] | None = None,
                 factors: Any = None, gate: Sequence[str] | None = None, offset: str | None = None,
                 counts: str | None = None, row: str | None = None, col: str | None = None,
                 matrix: bool = False) -> None:
        self.components = components
        self.rank = rank
        self.shape = shape
        self.intercept = intercept
        self.ridge = ridge
        self.seed = seed
        self.threads = threads
        self.max_iterations = max_iterations
        self.features = features
        self.factors = factors
        self.gate = gate
        self.offset = offset
        self.counts = counts
        self.row = row
        self.col = col
        self.matrix = matrix

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _more_tags(self) -> dict[str, bool]:  # The same for scikit-learn before 1.6.
        return {"binary_only": True}

    def _options(self) -> dict[str, Any]:
        return super()._options() | {"family": "binomial"}

    def _learn_and_encode(self, y: Any) -> Any:
        labels = _labels(y)
        check_classification_targets(labels)
        classes = np.unique(labels)
        if len(classes) != 2:
            raise InvalidArgument(
                f"Only binary classification is supported, but y has {len(classes)} class"
                f"{'' if len(classes) == 1 else 'es'}. Give samples of two classes; for more, use "
                "scikit-learn's OneVsRestClassifier.")
        self.classes_ = classes
        return labels == classes[1]

    def _describe_responses(self, dataset: Any) -> None:
        if self.classes_.tolist() != [0, 1]:
            name_levels_of_response(dataset, list(map(name_of, self.classes_)))

    def _encode(self, y: Any) -> Any:
        labels = _labels(y)
        for sample in np.flatnonzero(~np.isin(labels, self.classes_))[:1]:
            raise InvalidArgument(f"y is {labels[sample]} in sample {sample}, but the classes are "
                                  f"{self.classes_.tolist()}")
        return labels == self.classes_[1]

    def predict_proba(self, X: Designs, groups: ArrayLike | None = None,
                      known: Samples | None = None, **keywords: Any) -> Array:
        """N x 2: the chance of each of `classes_`. The arguments are those of `prediction`."""
        second = self.prediction(X, groups, known, **keywords).mean
        return np.stack([1 - second, second], axis=-1)

    def predict(self, X: Designs, groups: ArrayLike | None = None, known: Samples | None = None,
                **keywords: Any) -> Any:
        """The likelier class."""
        chances = self.predict_proba(X, groups, known, **keywords)
        return self.classes_[chances.argmax(axis=-1)]

    def save(self, folder: PathLike) -> None:
        """Also adds `classes` to estimate.json, which keeps their type."""
        super().save(folder)
        partial = Path(folder, "estimate.json.partial")
        partial.write_text(json.dumps(self.estimate_ | {"classes": self.classes_.tolist()},
                                      indent=2, default=str) + "\n")
        partial.replace(Path(folder, "estimate.json"))

    @classmethod
    def load(cls, folder: PathLike) -> "MixtureClassifier":
        estimator = super().load(folder)
        if estimator.family_ != "binomial":
            raise InvalidArgument(f"{folder} holds a model of the family {estimator.family_}. "
                                  "Load it with MixtureRegressor.load.")
        saved = json.loads(Path(folder, "estimate.json").read_bytes())
        estimator.classes_ = np.array(
            saved.get("classes", estimator.factors_.get(saved.get("response_name"), [0, 1])))
        return estimator
