"""Inputs that are known to trip up tools for mixtures and low-rank regression."""

import numpy as np
import pandas as pd
import pytest

from command_line import Mixsense, save_arrays
from planted import Case, draw, pair_up

MATRICES = Case(3000, shape=(14, 10), spectra=((1, 1),) * 2, weights=(0.6, 0.4), noise=0.05)


def lines(seed, slopes=(2, -1), count=400):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(count, 1))
    slope = np.where(rng.random(count) < 0.6, *slopes)
    return x, slope * x[:, 0] + 0.1 * rng.normal(size=count)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("shape", [(14, 10), (3, 1)])
def test_a_component_too_many_is_kept_and_named(fit, shape, noise):
    problem = draw(Case(1500, shape=shape, spectra=((1,),), noise=noise), 1)
    estimate = fit(problem.A, problem.y, "--components", 2, status=(0, 3))
    assert len(estimate["components"]) == 2
    assert "Component 2" in estimate["text"] and "duplicate" in estimate["text"]
    errors = pair_up(estimate["matrices"], problem.truth)[1]
    assert (errors < 3 * np.array(estimate["relative_errors"])).all()


@pytest.mark.parametrize("flags", [[], ["--components", 2], ["--components", 3]])
def test_a_third_of_the_responses_at_zero_gives_finite_numbers_and_a_warning(fit, flags):
    x, y = lines(2)
    y[::3] = 0
    estimate = fit(x, y + (y != 0), *flags, status=(0, 3))
    assert np.isfinite(estimate["log_likelihood"]) and np.isfinite(estimate["matrices"]).all()
    assert abs(estimate["matrices"]).min() > 0.1  # No component lies flat on the zeros.
    assert "tied at 0" in estimate["text"]


@pytest.mark.parametrize("seed", range(4))
def test_two_clear_lines_are_found_though_most_starts_miss_them(fit, seed):
    # Two clusters far apart in x tempt a start into fitting one line to each.
    rng = np.random.default_rng(3)
    x = rng.choice([-5, 5], 200) + rng.normal(size=200)
    y = np.where(rng.random(200) < 0.8, 0.2 * x, 3 - x) + 0.1 * rng.normal(size=200)
    estimate = fit(x[:, None], y, "--seed", seed)
    assert estimate["matrices"].ravel() == pytest.approx([0.2, -1], abs=0.02)


def test_starts_that_meet_a_singular_system_do_not_end_the_fit(fit):
    # Nearly every small subset of the samples has only zeros in the rare column.
    x, y = lines(4)
    rare = np.arange(len(y)) % 50 == 0
    estimate = fit(np.c_[x, rare], y, "--components", 2)
    assert estimate["matrices"][:, 0, 0] == pytest.approx([2, -1], abs=0.03)


def test_another_seed_or_order_gives_the_same_components_in_the_same_order(fit):
    x, y = lines(5)
    first, second = fit(x, y, "--seed", 1), fit(x[::-1], y[::-1], "--seed", 2)
    assert first["matrices"] == pytest.approx(second["matrices"], abs=1e-5)
    assert first["posteriors"] == pytest.approx(second["posteriors"][::-1], abs=1e-4)


def test_likelihood_and_posteriors_belong_to_the_model_that_was_kept(fit):
    x, y = lines(6, slopes=(1, 0.7))
    estimate = fit(x, y, "--components", 3)
    residuals = y[:, None] - x @ estimate["matrices"][:, :, 0].T - estimate["intercepts"]
    deviations = np.array(estimate["noise_sds"])
    terms = np.exp(-(residuals / deviations) ** 2 / 2) / deviations * estimate["weights"]
    densities = terms.sum(1) / np.sqrt(2 * np.pi)
    assert estimate["log_likelihood"] == pytest.approx(np.log(densities).sum())
    assert estimate["posteriors"] == pytest.approx(terms / terms.sum(1, keepdims=True), abs=1e-9)


@pytest.mark.parametrize("shape", [(14, 10), (6, 1)])
def test_float32_features_near_ten_thousand_are_as_good_as_centred_ones(fit, shape):
    problem = draw(MATRICES.but(shape=shape, spectra=((1,),) * 2), 7)
    far = problem.A + np.float32(10000)
    near = fit(far - np.float32(10000), problem.y)
    assert fit(far, problem.y)["matrices"] == pytest.approx(near["matrices"], abs=1e-5)
    assert pair_up(near["matrices"], problem.truth)[1].max() < 0.02


def test_an_intercept_absorbs_a_large_mean(fit):
    problem = draw(MATRICES, 8)
    estimate = fit(problem.A, problem.y + 1e6)
    assert estimate["intercepts"] == pytest.approx([1e6, 1e6], abs=0.01)
    assert pair_up(estimate["matrices"], problem.truth)[1].max() < 0.02


@pytest.mark.parametrize("noise, tolerance", [(0, 1e-8), (0.05, 0.03)])
def test_a_rank_above_the_true_one_converges(fit, noise, tolerance):
    problem = draw(MATRICES.but(noise=noise), 9)
    estimate = fit(problem.A, problem.y, "--components", 2, "--rank", 4)
    assert estimate["ranks"] == [4, 4]
    assert pair_up(estimate["matrices"], problem.truth)[1].max() < tolerance


def test_a_rank_below_the_true_one_shows_in_the_error(fit):
    problem = draw(MATRICES.but(spectra=((1, 0.3),) * 2), 9)
    estimate = fit(problem.A, problem.y, "--components", 2, "--rank", 1)
    errors = pair_up(estimate["matrices"], problem.truth)[1]
    assert estimate["relative_errors"] == pytest.approx(errors, rel=0.5)
    assert "beyond rank 1" in estimate["text"]


def test_a_rank_above_the_shape_is_refused_by_name(tmp_path):
    problem = draw(MATRICES.but(samples=50), 9)
    save_arrays(tmp_path, A=problem.A, y=problem.y)
    assert "rank 11 is impossible for 14x10" in Mixsense(tmp_path).refusal("fit", ".", "--rank", 11)


def test_constant_and_duplicate_columns_are_named_and_new_data_is_matched_by_name(tmp_path):
    x, y = lines(10, slopes=(2, 2))
    other = np.random.default_rng(11).normal(size=len(y))
    table = pd.DataFrame(dict(dose=x[:, 0], batch=0.1, copy=x[:, 0], age=other, y=y + 3 * other))
    table.to_csv(tmp_path / "old.csv", index=False)
    table[["age", "copy", "batch", "dose"]].to_csv(tmp_path / "new.csv", index=False)
    mixsense = Mixsense(tmp_path)
    constant, copies = mixsense.json("fit", "old.csv", "--out", "model")["warnings"]
    assert "Constant" in constant and '"batch"' in constant and '"dose", "copy"' in copies
    mixsense("predict", "model", "new.csv", "--out", "means.npy")
    assert np.load(tmp_path / "means.npy") == pytest.approx(2 * x[:, 0] + 3 * other, abs=0.05)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("shape", [(6, 5), (3, 1), (1, 1)])
@pytest.mark.parametrize("flat", ["A", "y", "both"])
def test_inputs_with_nothing_to_fit_are_not_trusted(fit, flat, shape, method):
    rng = np.random.default_rng(12)
    A = rng.normal(size=(300, *shape)) * (flat == "y")
    estimate = fit(A, rng.normal(size=300) * (flat == "A"), "--method", method, status=3)
    assert np.isfinite(estimate["matrices"]).all() and np.isfinite(estimate["log_likelihood"])
