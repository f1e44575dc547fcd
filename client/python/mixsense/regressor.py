"""The solver as a scikit-learn estimator."""

import json
import subprocess
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from .batches import Input, check_known
from .designs import Designs, Entries, RankOne
from .errors import Error, FitWarning, InvalidArgument
from .groups import NO_GROUP, Labels
from .private_server import find_program, own_environment
from .results import Array, Samples

EXIT_BAD_INPUT, EXIT_UNTRUSTED = 2, 3
FILE_OF_FIELD = {"designs": "A", "responses": "y"}


def _require_two_axes(X: Designs) -> None:
    if not isinstance(X, (RankOne, Entries)) and np.ndim(X) == 1:
        raise InvalidArgument("X has one axis. Reshape your data with X.reshape(-1, 1) for one "
                              "feature, or X.reshape(1, -1) for one sample.")


class MixtureRegressor(RegressorMixin, BaseEstimator):
    """A mixture of regressions with low-rank coefficients, fitted by `mixsense fit`.

    X is N x n1 x n2; N x p with an optional `shape` to fold each row into; RankOne; or Entries, or
    a data frame with the columns row and col, of a matrix of that `shape`. The other parameters are
    the model options. A fitted estimator is plain arrays: it predicts and pickles without the
    programs. It has `coef_` (K x n1 x n2) and its factors `left_` and `right_`, `intercept_`,
    `weights_`, `noise_sd_`, `ranks_`, `status_`, the training samples' `responsibilities_`, and all
    of estimate.json as `estimate_`.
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

    def fit(self, X: Designs, y: ArrayLike, sample_weight: ArrayLike | None = None,
            groups: ArrayLike | None = None) -> "MixtureRegressor":
        """Samples that agree in `groups`, which holds numbers or text, share a component."""
        if y is None:
            raise InvalidArgument("fit requires y to be passed, but the target y is None")
        _require_two_axes(X)
        sides = (*np.atleast_1d(self.shape or ()), 1)
        shape = (sides[0], sides[1]) if self.shape else None
        samples = Input.check(X, y, sample_weight, groups, expected_shape=shape)
        with tempfile.TemporaryDirectory(prefix="mixsense-") as folder:
            for field, array in samples.arrays.items():
                np.save(Path(folder, FILE_OF_FIELD.get(field, field)), array)
            command = [find_program("mixsense"), "fit", folder, "--out", folder, "--json"]
            if shape is None:
                command.append("--shape={}x{}".format(*samples.shape))
            # If this program is a rank of some MPI job, the fit is not.
            done = subprocess.run(command + self._flags(), capture_output=True, text=True,
                                  env=own_environment() | {"MIXSENSE_MPI": "off"})
            if done.returncode not in (0, EXIT_UNTRUSTED):
                kind = InvalidArgument if done.returncode == EXIT_BAD_INPUT else Error
                complaint = done.stderr.strip().removeprefix("mixsense: ")
                raise kind(complaint.removeprefix(f"{folder}: "))
            self.left_: Array = np.load(Path(folder, "left.npy"))
            self.right_: Array = np.load(Path(folder, "right.npy"))
            self.responsibilities_: Array = np.load(Path(folder, "responsibilities.npy"))
        self.estimate_ = json.loads(done.stdout)
        self.status_: str = self.estimate_["status"]
        self.intercept_, self.weights_, self.noise_sd_, self.ranks_ = (
            np.array([component[key] for component in self.estimate_["components"]])
            for key in ["intercept", "weight", "noise_sd", "rank"])
        self.n_features_in_ = self._shape[0] * self._shape[1]
        self.__dict__.pop("feature_names_in_", None)
        if samples.feature_names:
            self.feature_names_in_ = np.array(samples.feature_names, dtype=object)
        for warning in self.estimate_["warnings"]:
            warnings.warn(warning, FitWarning, stacklevel=2)
        return self

    @property
    def coef_(self) -> Array:
        """Formed on each use, since entries can determine matrices that are too large to keep."""
        return self.left_ @ self.right_.transpose(0, 2, 1)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.left_.shape[1], self.right_.shape[1]

    def _expected(self, X: Designs) -> dict[str, Any]:
        check_is_fitted(self)
        _require_two_axes(X)
        return {"expected_features": list(getattr(self, "feature_names_in_", [])),
                "expected_shape": self._shape}

    def _by_component(self, samples: Input) -> Array:
        arrays = samples.arrays
        is_flat = samples.kind == "dense" and arrays["designs"].shape[1:] == (self.n_features_in_,)
        if samples.shape != self._shape and not is_flat:
            raise InvalidArgument(f"X has {np.prod(samples.shape)} features of the shape "
                                  f"{samples.shape}, but the model is {self._shape}")
        if samples.kind == "dense":
            flat = arrays["designs"].reshape(len(samples), -1)
            return flat @ self.coef_.reshape(len(self.left_), -1).T + self.intercept_
        if samples.kind == "entry":
            products = self.left_[:, arrays["index"][:, 0]] * self.right_[:, arrays["index"][:, 1]]
        else:
            products = (arrays["u"] @ self.left_) * (arrays["v"] @ self.right_)
        return products.sum(axis=2).T + self.intercept_

    def _chances_of_groups(self, known: Input) -> tuple[Labels, Array]:
        """The groups, sorted, and their posteriors, each in a scale of its own."""
        y = known.arrays["responses"][:, None]
        residuals = (y - self._by_component(known)) / self.noise_sd_
        density = np.log(self.weights_.sum() / self.noise_sd_ / (2 * np.pi)**0.5) - residuals**2 / 2
        if fraction := self.estimate_["outlier_fraction"]:
            center, scale = self.estimate_["outlier_center"], self.estimate_["outlier_scale"]
            cauchy = fraction / (np.pi * scale * (1 + ((y - center) / scale)**2))
            density = np.logaddexp(density, np.log(cauchy))
        labels, group_of = np.unique(known.groups, return_inverse=True)

        def sums(values: Array) -> Array:
            return np.transpose([np.bincount(group_of, column) for column in values.T])

        weights = known.arrays.get("weights", np.ones(len(known)))[:, None]
        mean = (sums(weights) / np.bincount(group_of)[:, None])[group_of]
        relative = np.divide(weights, mean, out=np.ones_like(weights), where=mean > 0)
        logs = sums(relative * density) + np.log(self.weights_)
        chances = np.exp(logs - logs.max(axis=1)[:, None])
        return labels, np.where(sums(weights) > 0, chances, self.weights_)

    def predict_components(self, X: Designs) -> Array:
        """N x K: each component's prediction. A data frame's columns are matched by name."""
        return self._by_component(Input.check(X, **self._expected(X)))

    def predict(self, X: Designs, groups: ArrayLike | None = None,
                known: Samples | None = None) -> Array:
        """The mean of the components' predictions under their weights.

        Where a sample's group has members in `known`, their posterior replaces the weights.
        """
        expected = self._expected(X)
        samples = Input.check(X, None, None, groups, **expected)
        chances = np.tile(self.weights_, (len(samples), 1))
        if checked := check_known(known, samples, **expected):
            labels, of_groups = self._chances_of_groups(checked)
            at = np.searchsorted(labels, samples.groups).clip(max=len(labels) - 1)
            informed = (labels[at] == samples.groups) & (labels[at] != NO_GROUP)
            chances[informed] = of_groups[at[informed]]
        return (self._by_component(samples) * chances).sum(axis=1) / chances.sum(axis=1)
