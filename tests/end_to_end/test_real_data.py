import numpy as np
import pandas as pd
import pytest

from command_line import save_arrays

# The best optima that R's mixtools finds, rounded down.
TWO_LINES = [("tone.csv", "tuned", 145.41), ("ethanol.csv", "Equivalence", 122.03),
             ("fish.csv", "Weight", -902.03)]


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


def five_fold_rmse(offline, designs, responses):
    errors = []
    for fold in range(5):
        held = np.arange(len(responses)) % 5 == fold
        save_arrays(offline.folder / "train", A=designs[~held], y=responses[~held])
        save_arrays(offline.folder / "held", A=designs[held])
        offline("fit", "train", "--out", "model", status=(0, 3))
        offline("predict", "model", "held", "--out", "means.npy")
        errors.extend(np.load(offline.folder / "means.npy") - responses[held])
    rmse = np.sqrt(np.mean(np.square(errors)))
    print(f"five-fold RMSE {rmse:.4f}")
    return rmse


def test_serology_is_predicted(offline, real_data):
    table = pd.read_csv(real_data / "serology.csv")
    designs = table.filter(like="a_").values.reshape(-1, 6, 11)
    assert five_fold_rmse(offline, designs, table.severity.values) <= 0.97


def test_serology_gets_its_shape_from_its_header(offline, real_data):
    estimate = offline.json("fit", real_data / "serology.csv", "--response", "severity",
                            status=(0, 3))
    assert estimate["shape"] == {"rows": 6, "cols": 11}


def test_eeg_is_predicted(offline, real_data):
    designs, responses = np.load(real_data / "eeg/A.npy"), np.load(real_data / "eeg/y.npy")
    assert five_fold_rmse(offline, designs, responses) <= 0.41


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
