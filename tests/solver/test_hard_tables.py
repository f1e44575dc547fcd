"""Tables on which a search misses components or invents them, or a fit hides a doubt."""

import numpy as np
import pytest
import tables
from command_line import REAL_DATA, Mixsense
from fitting import fit_arrays

VISITS = [REAL_DATA / "visits.csv", "--response", "visits", "--features",
          "health,chronic,gender,school,insurance,hospital"]
needs_real_data = pytest.mark.skipif(not REAL_DATA.is_dir(),
                                     reason="MIXSENSE_DATA names no folder of real data")


def component_with(estimate, code):
    """The position of the one component that has this finding."""
    [named] = [one["component"] for one in estimate["findings"] if one["code"] == code]
    return [one["id"] for one in estimate["components"]].index(named)


@pytest.mark.parametrize("seed", range(4))
def test_excess_zeros_are_a_component_with_a_mean_near_zero(seed):
    table = tables.excess_zeros(np.random.default_rng(seed))
    estimate = fit_arrays(table.arrays, "--family", "poisson")
    assert estimate["status"] == "CONVERGED" and len(estimate["components"]) == 2
    zeros, slopes = component_with(estimate, "excess_zeros"), estimate["matrices"].ravel()
    means = np.exp(estimate["components"][zeros]["intercept"] + slopes[zeros] * table.arrays["A"])
    assert means.mean() < 0.1 and slopes[1 - zeros] == pytest.approx(table.truth[0, 0], abs=0.1)


@pytest.mark.parametrize("count", [12, 20])
@pytest.mark.parametrize("parallel", [True, False])
def test_many_clear_lines_are_all_found(count, parallel):
    estimate = fit_arrays(tables.many_lines(np.random.default_rng(1), count, parallel).arrays)
    assert estimate["status"] == "CONVERGED"
    levels = [one["noise_sd"] for one in estimate["components"]]
    assert levels == pytest.approx([1] * count, abs=0.4)


@pytest.mark.parametrize("flags", [[], ["--components", 1]])
@pytest.mark.parametrize("family, freer", [("poisson", "negbin"), ("binomial", "betabinomial")])
def test_overdispersed_counts_are_one_component_with_the_errors_of_a_sandwich(family, freer, flags):
    arrays = tables.dispersed(np.random.default_rng(0), freer).arrays
    estimate = fit_arrays(arrays, "--family", family, *flags)
    [one] = estimate["components"]
    assert estimate["status"] == "CONVERGED" and estimate["codes"] == ["overdispersed"]
    assert f"--family {freer}" in estimate["warnings"][0]

    x = np.c_[arrays["A"], np.ones(len(arrays["y"]))]
    mean = variance = np.exp(x @ np.r_[estimate["matrices"].ravel(), one["intercept"]])
    if family == "binomial":
        chance = mean / (1 + mean)
        mean, variance = arrays["trials"] * chance, arrays["trials"] * chance * (1 - chance)
    bread = np.linalg.inv(x.T * variance @ x)
    sandwich = np.sqrt(np.diag(bread @ (x.T * (arrays["y"] - mean) ** 2 @ x) @ bread))
    assert np.all(sandwich > 1.3 * np.sqrt(np.diag(bread)))
    assert np.r_[one["standard_errors"], one["intercept_standard_error"]] == pytest.approx(
        sandwich, rel=0.15)


@pytest.mark.parametrize("blur, codes", [(0, ["separable"]), (1, [])])
def test_gates_are_separable_only_if_they_rule_a_component_out(blur, codes):
    rng = np.random.default_rng(5)
    x, gates = rng.normal(size=(400, 1)), 1.0 * rng.integers(2, size=(400, 1))
    second = gates[:, 0] - 0.5 + blur * rng.logistic(size=400) > 0
    y = np.where(second, 5 - x[:, 0], 2 * x[:, 0]) + 0.2 * rng.normal(size=400)
    estimate = fit_arrays(dict(A=x, y=y, gates=gates))
    assert len(estimate["components"]) == 2 and estimate["codes"] == codes


def test_a_component_with_a_flat_slope_is_imprecise():
    rng = np.random.default_rng(6)
    x, noise = rng.normal(size=(2, 100))
    # The flat line's samples come in mirrored pairs, so its slope is 0 in this very draw.
    arrays = dict(A=np.r_[x, -x, rng.normal(size=300)][:, None])
    arrays["y"] = np.r_[12 + noise, 12 + noise + 0.01 * rng.normal(size=100),
                        2 * arrays["A"][200:, 0] + rng.normal(size=300)]
    estimate = fit_arrays(arrays)
    assert estimate["status"] == "CONVERGED" and len(estimate["components"]) == 2
    flat = estimate["components"][component_with(estimate, "imprecise_component")]
    assert flat["intercept"] == pytest.approx(12, abs=0.3)


@needs_real_data
def test_one_negative_binomial_of_the_visits_is_the_reference_fit(tmp_path):
    estimate = Mixsense(tmp_path).json("fit", *VISITS, "--family", "negbin", "--components", 1)
    assert estimate["log_likelihood"] == pytest.approx(-12170.55, abs=0.01)
    assert estimate["components"][0]["dispersion"] == pytest.approx(1.2066, abs=1e-4)


@needs_real_data
@pytest.mark.parametrize("count, best", [(3, -12538.75), (4, -12155.9), (5, -12057.4)])
def test_poisson_mixtures_of_the_visits_reach_the_best_known_likelihood(tmp_path, count, best):
    estimate = Mixsense(tmp_path).json("fit", *VISITS, "--family", "poisson", "--components", count)
    assert estimate["log_likelihood"] >= best
