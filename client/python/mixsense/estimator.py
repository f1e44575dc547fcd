"""What the two scikit-learn estimators share: a fit in this process, and the fitted model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, column_or_1d

from . import frames
from .arrays import Array, as_shape, is_sparse
from .connection import PathLike
from .designs import Designs, Entries, RankOne
from .errors import InvalidArgument
from .inputs import FIELD_OF_FLAG, Expected, Given, Input, read, read_to_predict
from .library import Model
from .names import positions_in
from .options import model_options
from .results import Classification, Estimate, Prediction, Samples, convert, issue_warnings
from .summary import Summary
from .v1.samples_pb2 import DESIGN_KIND_ENTRY

Self = TypeVar("Self", bound="MixtureEstimator")

# The parameters that say how to read X. The others, but for `shape`, are model options.
COLUMN_PARAMETERS = ("features", "factors", "gate", "trials", "offset", "counts", "row", "col",
                     "matrix")


def _stacked(factors: Sequence[Any]) -> Array:
    """Padded with columns of zeros to the highest rank."""
    stack = np.zeros((len(factors), len(factors[0]), max(one.shape[1] for one in factors)))
    for padded, one in zip(stack, factors):
        padded[:, :one.shape[1]] = one
    return stack


def _fold(samples: Input, shape: tuple[int, int]) -> bool:
    """Gives flat dense designs this shape. Returns whether the samples then have it."""
    if "designs" in samples.arrays and samples.shape == (shape[0] * shape[1], 1):
        samples.dataset.shape.rows, samples.dataset.shape.cols = shape
    return samples.shape == shape


def _given(X: Any, y: Any, weights: Any, groups: Any, keywords: dict[str, Any]) -> Given:
    """With scikit-learn's rules for axes."""
    given = Given.of(X, y, weights, groups, **keywords)
    if not (frames.is_frame(given.A) or is_sparse(X) or isinstance(given.A, (Entries, RankOne))):
        if np.asarray(given.A).ndim == 1:
            raise InvalidArgument("X has one axis. Reshape your data with X.reshape(-1, 1) for "
                                  "one feature, or X.reshape(1, -1) for one sample.")
    if given.y is not None and not isinstance(given.y, str):
        if np.asarray(given.y).shape[1:] == (1,) and not np.ma.is_masked(given.y):
            given.y = column_or_1d(given.y, warn=True)
    return given


class MixtureEstimator(BaseEstimator):
    shape: Any
    matrix: bool

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _encode(self, y: Any) -> Any:
        """The responses as the solver takes them."""
        return y

    def _learn_and_encode(self, y: Any) -> Any:
        return self._encode(y)

    def _describe_responses(self, dataset: Any) -> None:
        """Adds what the command needs to read them from a table."""

    def _options(self) -> dict[str, Any]:
        return {name: value for name, value in self.get_params().items()
                if name not in (*COLUMN_PARAMETERS, "shape")}

    def fit(self: Self, X: Designs, y: ArrayLike | None = None,
            sample_weight: ArrayLike | None = None, groups: ArrayLike | None = None, *,
            trials: ArrayLike | None = None, offsets: ArrayLike | None = None,
            counts: ArrayLike | None = None, gates: ArrayLike | None = None,
            **columns: Any) -> Self:
        """Samples that agree in `groups`, which holds numbers or text, share a component.

        With a data frame, any of the arrays may be a column's name. `columns` overrides the
        parameters that say how to read X.
        """
        columns |= {name: value for name, value in [
            ("trials", trials), ("offsets", offsets), ("counts", counts), ("gates", gates)]
            if value is not None}
        own = {name: getattr(self, name, None) for name in COLUMN_PARAMETERS
               if FIELD_OF_FLAG.get(name) not in columns}
        shape = as_shape(self.shape)
        samples = read(_given(X, y, sample_weight, groups, own | columns), Expected(shape=shape),
                       self._learn_and_encode)
        if "responses" not in samples.arrays:
            raise InvalidArgument("fit requires y to be passed, but the target y is None. If X is "
                                  "a matrix with holes, set matrix=True.")
        if "weights" in samples.arrays and not samples.arrays["weights"].any():
            raise InvalidArgument("every sample's weight is zero. Give some a positive weight.")
        if shape and not (samples.names or _fold(samples, shape)):
            raise InvalidArgument(f"X has designs of the shape {samples.shape}, which do not fit "
                                  f"shape={shape}. Correct it, or leave it out.")
        self._describe_responses(samples.dataset)
        model, self.responsibilities_ = Model.fit(samples, model_options(self._options()))
        self._fills = bool((own | columns)["matrix"])
        issue_warnings(self._adopt(model), stacklevel=2)
        return self

    def _adopt(self, model: Model) -> Estimate:
        """Sets the fitted attributes."""
        estimate: Estimate = convert(Estimate, model.estimate)
        self._model, components = model, estimate.components
        self.estimate_ = model.as_json()
        self.left_ = _stacked([component.left for component in components])
        self.right_ = _stacked([component.right for component in components])
        self.intercept_, self.weights_, self.noise_sd_, self.gate_coef_, self.gate_intercept_ = (
            np.array([getattr(component, field) for component in components], float)
            for field in ["intercept", "weight", "noise_sd", "gate", "gate_intercept"])
        self.dispersion_ = np.array([component.dispersion for component in components], float)
        self.noise_shape_ = [component.noise_shape for component in components]
        self.ranks_ = np.array([component.rank for component in components])
        self.status_, self.family_ = estimate.status, estimate.family
        self.findings_ = estimate.findings
        self.log_likelihood_, self.log_evidence_ = estimate.log_likelihood, estimate.log_evidence
        self.row_names_, self.col_names_ = estimate.row_names, estimate.col_names
        self.feature_names_ = list(model.dataset.feature_names)
        self.gate_names_ = list(model.dataset.gate_names)
        self.factors_ = {factor.name: list(factor.levels) for factor in model.dataset.factors}
        columns = frames.sources(self.feature_names_, self.factors_)
        self.n_features_in_ = len(columns) or estimate.shape[0] * estimate.shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if columns:
            self.feature_names_in_ = np.array(columns, dtype=object)
        return estimate

    @property
    def coef_(self) -> Array:
        """Formed on each use, since entries can determine matrices that are too large to keep."""
        return self.left_ @ self.right_.transpose(0, 2, 1)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.left_.shape[1], self.right_.shape[1]

    def _new_samples(self, X: Designs, y: Any, groups: Any,
                     keywords: dict[str, Any]) -> tuple[Given, Expected]:
        check_is_fitted(self)
        if is_sparse(X) and self._model.dataset.kind != DESIGN_KIND_ENTRY and 1 in self._shape:
            raise InvalidArgument("X is sparse, so it stands for entries of a matrix. Sparse "
                                  "features are not supported: give a dense array, from toarray().")
        given = _given(X, y, None, groups, {"matrix": self._fills} | keywords)
        return given, Expected(self._model.dataset, self._shape, to_fit=False)

    def _aligned(self, samples: Input) -> Input:
        """In the model's own rows and columns. All unseen ones become one more of each."""
        if "index" not in samples.arrays:
            if not _fold(samples, self._shape):
                raise InvalidArgument(
                    f"X has {np.prod(samples.shape)} features, but {type(self).__name__} is "
                    f"expecting {np.prod(self._shape)} features as input: its designs have the "
                    f"shape {self._shape}, and these have {samples.shape}.")
            return samples
        index = samples.arrays["index"]
        if samples.names and not self.row_names_:
            raise InvalidArgument("these entries have names, but the model has only indices")
        if samples.names:
            axes = zip([self.row_names_, self.col_names_], samples.names, index.T)
            index = np.stack([positions_in(known, names)[axis] for known, names, axis in axes], 1)
        elif self._model.dataset.col_column:
            raise InvalidArgument("the model knows its rows and columns by name. Give a data "
                                  "frame, or Entries with row_names and col_names.")
        samples.arrays["index"] = np.minimum(index, self._shape)
        sides = np.maximum(samples.arrays["index"].max(axis=0) + 1, self._shape)
        samples.dataset.shape.rows, samples.dataset.shape.cols = sides.tolist()
        return samples

    def prediction(self, X: Designs, groups: ArrayLike | None = None, known: Samples | None = None,
                   **keywords: Any) -> Prediction:
        """All that `Client.predict` gives: `mean`, `sd`, `by_component` and `unseen`.

        Where a sample's group has members in `known`, their posterior replaces the weights.
        `keywords` are `trials`, `offsets` and `gates`; a data frame's columns are found by name.
        """
        given, expected = self._new_samples(X, None, groups, keywords)
        samples, members = read_to_predict(given, known, expected, self._encode)
        fields = self._model.predict(self._aligned(samples), members and self._aligned(members))
        return Prediction(**fields)._filling(samples.table)

    def predict_components(self, X: Designs, **keywords: Any) -> Array:
        """N x K: the mean of y in each component."""
        return self.prediction(X, **keywords).by_component

    def classify(self, X: Designs, y: ArrayLike | None = None, groups: ArrayLike | None = None,
                 **keywords: Any) -> Classification:
        """Tells which component each sample came from."""
        samples = read(*self._new_samples(X, y, groups, keywords), self._encode)
        return Classification(**self._model.classify(self._aligned(samples)))

    def save(self, folder: PathLike) -> None:
        """Writes the model folder that `mixsense fit --out` writes and `mixsense predict` reads."""
        check_is_fitted(self)
        self._model.save(folder)
        if hasattr(self, "responsibilities_"):
            np.save(Path(folder, "responsibilities.npy"), self.responsibilities_)

    @classmethod
    def load(cls: type[Self], folder: PathLike) -> Self:
        """A fitted estimator, from a model folder. Its parameters are the defaults."""
        estimator = cls()
        estimator._adopt(Model.load(folder))
        estimator._fills = False
        if (path := Path(folder, "responsibilities.npy")).exists():
            estimator.responsibilities_ = np.load(path)
        return estimator

    def summary(self) -> Summary:
        """Tables of the fit. Print it, or let a notebook show it."""
        check_is_fitted(self)
        return Summary(type(self).__name__, convert(Estimate, self._model.estimate),
                       self._model.dataset, self._model.describe_noise_shapes())

    def plot(self, X: Designs | None = None, y: ArrayLike | None = None, **keywords: Any) -> Any:
        """A matplotlib figure: of the components, or with samples, of how they fit those."""
        from . import plots
        check_is_fitted(self)
        if X is None:
            return plots.components(convert(Estimate, self._model.estimate), self.feature_names_)
        groups = keywords.pop("groups", None)
        samples = self._aligned(read(*self._new_samples(X, y, groups, keywords), self._encode))
        return plots.fit(self._model, samples)

    @property
    def _repr_html_(self) -> Any:
        return self.summary().as_html if self.__sklearn_is_fitted__() else super()._repr_html_

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not self.__sklearn_is_fitted__():
            return super()._repr_mimebundle_(**options)
        return {"text/plain": repr(self), "text/html": self._repr_html_()}
