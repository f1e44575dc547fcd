"""Entry designs: ratings as people have them, groups that are whole lines, and false claims."""

import io

import numpy as np
import pandas as pd
import pytest

from command_line import Mixsense
from fitting import fit_arrays, named_samples, true_errors, understatement
from real_entries import (misassigned, planted_ratings, save_tracks, score_ratings, table_from_r,
                          two_photographs, with_a_fifth_held)


def low_rank(rng, shape, rank):
    return rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))


def observe(truth, share, noise, rng):
    """Entries of the matrices `truth`, each from one of them."""
    index = rng.permutation(np.argwhere(rng.random(truth.shape[1:]) < share))
    y = truth[(rng.integers(len(truth), size=len(index)), *index.T)]
    return dict(index=index, y=y + noise * rng.normal(size=len(y)))


def ranks(estimate):
    return [component["rank"] for component in estimate["components"]]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("noise", [0, 0.3, 1])
@pytest.mark.parametrize("flags", [(), ("--no-intercept",), ("--components", 1, "--rank", 3)])
def test_one_matrix_is_found_with_its_rank_and_its_error(rng, noise, flags):
    truth = low_rank(rng, (120, 90), 3)[None]
    estimate = fit_arrays(observe(truth, 0.3, noise, rng), *flags)
    assert (estimate["status"], ranks(estimate)) == ("CONVERGED", [3])
    assert true_errors(estimate, truth)[0] < max(0.32 * noise, 1e-6)
    assert (0.7 if noise else 0) < understatement(estimate, truth) < 1.5


def test_effects_alone_take_two_ranks(rng):
    truth = (rng.normal(size=(200, 1)) + rng.normal(size=150))[None]
    estimate = fit_arrays(observe(truth + 3, 0.05, 0.5, rng))
    assert (estimate["status"], ranks(estimate)) == ("CONVERGED", [2])
    assert true_errors(estimate, truth - truth.mean())[0] < 0.25


def test_noise_alone_is_not_converged(rng):
    estimate = fit_arrays(observe(np.zeros((1, 100, 80)), 0.3, 1, rng))
    assert estimate["status"] == "INSUFFICIENT_SAMPLES" and len(estimate["components"]) == 1


@pytest.mark.parametrize("components", [1, 2])
def test_empty_rows_and_columns_change_nothing(rng, components):
    truth = np.array([low_rank(rng, (80, 80), 2) for _ in range(components)])
    arrays = observe(truth, 0.8, 0.05, rng)
    compact = fit_arrays(arrays)
    spread = fit_arrays(arrays | dict(index=arrays["index"] * [3, 9] + 1), "--shape", "800x800")
    assert ranks(compact) == ranks(spread) == [2] * components
    np.testing.assert_allclose(spread["matrices"][:, 1:240:3, 1:720:9], compact["matrices"],
                               atol=1e-8)
    assert spread["status"] == "CONVERGED" and "empty_lines" in spread["codes"]


def test_copies_of_ratings_count_once_and_second_opinions_twice(rng):
    truth = low_rank(rng, (100, 80), 2)[None]
    once = observe(truth, 0.4, 0.4, rng)
    index, count = np.tile(once["index"], (2, 1)), len(once["y"])
    single, copied = fit_arrays(once), fit_arrays(dict(index=index, y=np.tile(once["y"], 2)))
    np.testing.assert_allclose(copied["matrices"], single["matrices"], atol=0.02)
    assert named_samples(copied, "repeated_samples") == list(range(count, 2 * count))
    noise = 0.4 * rng.normal(size=2 * count)
    anew = fit_arrays(dict(index=index, y=truth[0][tuple(index.T)] + noise))
    assert ranks(anew) == [2] and not anew["codes"]
    assert true_errors(anew, truth) < 0.9 * true_errors(single, truth)


def test_wild_entries_are_set_aside_and_named(rng):
    truth = low_rank(rng, (100, 80), 2)[None]
    arrays = observe(truth, 0.4, 0.1, rng)
    arrays["y"][[5, 700, 2000]] = 1e15, -99, 999
    estimate = fit_arrays(arrays)
    assert estimate["status"] == "CONVERGED" and true_errors(estimate, truth)[0] < 0.04
    assert named_samples(estimate, "outliers") == [5, 700, 2000]


def test_many_mild_outliers_do_not_blur_the_matrix(rng):
    truth = low_rank(rng, (80, 70), 2)[None]
    arrays = observe(truth, 0.5, 0.1, rng)
    arrays["y"][::10] = 3 * rng.normal(size=len(arrays["y"][::10]))
    assert true_errors(fit_arrays(arrays), truth)[0] < 0.05


@pytest.mark.parametrize("flags", [(), ("--components", 2, "--rank", 1)])
def test_a_matrix_and_its_negative_are_not_claimed_since_any_row_could_change_sign(rng, flags):
    matrix = low_rank(rng, (60, 60), 1)
    estimate = fit_arrays(observe(np.array([matrix, -matrix]), 1, 0.02, rng), *flags)
    assert estimate["status"] != "CONVERGED"


@pytest.mark.parametrize("index, y", [
    ([[0, 0]], [1]), ([[0, 0], [1, 1]], [1, 2]), ([[0, 0]] * 9, range(9)),
    ([[0, j] for j in range(30)], range(30)), (np.argwhere(np.ones((9, 9))), [4] * 81),
])
@pytest.mark.parametrize("flags", [(), ("--rank", 2), ("--no-intercept",)])
def test_entries_that_determine_nothing_give_a_finite_fit_and_no_claim(index, y, flags):
    estimate = fit_arrays(dict(index=index, y=np.array(y, float)), "--shape", "9x30", *flags)
    assert estimate["status"] != "CONVERGED" and np.isfinite(estimate["matrices"]).all()


def test_counts_of_events_go_to_the_general_solver(rng):
    truth = 0.4 * low_rank(rng, (60, 50), 1)[None]
    arrays = observe(truth, 0.9, 0, rng)
    arrays["y"] = rng.poisson(np.exp(3 + arrays["y"]))
    estimate = fit_arrays(arrays, "--family", "poisson")
    assert estimate["status"] == "CONVERGED" and true_errors(estimate, truth)[0] < 0.2


def test_ratings_of_uneven_popularity_get_intervals_that_hold(tmp_path):
    ratings = planted_ratings((1500, 600), 80_000, rank=3, noise=0.6)
    estimate = score_ratings(Mixsense(tmp_path), ratings)
    assert estimate["status"] == "CONVERGED" and len(estimate["components"]) == 1
    assert estimate["rmse"] < 0.68 and 0.87 < estimate["within"] < 0.93


def test_an_unseen_row_gets_the_columns_effect_and_a_wider_interval(tmp_path, rng):
    effects = rng.normal(size=40)
    truth = (3 + rng.normal(size=(300, 1)) + effects)[None]
    np.savez(tmp_path / "ratings.npz", **observe(truth, 0.5, 0.2, rng))
    command = Mixsense(tmp_path)
    command("fit", "ratings.npz", "--out", "model")
    table = pd.read_csv(io.StringIO(
        command("predict", "model", "-", input="row,col\n7,3\n300,3\n999,999\n").stdout))
    np.testing.assert_allclose(table["mean"], [truth[0, 7, 3], truth[0, :, 3].mean(), truth.mean()],
                               atol=0.15)
    np.testing.assert_allclose(table["sd"], [0.2, truth[0, :, 3].std(), truth.std()], rtol=0.15)
    assert table["unseen"].tolist() == [0, 1, 1]


def test_movielens_is_predicted_better_than_by_effects_and_shrinkage_alone(tmp_path):
    table = table_from_r("MovieLens")
    if table is None:
        pytest.skip("install r-cran-dslabs")
    estimate = score_ratings(Mixsense(tmp_path), with_a_fifth_held(table))
    assert estimate["status"] == "CONVERGED" and len(estimate["components"]) == 1
    assert estimate["rmse"] < 0.876 and 0.87 < estimate["within"] < 0.93


@pytest.mark.parametrize("flags", [(), ("--components", 3), ("--components", 3, "--rank", 3)])
@pytest.mark.parametrize("missing, transposed", [(0, False), (0.4, False), (0.4, True)])
def test_groups_that_are_whole_lines_are_sorted_into_subspaces(tmp_path, rng, flags, missing,
                                                               transposed):
    labels = rng.choice(3, 240, p=[0.5, 0.3, 0.2])
    points = np.choose(labels, [low_rank(rng, (50, 240), 3) for _ in range(3)])
    lines = save_tracks(tmp_path / "t.npz", points + 0.1 * rng.normal(size=points.shape), missing)
    if transposed:
        arrays = dict(np.load(tmp_path / "t.npz"))
        np.savez(tmp_path / "t.npz", **arrays | dict(index=arrays["index"][:, ::-1]))
    estimate = Mixsense(tmp_path).json("fit", "t.npz", "--out", "model", *flags)
    assert ranks(estimate) == [3, 3, 3]
    assert misassigned(tmp_path / "model", lines, labels) == 0


def test_columns_of_one_subspace_stay_one_component(tmp_path, rng):
    points = low_rank(rng, (50, 200), 4) + 0.1 * rng.normal(size=(50, 200))
    save_tracks(tmp_path / "t.npz", points, 0.2)
    assert ranks(Mixsense(tmp_path).json("fit", "t.npz")) == [4]
    assert Mixsense(tmp_path).json("fit", "t.npz", "--components", 2,
                                   status=3)["status"] != "CONVERGED"


@pytest.mark.parametrize("flags", [(), ("--components", 2)])
def test_photographs_mixed_pixel_by_pixel_are_recovered_or_not_converged(rng, flags):
    truth = two_photographs(step=8)
    estimate = fit_arrays(observe(truth, 1, 0, rng), "--no-intercept", *flags)
    assert estimate["status"] != "CONVERGED" or (
        len(estimate["components"]) == 2 and understatement(estimate, truth) < 3)
