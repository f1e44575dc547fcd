"""The families flexible, negbin and betabinomial, by the command, a server and Python."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from command_line import worst_error
from mixsense import InvalidArgument, MixtureRegressor

pytestmark = pytest.mark.filterwarnings("ignore::mixsense.FitWarning")

TRIALS = 20
FLAGS = dict(flexible=["--noise", 0.3], negbin=[], betabinomial=["--trials", TRIALS])
DISPERSIONS = dict(flexible=None, negbin=2, betabinomial=5)


def simulate(command, family, *flags):
    """The designs, the responses and the true linear predictors of the folder "data"."""
    command("simulate", "--shape", "3x1", "--components", 1, "--samples", 4000, "--family", family,
            *FLAGS[family], *flags, "--out", "data")
    A, y, truth = (np.load(command.folder / f"data/{name}.npy") for name in ["A", "y", "truth"])
    return A[:, :, 0], y, A[:, :, 0] @ truth.ravel()


def moments(family, z, dispersion):
    """The mean and the standard deviation of a response, as a share of its trials."""
    if family == "negbin":
        return np.exp(z), np.sqrt(np.exp(z) + np.exp(2 * z) / dispersion)
    if family == "betabinomial":
        p = 1 / (1 + np.exp(-z))
        return p, np.sqrt(p * (1 - p) * (TRIALS + dispersion) / (1 + dispersion) / TRIALS)
    return z, np.full(len(z), 0.3)


def predictions(command, model, samples="data"):
    return pd.read_csv(io.StringIO(command("predict", model, samples).stdout))


def fanning_table(folder):
    """fan.csv: the noise's standard deviation is exp(dose) / 4."""
    random = np.random.default_rng(0)
    age, dose = random.uniform(-1, 1, (2, 1500))
    table = pd.DataFrame(dict(age=age, dose=dose,
                              y=1 + 3 * age + np.exp(dose) / 4 * random.normal(size=1500)))
    table.to_csv(folder / "fan.csv", index=False)
    return table


@pytest.mark.parametrize("family, flags, dispersion", [
    ("negbin", [], 2), ("negbin", ["--dispersion", 8], 8), ("betabinomial", [], 5),
    ("betabinomial", ["--dispersion", 1], 1), ("flexible", [], None)])
def test_simulate_draws_the_mean_and_the_variance_of_the_family(offline, family, flags, dispersion):
    _, y, z = simulate(offline, family, *flags)
    mean, sd = moments(family, z, dispersion)
    scores = (y / (TRIALS if family == "betabinomial" else 1) - mean) / sd
    assert scores.mean() == pytest.approx(0, abs=0.05)
    assert scores.var() == pytest.approx(1, abs=0.12)
    if family == "flexible":
        assert np.mean(scores ** 3) == pytest.approx(0.8, abs=0.2)


def test_simulate_refuses_a_dispersion_that_is_impossible_or_of_no_use(offline):
    flags = ["simulate", "--shape", "3x1", "--samples", 10, "--out", "data", "--family"]
    assert "poisson has no dispersion" in offline.refusal(*flags, "poisson", "--dispersion", 2)
    assert "more than 0" in offline.refusal(*flags, "negbin", "--dispersion", 0)
    assert "no noise level" in offline.refusal(*flags, "negbin", "--noise", 1)
    assert "betabinomial" in offline.refusal(*flags, "negbin", "--trials", 5)


@pytest.mark.parametrize("family", FLAGS)
def test_a_fit_recovers_what_was_planted_and_predicts_by_its_formulas(offline, tmp_path, family):
    A, _, _ = simulate(offline, family)
    estimate = offline.json("fit", "data", "--family", family, "--out", "model")
    assert (estimate["status"], estimate["family"]) == ("CONVERGED", family)
    assert worst_error(tmp_path / "model", tmp_path / "data") < 0.08
    [component] = estimate["components"]
    assert component["dispersion"] == pytest.approx(DISPERSIONS[family], rel=0.15)
    assert ("noise_shape" in component) == (family == "flexible")
    mean, sd = moments(family, component["intercept"] + A @ component["coefficients"],
                       component["dispersion"])
    found = predictions(offline, "model")
    np.testing.assert_allclose(found["mean"], mean, rtol=1e-5, atol=1e-6)
    # The estimate's own error adds a little, and a fan that was fitted to no fan a little more.
    assert np.quantile(abs(found.sd / sd - 1), 0.9) < (0.1 if family == "flexible" else 0.01)


@pytest.mark.parametrize("family, words", [
    ("negbin", ["family negbin, on the log scale", "dispersion"]),
    ("betabinomial", ["family betabinomial, on the logit scale", "dispersion"]),
    ("flexible", ["family flexible", "noise_sd", "Noise of id 1: skewed right\n"])])
def test_a_server_and_its_saved_model_predict_alike(mixsense, family, words):
    simulate(mixsense, family)
    mixsense("ingest", "d", "data", "--family", family)
    summary = mixsense("refine", "d", "--components", 1).stdout
    assert all(word in summary for word in words), summary
    mixsense("get", "d", "--out", "model")
    pd.testing.assert_frame_equal(predictions(mixsense, "model"), predictions(mixsense, "d"))


@pytest.mark.parametrize("family", FLAGS)
def test_python_fits_saves_and_loads_what_the_command_does(offline, tmp_path, family):
    A, y, _ = simulate(offline, family)
    given = dict(trials=np.full(len(y), TRIALS)) if family == "betabinomial" else {}
    model = MixtureRegressor(1, family=family).fit(A, y, **given)
    [component] = offline.json("fit", "data", "--family", family, "--components", 1)["components"]
    assert model.family_ == family and model.noise_shape_ == [component.get("noise_shape")]
    np.testing.assert_allclose(model.dispersion_, [component["dispersion"] or np.nan])
    assert ("skewed right" if family == "flexible" else "dispersion") in str(model.summary())
    model.save(tmp_path / "model")
    expected = model.predict(A, return_std=True, **given)
    loaded = MixtureRegressor.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(A, return_std=True, **given), expected)
    np.testing.assert_allclose(predictions(offline, "model")[["mean", "sd"]].T, expected, rtol=1e-6)


def test_the_python_client_gives_the_dispersion_and_the_shape(offline, client):
    A, y, _ = simulate(offline, "negbin")
    client.ingest("d", A, y)
    counts = client.refine("d", family="negbin", components=1)
    assert counts.family == "negbin" and counts.components[0].noise_shape is None
    assert counts.components[0].dispersion == pytest.approx(2, rel=0.15)
    A, y, _ = simulate(offline, "flexible")
    client.ingest("e", A, y)
    [skewed] = client.refine("e", family="flexible", components=1).components
    assert skewed.dispersion is None and skewed.noise_shape["skew"] > 0.3


def test_a_saved_fan_gives_each_prediction_its_own_sd(offline, tmp_path):
    table = fanning_table(tmp_path)
    summary = offline("fit", "fan.csv", "--family", "flexible", "--out", "model").stdout
    assert "Noise of id 1: wider as dose rises\n" in summary
    [component] = json.loads((tmp_path / "model/estimate.json").read_text())["components"]
    fan = component["noise_shape"]["fan"]
    assert fan["feature"] == 1
    # As estimate.proto gives them.
    low, middle, high = ((table.dose.clip(fan["low"], fan["high"]) - fan[end]) / fan["unit"]
                         for end in ["low", "middle", "high"])
    curves = [middle, np.log(low + 0.005), np.log(0.005 - high), np.log(abs(middle) + 0.04)]
    sd = component["noise_sd"] * np.exp(fan["constant"] + np.dot(fan["coefficients"], curves))
    found = predictions(offline, "model", "fan.csv").sd
    np.testing.assert_allclose(found, sd, rtol=0.02)
    assert np.quantile(abs(found / (np.exp(table.dose) / 4) - 1), 0.9) < 0.15


def test_a_model_with_an_impossible_noise_is_refused_by_its_field(offline, tmp_path):
    fanning_table(tmp_path)
    offline("fit", "fan.csv", "--family", "flexible", "--components", 1, "--out", "model")
    path = tmp_path / "model/estimate.json"
    saved = path.read_text()
    for field, value, words in [
            ("dispersion", -1, '"dispersion" is -1, but must be a finite number above 0'),
            ("left_power", 0, '"left_power" is 0'), ("unit", 0, '"unit" is 0'),
            ("least_sd", -2, '"least_sd" is -2'), ("low", 9, "must not fall"),
            ("feature", 2, '"feature" is 2, but 2x1 designs have no such feature'),
            ("feature", -1, '"feature" is -1'), ("coefficients", [1, 2, 3], "3 numbers, not 4"),
            ("coefficients", [1, 2, None, 4], "must be a finite number")]:
        estimate = json.loads(saved)
        [component] = estimate["components"]
        shape = component["noise_shape"]
        next(part for part in [shape["fan"], shape, component] if field in part)[field] = value
        path.write_text(json.dumps(estimate))
        refusal = offline.refusal("predict", "model", "fan.csv")
        assert "the noise of component 1" in refusal and words in refusal


@pytest.mark.parametrize("command", [["fit"], ["ingest", "d"]])
@pytest.mark.parametrize("flags, column, value, words", [
    ("--family negbin", "y", -1, ["y is -1", "negbin", "0 or more"]),
    ("--family negbin --offset n", "n", 1200, ["offset is 1200", "take its log"]),
    ("--family poisson --offset n", "n", 1200, ["offset is 1200", "take its log"]),
    ("--family betabinomial --trials n", "y", 9, ["y is 9", "4 trials", "Correct"])])
def test_bad_counts_are_refused_with_their_line_and_the_cure(mixsense, command, flags, column,
                                                             value, words):
    table = pd.DataFrame(dict(x=np.arange(30) % 7, n=4, y=np.arange(30) % 5))
    table.loc[10, column] = value
    table.to_csv(mixsense.folder / "table.csv", index=False)
    refusal = mixsense.refusal(*command, "table.csv", "--features", "x", *flags.split())
    assert all(word in refusal for word in [f'line 12, column "{column}"', *words]), refusal
    assert mixsense.json("list") == []


def test_python_refuses_bad_counts_with_their_sample_and_the_cure():
    X, y = np.arange(30.0)[:, None], np.arange(30) % 5
    with pytest.raises(InvalidArgument, match="sample 0 .* 0 or more"):
        MixtureRegressor(family="negbin").fit(X, y - 1)
    with pytest.raises(InvalidArgument, match="sample 6 .* take its log"):
        MixtureRegressor(family="negbin").fit(X, y, offsets=10 * X[:, 0])


def test_the_summary_names_a_noise_that_is_not_the_familys(offline):
    simulate(offline, "negbin")
    summary = offline("fit", "data", "--family", "poisson").stdout
    [chosen] = [line for line in summary.splitlines() if "<- chosen" in line]
    assert "family poisson" in summary and " negbin " in chosen
