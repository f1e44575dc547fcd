"""Families, gates and counts, from a file to predictions, by `fit` and through a server."""

import io

import numpy as np
import pandas as pd
import pytest

from command_line import worst_error


@pytest.fixture(params=["fit", "server"])
def fit(request, mixsense):
    """Fits a table into the folder "model" by one of the two ways, and gives the estimate."""
    def run(table, *flags):
        table.to_csv(mixsense.folder / "table.csv", index=False)
        if request.param == "fit":
            return mixsense.json("fit", "table.csv", *flags, "--out", "model", status=[0, 3])
        name = f"d{len(mixsense.json('list'))}"
        mixsense("ingest", name, "table.csv", *flags)
        return mixsense.json("refine", name, "--out", "model", status=[0, 3])
    return run


def predict(mixsense, **columns):
    table = pd.DataFrame(columns).to_csv(index=False)
    return pd.read_csv(io.StringIO(mixsense("predict", "model", "-", input=table).stdout))


def advice(estimate):
    return " ".join(finding["message"] for finding in estimate["findings"])


def lines(estimate):
    """Each component's intercept and coefficients, by rising intercept."""
    return sorted([one["intercept"], *one["coefficients"]] for one in estimate["components"])


def two_lines(random, x, first):
    return np.where(first, 9 - x, 3 * x) + random.normal(size=len(x))


def test_counts_call_for_poisson_whose_offset_scales_the_prediction(fit, mixsense):
    random = np.random.default_rng(0)
    x, exposure = random.uniform(0, 2, 500), random.uniform(-1, 1, 500)
    table = pd.DataFrame(dict(x=x, exposure=exposure, y=random.poisson(np.exp(x + exposure))))
    assert "--family poisson" in advice(fit(table))
    estimate = fit(table, "--family", "poisson", "--offset", "exposure")
    [[intercept, slope]] = lines(estimate)
    residuals = table.y - np.exp(intercept + slope * x + exposure)
    # The likelihood's slope, which is 0 at its maximum.
    np.testing.assert_allclose([residuals.mean(), (residuals * x).mean()], 0, atol=1e-4)
    found = predict(mixsense, x=[1, 1], exposure=[0, np.log(10)])
    np.testing.assert_allclose(found["mean"], np.exp(intercept + slope) * np.array([1, 10]))
    np.testing.assert_allclose(found.sd, np.sqrt(found["mean"]), rtol=0.05)
    assert 'no column "exposure"' in mixsense.refusal("predict", "model", "-", input="x\n1\n")


def test_yes_and_no_call_for_binomial_which_finds_two_kinds_of_person(fit, mixsense):
    random = np.random.default_rng(0)
    person, visit = np.divmod(np.arange(800), 8)
    odds = np.exp(np.where(person % 2, 1, -1) * (0.6 * visit - 2))
    table = pd.DataFrame(dict(person=person, visit=visit, y=random.binomial(1, odds / (1 + odds))))
    assert "--family binomial" in advice(fit(table, "--group", "person"))
    estimate = fit(table, "--group", "person", "--family", "binomial")
    np.testing.assert_allclose(lines(estimate), [[-2, 0.6], [2, -0.6]], rtol=0.3)
    chances = predict(mixsense, visit=[0]).filter(like="prediction_").values
    np.testing.assert_allclose(np.sort(chances), [[0.12, 0.88]], atol=0.06)


def test_membership_that_follows_a_feature_calls_for_a_gate_which_predict_uses(fit, mixsense):
    random = np.random.default_rng(0)
    x = random.uniform(0, 10, 500)
    table = pd.DataFrame(dict(x=x, y=two_lines(random, x, random.logistic(size=500) < 6 - x)))
    assert "--gate x" in advice(fit(table))
    np.testing.assert_allclose(lines(fit(table, "--gate", "x")), [[0, 3], [9, -1]], atol=0.8)
    np.testing.assert_allclose(predict(mixsense, x=[0, 12])["mean"], [9, 36], atol=0.6)


def test_a_tallied_table_gives_the_fit_of_its_rows(fit):
    random = np.random.default_rng(0)
    x = random.integers(0, 7, 4000)
    table = pd.DataFrame(dict(x=x, y=(2 * two_lines(random, x, random.random(4000) < 0.3)).round()))
    long = fit(table)
    tallied = fit(table.value_counts().rename("n").reset_index(), "--counts", "n")
    np.testing.assert_allclose(lines(tallied), [[0, 6], [18, -2]], atol=0.3)
    np.testing.assert_allclose(lines(tallied), lines(long), atol=1e-3)
    for one, other in zip(tallied["components"], long["components"]):
        assert one["standard_errors"] == pytest.approx(other["standard_errors"], rel=0.05)


@pytest.mark.parametrize("family, flags, variance", [
    ("binomial", ["--trials", 20], lambda mean: mean * (1 - mean / 20)),
    ("poisson", [], lambda mean: mean),
])
def test_simulate_draws_counts_that_fit_recovers(offline, tmp_path, family, flags, variance):
    offline("simulate", "--shape", "5x4", "--components", 1, "--rank", 1, "--samples", 4000,
            "--family", family, *flags, "--out", "data")
    A, y, truth = (np.load(tmp_path / f"data/{name}.npy") for name in ["A", "y", "truth"])
    z = np.einsum("nij,ij->n", A, truth[0])
    mean = np.exp(z) if family == "poisson" else 20 / (1 + np.exp(-z))
    assert np.mean((y - mean) ** 2 / variance(mean)) == pytest.approx(1, abs=0.15)
    offline("fit", "data", "--family", family, "--components", 1, "--out", "model")
    assert worst_error(tmp_path / "model", tmp_path / "data") < 0.06


def test_simulate_draws_heavy_tails_and_refuses_what_a_family_lacks(offline):
    flags = ["simulate", "--shape", "3x1", "--components", 1, "--samples", 3000, "--out", "data"]
    offline(*flags, "--family", "student", "--noise", 0.2)
    estimate = offline.json("fit", "data", "--family", "student", "--components", 1)
    assert estimate["degrees_of_freedom"] == pytest.approx(3, abs=0.6)
    assert estimate["components"][0]["noise_sd"] == pytest.approx(0.2, rel=0.1)
    assert "no noise level" in offline.refusal(*flags, "--family", "poisson", "--noise", 1)
    assert "--family binomial" in offline.refusal(*flags, "--trials", 5)
