"""The solver as a scikit-learn regressor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .designs import Designs
from .estimator import MixtureEstimator
from .library import Model
from .results import Samples
from .v1 import dataset_pb2, estimate_pb2, samples_pb2


class MixtureRegressor(RegressorMixin, MixtureEstimator):
    """A mixture of regressions with low-rank coefficients.

    X is N x n1 x n2; N x p, with an optional `shape` to fold each row into; a data frame; RankOne;
    Entries; a SciPy sparse matrix of entries; or with `matrix`, a matrix with holes. The parameters
    from `features` to `col` name a data frame's columns, and the others are the model options.
    `family` is "auto", "gaussian", "student", "flexible", "binomial", "betabinomial", "poisson" or
    "negbin".

    Once fitted it has `coef_` (K x n1 x n2) and its factors `left_` and `right_`, `intercept_`,
    `weights_`, `noise_sd_`, `dispersion_`, `noise_shape_`, `ranks_`, `gate_coef_`,
    `gate_intercept_`, `status_`, `family_`, `findings_`, `log_likelihood_` and `log_evidence_`; the
    names `feature_names_`, `gate_names_`, `factors_`, `row_names_` and `col_names_`; the training
    samples' `responsibilities_`; and all of estimate.json as `estimate_`.
    """

    def __init__(self, components: int | None = None, rank: int | Sequence[int] | None = None, *,
                 shape: tuple[int, int] | None = None, method: str = "auto", intercept: bool = True,
                 outliers: str = "auto", ridge: float | None = None, seed: int = 0,
                 threads: int = 0, max_iterations: int | None = None, family: str = "auto",
                 features: Sequence[str] | None = None, factors: Any = None,
                 gate: Sequence[str] | None = None, trials: str | None = None,
                 offset: str | None = None, counts: str | None = None, row: str | None = None,
                 col: str | None = None, matrix: bool = False, joint_rank: int | None = None,
                 component_weights: Sequence[float] | None = None,
                 split_samples: bool | None = None) -> None:
        self.components = components
        self.rank = rank
        self.shape = shape
        self.method = method
        self.intercept = intercept
        self.outliers = outliers
        self.ridge = ridge
        self.seed = seed
        self.threads = threads
        self.max_iterations = max_iterations
        self.family = family
        self.features = features
        self.factors = factors
        self.gate = gate
        self.trials = trials
        self.offset = offset
        self.counts = counts
        self.row = row
        self.col = col
        self.matrix = matrix
        self.joint_rank = joint_rank
        self.component_weights = component_weights
        self.split_samples = split_samples

    def predict(self, X: Designs, groups: ArrayLike | None = None, known: Samples | None = None, *,
                return_std: bool = False, **keywords: Any) -> Any:
        """The `mean` of `prediction`, and on request its `sd`."""
        prediction = self.prediction(X, groups, known, **keywords)
        return (prediction.mean, prediction.sd) if return_std else prediction.mean

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(vars(MixtureRegressor()) | state)
        if "estimate_" in state and "_model" not in state:
            self._adopt(_model_of_first_release(state))
            self._fills = False


def _model_of_first_release(state: dict[str, Any]) -> Model:
    """Release 0.1 pickled estimate.json and the factors."""
    def array(values: Any) -> Any:
        return samples_pb2.Array(type="SCALAR_TYPE_FLOAT64", shape=values.shape,
                                 data=np.asarray(values, "<f8").tobytes())

    fields = dict(state["estimate_"])
    del fields["feature_names"], fields["response_name"]
    fields["status"] = "ESTIMATE_STATUS_" + fields["status"]
    fields["method"] = "METHOD_" + fields["method"].upper()
    fields["components"] = [
        {name: value for name, value in component.items()
         if name not in ("coefficients", "standard_errors")}
        | {"left": array(left[:, :component["rank"]]), "right": array(right[:, :component["rank"]])}
        for component, left, right in zip(fields["components"], state["left_"], state["right_"])]
    return Model(estimate_pb2.Estimate(**fields), dataset_pb2.Dataset(
        shape=fields["shape"], feature_names=list(state.get("feature_names_in_", []))))
