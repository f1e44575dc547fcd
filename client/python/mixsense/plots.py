"""Pictures of a fitted model, with matplotlib."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .errors import Error
from .inputs import Input
from .library import Model
from .results import Estimate
from .summary import INTERVAL_HALF_WIDTH

try:
    from matplotlib import pyplot
except ImportError:
    raise Error("plot needs matplotlib: pip install matplotlib") from None

# A picture shows no more than this, so of a larger matrix it takes rows and columns evenly.
MOST_PIXELS = 500
MOST_POINTS = 20_000
MOST_NAMED_COEFFICIENTS = 40
PANELS_IN_A_ROW = 4
CURVE_POINTS = 200


def _label(component: Any) -> str:
    return f"Component {component.id}, weight {component.weight:.2f}"


def _matrices(estimate: Estimate) -> Any:
    count = len(estimate.components)
    across, down = min(count, PANELS_IN_A_ROW), math.ceil(count / PANELS_IN_A_ROW)
    figure = pyplot.figure(figsize=(4 * across, 3.4 * down), layout="constrained")
    rows, cols = estimate.shape
    for position, component in enumerate(estimate.components):
        assert component.left is not None and component.right is not None
        pixels = (component.left[::math.ceil(rows / MOST_PIXELS)]
                  @ component.right[::math.ceil(cols / MOST_PIXELS)].T)
        limit = abs(pixels).max() or 1
        axes = figure.add_subplot(down, across, position + 1)
        figure.colorbar(axes.imshow(pixels, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto",
                                    extent=(-0.5, cols - 0.5, rows - 0.5, -0.5)))
        axes.set_title(f"{_label(component)}, rank {component.rank}", fontsize="medium")
    return figure


def _coefficients(estimate: Estimate, names: Sequence[str]) -> Any:
    figure, axes = pyplot.subplots(layout="constrained")
    places = np.arange(max(estimate.shape))
    for position, component in enumerate(estimate.components):
        errors = component.standard_errors
        axes.errorbar(places + 0.4 * ((position + 0.5) / len(estimate.components) - 0.5),
                      component.matrix.ravel(),
                      None if errors is None else INTERVAL_HALF_WIDTH * errors.ravel(),
                      fmt="o", markersize=4, label=_label(component))
    if len(places) <= MOST_NAMED_COEFFICIENTS:
        axes.set_xticks(places, list(names) or places, rotation=45, ha="right", parse_math=False)
    axes.axhline(0, color="grey", linewidth=0.5)
    axes.set(ylabel="Coefficient, with its 95% interval", xlim=(-0.5, len(places) - 0.5))
    axes.legend()
    return figure


def components(estimate: Estimate, feature_names: Sequence[str]) -> Any:
    return _coefficients(estimate, feature_names) if 1 in estimate.shape else _matrices(estimate)


def _draw_curves(axes: Any, model: Model, samples: Input, x: Any) -> None:
    grid = np.linspace(x.min(), x.max(), CURVE_POINTS)
    arrays = {"designs": grid[:, None]}
    if "gates" in samples.arrays:  # A component's own mean does not depend on them.
        arrays["gates"] = np.zeros((CURVE_POINTS, samples.arrays["gates"].shape[1]))
    curves = model.predict(Input(arrays, samples.dataset), None)["by_component"]
    for k, curve in enumerate(curves.T):
        axes.plot(grid, curve, color=f"C{k}")


def fit(model: Model, samples: Input) -> Any:
    """Each response in the colour of its likeliest component, against that one's prediction.

    With one feature and no offsets, against that feature instead, with each component's curve.
    """
    chances = model.classify(samples)["responsibilities"]
    likeliest = chances.argmax(axis=1)
    is_outlier = chances.max(axis=1) < 1 - chances.sum(axis=1)
    y = samples.arrays["responses"] / np.maximum(samples.arrays.get("trials", 1), 1)
    figure, axes = pyplot.subplots(layout="constrained")
    if samples.shape == (1, 1) and "designs" in samples.arrays and "offsets" not in samples.arrays:
        x = samples.arrays["designs"].ravel().astype(float)
        _draw_curves(axes, model, samples, x)
        axes.set_xlabel((list(model.dataset.feature_names) or ["A"])[0], parse_math=False)
    else:
        x = model.predict(samples, None)["by_component"][np.arange(len(y)), likeliest]
        axes.axline((x.mean(), x.mean()), slope=1, color="grey", linewidth=0.5)
        axes.set_xlabel("The prediction of the sample's component")
    shown = np.arange(len(y)) % math.ceil(len(y) / MOST_POINTS) == 0
    for k, component in enumerate(model.estimate.components):
        members = shown & (likeliest == k) & ~is_outlier
        axes.scatter(x[members], y[members], s=8, alpha=0.6, color=f"C{k}", label=_label(component))
    if is_outlier.any():
        axes.scatter(x[is_outlier], y[is_outlier], marker="x", color="grey", label="Outliers")
    axes.set_ylabel(model.dataset.response_name or "y", parse_math=False)
    axes.legend()
    return figure
