import numpy as np
import pandas as pd
import pytest

from command_line import SANITIZED
from real_data import TWO_LINES, eeg_rmse, jester_rmse, serology_rmse


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("file, response, optimum", TWO_LINES)
def test_fit_reaches_the_best_known_optimum(offline, real_data, file, response, optimum, seed):
    estimate = offline.json("fit", real_data / file, "--response", response, "--components", 2,
                            "--seed", seed)
    assert estimate["log_likelihood"] >= optimum and estimate["outlier_fraction"] == 0
    for component in estimate["components"]:
        assert component["weight"] * estimate["samples_used"] >= len(component["coefficients"]) + 3
        assert component["noise_sd"] > 1e-3


@pytest.mark.parametrize("file, response, optimum", TWO_LINES)
def test_the_server_reaches_it_too(mixsense, real_data, file, response, optimum):
    mixsense("ingest", "real", real_data / file, "--response", response)
    assert mixsense.json("refine", "real", "--components", 2)["log_likelihood"] >= optimum


def test_serology_is_predicted(offline, real_data):
    assert serology_rmse(offline, real_data) <= 0.97


def test_serology_gets_its_shape_from_its_header(offline, real_data):
    estimate = offline.json("fit", real_data / "serology.csv", "--response", "severity",
                            status=(0, 3))
    assert estimate["shape"] == {"rows": 6, "cols": 11}


def test_eeg_is_predicted(offline, real_data):
    assert eeg_rmse(offline, real_data) <= 0.41


@pytest.mark.skipif(SANITIZED, reason="it would take a quarter of an hour")
def test_held_out_joke_ratings_are_predicted(offline, real_data):
    assert jester_rmse(offline, real_data, seed=0) <= 4.10


def test_life_expectancy_says_what_it_left_out(offline, real_data, tmp_path):
    path = real_data / "life_expectancy.csv"
    done = offline("fit", path, "--response", "life expectancy", "--out", "model")
    assert 'Left out 2 columns of text: "Country", "Status"' in done.stderr
    assert "Skipped 1289 of 2938 rows" in done.stderr and '"Population" (652)' in done.stderr
    np.testing.assert_array_equal(np.load(tmp_path / "model/rows.npy"),
                                  pd.read_csv(path).dropna().index)


def test_wine_scores_do_not_become_flat_components(offline, real_data):
    estimate = offline.json("fit", real_data / "wine.csv", "--response", "quality")
    designs = pd.read_csv(real_data / "wine.csv").values[:, :-1]
    for component in estimate["components"]:
        assert np.std(designs @ component["coefficients"]) > 0.1 and component["noise_sd"] > 0.1
