"""The solver as a scikit-learn estimator."""

import json
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .batches import Input
from .errors import Error, FitWarning, InvalidArgument
from .private_server import find_program, own_environment
from .results import Array

EXIT_BAD_INPUT, EXIT_UNTRUSTED = 2, 3


def _require_two_axes(X: ArrayLike) -> None:
    if np.ndim(X) == 1:
        raise InvalidArgument("X has one axis. Reshape your data with X.reshape(-1, 1) for one "
                              "feature, or X.reshape(1, -1) for one sample.")


class MixtureRegressor(RegressorMixin, BaseEstimator):
    """A mixture of regressions with low-rank coefficients, fitted by `mixsense fit`.

    X is N x n1 x n2, or N x p with an optional `shape` to fold each row into. The other parameters
    are the model options. A fitted estimator is plain arrays: it predicts and pickles without the
    programs. It has `coef_` (K x n1 x n2), `intercept_`, `weights_`, `noise_sd_`, `ranks_`,
    `status_`, the training samples' `responsibilities_`, and all of estimate.json as `estimate_`.
    """

    def __init__(self, components: int | None = None, rank: int | Sequence[int] | None = None, *,
                 shape: tuple[int, int] | None = None, method: str = "auto", intercept: bool = True,
                 outliers: str = "auto", ridge: float | None = None, seed: int = 0,
                 threads: int = 0, max_iterations: int | None = None) -> None:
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

    def _flags(self) -> list[str]:
        flags = [] if self.intercept else ["--no-intercept"]
        for name, value in self.get_params().items():
            if value is not None and name != "intercept":
                text = ("x" if name == "shape" else ",").join(map(str, np.atleast_1d(value)))
                flags.append(f"--{name.replace('_', '-')}={text}")
        return flags

    def fit(self, X: ArrayLike, y: ArrayLike,
            sample_weight: ArrayLike | None = None) -> "MixtureRegressor":
        if y is None:
            raise InvalidArgument("fit requires y to be passed, but the target y is None")
        _require_two_axes(X)
        samples = Input.check(X, y, sample_weight)
        with tempfile.TemporaryDirectory(prefix="mixsense-") as folder:
            for name, array in [("A", samples.designs), ("y", samples.responses),
                                ("weights", samples.weights)]:
                if array is not None:
                    np.save(Path(folder, name), array)
            command = [find_program("mixsense"), "fit", folder, "--out", folder, "--json"]
            done = subprocess.run(command + self._flags(), capture_output=True, text=True,
                                  env=own_environment())
            if done.returncode not in (0, EXIT_UNTRUSTED):
                kind = InvalidArgument if done.returncode == EXIT_BAD_INPUT else Error
                complaint = done.stderr.strip().removeprefix("mixsense: ")
                raise kind(complaint.removeprefix(f"{folder}: "))
            self.coef_: Array = np.load(Path(folder, "components.npy"))
            self.responsibilities_: Array = np.load(Path(folder, "responsibilities.npy"))
        self.estimate_ = json.loads(done.stdout)
        self.status_: str = self.estimate_["status"]
        self.intercept_, self.weights_, self.noise_sd_, self.ranks_ = (
            np.array([component[key] for component in self.estimate_["components"]])
            for key in ["intercept", "weight", "noise_sd", "rank"])
        self.n_features_in_ = self.coef_[0].size
        self.__dict__.pop("feature_names_in_", None)
        if samples.feature_names:
            self.feature_names_in_ = np.array(samples.feature_names, dtype=object)
        for warning in self.estimate_["warnings"]:
            warnings.warn(warning, FitWarning, stacklevel=2)
        return self

    def predict_components(self, X: ArrayLike) -> Array:
        """N x K: each component's prediction. A data frame's columns are matched by name."""
        check_is_fitted(self)
        _require_two_axes(X)
        names = list(getattr(self, "feature_names_in_", []))
        designs = Input.check(X, expected_features=names).designs
        if designs.shape[1:] not in [self.coef_.shape[1:], (self.n_features_in_,)]:
            raise InvalidArgument(f"X has {designs[0].size} features of the shape "
                                  f"{designs.shape[1:]}, but the model is {self.coef_.shape[1:]}")
        flat = designs.reshape(len(designs), -1)
        return flat @ self.coef_.reshape(len(self.coef_), -1).T + self.intercept_

    def predict(self, X: ArrayLike) -> Array:
        """The mean of the components' predictions under their weights."""
        return self.predict_components(X) @ self.weights_ / self.weights_.sum()
