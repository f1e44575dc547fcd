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


def refusal(estimate):
    """The status, and the codes that give a reason for one."""
    reasons = {"too_few_samples", "components_not_separated", "still_moving", "unresolved_mixture",
               "interchangeable_lines", "many_unexplained"}
    return estimate["status"], *(each["code"] for each in estimate["findings"]
                                 if each["code"] in reasons)


def assert_one_score(estimate):
    """The headline is the highest row of `selection`, whose rows are all of the same samples."""
    best = max(estimate["selection"], key=lambda row: row["log_evidence"])
    assert best["components"] == len(estimate["components"])
    assert best["log_evidence"] == pytest.approx(estimate["log_evidence"], abs=1e-6)
    assert len({row["sample_count"] for row in estimate["selection"]}) == 1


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


@pytest.mark.parametrize("flags", [(), ("--family", "student")])
def test_copies_change_no_rank_or_component_of_a_mixture_in_any_unit_or_order(rng, flags):
    truth = np.array([low_rank(rng, (36, 44), 1) for _ in range(2)])
    index = rng.integers([36, 44], size=(5000, 2))
    y = truth[(rng.integers(2, size=5000), *index.T)] + 0.1 * rng.normal(size=5000)
    once = fit_arrays(dict(index=index, y=y), *flags)
    again = np.r_[:5000, :3000]
    for unit, order in ((1, again), (1e3, again), (1e-4, rng.permutation(again))):
        estimate = fit_arrays(dict(index=index[order], y=unit * y[order]), *flags)
        assert (estimate["status"], ranks(estimate)) == ("CONVERGED", [1, 1])
        assert estimate["log_evidence"] + 5000 * np.log(unit) == pytest.approx(
            once["log_evidence"], abs=2)
        assert "repeated_samples" in estimate["codes"]
        assert_one_score(estimate)


def test_a_copy_has_the_responsibilities_of_its_original(tmp_path, rng):
    arrays = observe(np.array([low_rank(rng, (50, 50), 1) for _ in range(2)]), 1, 0.05, rng)
    again = np.r_[:2500, :500]
    np.savez(tmp_path / "twice.npz", index=arrays["index"][again], y=arrays["y"][again])
    Mixsense(tmp_path)("fit", "twice.npz", "--out", "model")
    shares = np.load(tmp_path / "model" / "responsibilities.npy")
    assert shares.shape == (3000, 2)
    np.testing.assert_allclose(shares[2500:], shares[:500], atol=1e-9)


@pytest.mark.parametrize("components", [1, 2])
def test_neither_the_unit_nor_the_order_changes_the_ranks(rng, components):
    arrays = observe(np.array([low_rank(rng, (80, 70), 2) for _ in range(components)]), 0.8, 0.1,
                     rng)
    for unit in (1e-6, 1, 1e6):
        order = rng.permutation(len(arrays["y"]))
        estimate = fit_arrays(dict(index=arrays["index"][order], y=unit * arrays["y"][order]))
        assert (estimate["status"], ranks(estimate)) == ("CONVERGED", [2] * components)
        assert_one_score(estimate)


@pytest.mark.parametrize("level", [30, 1000, -1e5])
@pytest.mark.parametrize("shape, lines", [((300, 14), np.s_[:, 3]), ((14, 300), np.s_[3]),
                                          ((120, 60), np.s_[7]), ((120, 60), np.s_[:, 4:6])])
def test_a_line_at_a_level_of_its_own_is_filled_and_only_what_is_wild_there_is_named(rng, shape,
                                                                                     lines, level):
    truth = low_rank(rng, shape, 2)
    far = np.zeros(shape, bool)
    far[lines] = True
    truth += level * far
    arrays = observe(truth[None], 0.8, 0.2, rng)
    inside = far[tuple(arrays["index"].T)]
    wild = sorted([np.flatnonzero(inside)[5], np.flatnonzero(~inside)[5]])
    arrays["y"][wild] = np.where(inside[wild], 0, level)
    estimate = fit_arrays(arrays)
    assert estimate["status"] == "CONVERGED" and named_samples(estimate, "outliers") == wild
    misses = estimate["matrices"][0] + estimate["components"][0]["intercept"] - truth
    assert np.sqrt(np.mean(misses[far]**2)) < 0.2 and np.sqrt(np.mean(misses[~far]**2)) < 0.2


def test_a_row_that_spreads_far_more_than_the_others_is_not_wild(rng):
    truth = low_rank(rng, (120, 60), 2)
    truth[7] = 1000 + 30 * truth[7]
    estimate = fit_arrays(observe(truth[None], 0.8, 0.2, rng))
    assert (estimate["status"], estimate["codes"]) == ("CONVERGED", [])
    filled = estimate["matrices"][0, 7] + estimate["components"][0]["intercept"]
    assert np.std(filled - truth[7]) < 0.05 * np.std(truth[7])


def test_the_loss_of_a_completion_falls_to_the_level_of_its_evidence(rng):
    arrays = observe(low_rank(rng, (120, 90), 3)[None], 0.3, 0.5, rng)
    estimate = fit_arrays(arrays)
    losses = estimate["loss_history"]
    assert len(losses) > 3 and max(np.diff(losses)) <= 0
    assert -len(arrays["y"]) * (np.log(2 * np.pi * losses[-1]**2) + 1) / 2 == pytest.approx(
        estimate["log_evidence"])


def test_a_completion_that_runs_out_of_sweeps_says_so(rng):
    arrays = observe(low_rank(rng, (120, 90), 3)[None], 0.3, 0.1, rng)
    assert refusal(fit_arrays(arrays, "--max-iterations", 8)) == ("NOT_CONVERGED", "still_moving")


def test_thin_lines_are_named_by_their_own_indices(rng):
    arrays = observe(np.array([low_rank(rng, (70, 70), 1) for _ in range(2)]), 1, 0.02, rng)
    kept = (arrays["index"][:, 0] != 20) | (arrays["index"][:, 1] == 0)
    estimate = fit_arrays(dict(index=arrays["index"][kept] * [3, 1], y=arrays["y"][kept]))
    thin = [each["message"] for each in estimate["findings"] if each["code"] == "thin_lines"]
    assert len(thin) == 2 and all(text.endswith("guesses: 60.") for text in thin)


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
    assert refusal(estimate) == ("NOT_CONVERGED", "interchangeable_lines")


@pytest.mark.parametrize("index, y", [
    ([[0, 0]], [1]), ([[0, 0], [1, 1]], [1, 2]), ([[0, 0]] * 9, range(9)),
    ([[0, j] for j in range(30)], range(30)), (np.argwhere(np.ones((9, 9))), [4] * 81),
])
@pytest.mark.parametrize("flags", [(), ("--rank", 2), ("--no-intercept",)])
def test_entries_that_determine_nothing_give_a_finite_fit_and_no_claim(index, y, flags):
    estimate = fit_arrays(dict(index=index, y=np.array(y, float)), "--shape", "9x30", *flags)
    assert refusal(estimate) == ("INSUFFICIENT_SAMPLES", "too_few_samples")
    assert np.isfinite(estimate["matrices"]).all()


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
    if not flags:
        assert_one_score(estimate)


def test_columns_of_one_subspace_stay_one_component(tmp_path, rng):
    points = low_rank(rng, (50, 200), 4) + 0.1 * rng.normal(size=(50, 200))
    save_tracks(tmp_path / "t.npz", points, 0.2)
    assert ranks(Mixsense(tmp_path).json("fit", "t.npz")) == [4]
    forced = Mixsense(tmp_path).json("fit", "t.npz", "--components", 2, status=3)
    assert refusal(forced) == ("NOT_CONVERGED", "components_not_separated")


def test_labels_that_still_move_after_the_last_round_are_not_converged(tmp_path):
    rng = np.random.default_rng(3)
    labels = rng.integers(5, size=2000)
    points = np.choose(labels, [low_rank(rng, (60, 2000), 3) for _ in range(5)])
    save_tracks(tmp_path / "t.npz", points + 0.05 * rng.normal(size=points.shape), 0.9)
    command = ("fit", "t.npz", "--components", 5, "--rank", 3)
    hurried = Mixsense(tmp_path).json(*command, status=3)
    assert refusal(hurried) == ("NOT_CONVERGED", "still_moving")
    assert "after 12 iterations" in hurried["warnings"][0]
    patient = Mixsense(tmp_path).json(*command, "--max-iterations", 200)
    assert patient["status"] == "CONVERGED" and patient["log_evidence"] > hurried["log_evidence"]


@pytest.mark.parametrize("flags", [(), ("--components", 2)])
def test_photographs_mixed_pixel_by_pixel_are_called_a_blend(rng, flags):
    estimate = fit_arrays(observe(two_photographs(step=8), 1, 0, rng), "--no-intercept", *flags)
    assert refusal(estimate) == ("NOT_CONVERGED", "unresolved_mixture")


def test_heavy_tails_do_not_stand_in_for_the_rank_of_a_photograph():
    flower = two_photographs()[1:]
    index = np.random.default_rng([1]).permutation(np.argwhere(np.ones(flower.shape[1:])))[::2]
    estimate = fit_arrays(dict(index=index, y=flower[0][tuple(index.T)]), "--no-intercept")
    assert 0.5 < understatement(estimate, flower) < 1.5
