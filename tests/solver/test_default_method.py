"""The default method on planted problems. The study measures the same on many seeds."""

import numpy as np
import pytest

from planted import FASHION_IMAGES, HARD_CASES, Case, draw, pair_up

SMALL = Case(3000, shape=(14, 10), spectra=((1, 1), (1,)), weights=(0.6, 0.4), noise=0.1)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", HARD_CASES)
def test_a_hard_case_is_solved_with_nothing_given(fit, name, seed):
    case = HARD_CASES[name]
    if case.designs == "images" and not FASHION_IMAGES.exists():
        pytest.skip("dataset-fashion-mnist is not installed")
    problem = draw(case, seed)
    estimate = fit(problem.A, problem.y)
    partners, errors = pair_up(estimate["matrices"], problem.truth)
    assert sorted(partners) == list(range(len(problem.truth))) and errors.max() < 1e-8
    assert estimate["ranks"] == [len(case.spectra[partner]) for partner in partners]
    assert estimate["outlier_fraction"] == pytest.approx(case.outliers, abs=0.01)


def test_three_samples_for_each_unknown_are_enough(fit):
    problem = draw(Case(1440), 2)
    assert pair_up(fit(problem.A, problem.y)["matrices"], problem.truth)[1].max() < 1e-8


def test_each_component_has_its_own_noise_and_the_error_that_it_states(fit):
    case = Case(14400, noise=(0.01, 0.1, 0.4))
    problem = draw(case, 3)
    estimate = fit(problem.A, problem.y)
    partners, errors = pair_up(estimate["matrices"], problem.truth)
    assert estimate["noise_sds"] == pytest.approx(np.array(case.noise)[partners], rel=0.05)
    assert estimate["relative_errors"] == pytest.approx(errors, rel=0.3)
    assert max(estimate["selection"], key=lambda row: row["log_evidence"])["components"] == 3


def test_samples_that_were_given_twice_add_no_rank_and_no_component(fit):
    problem = draw(Case(3600, noise=0.1), 13)
    estimate = fit(np.r_[problem.A, problem.A], np.r_[problem.y, problem.y])
    assert estimate["ranks"] == [2, 2, 2]
    errors = pair_up(estimate["matrices"], problem.truth)[1]
    assert (errors < 2 * np.array(estimate["relative_errors"])).all()


def test_two_close_components_are_told_apart(fit):
    problem = draw(Case(7200, spectra=((1, 1), (1, 1), (0.05,))), 4)
    problem.y += (problem.labels == 2) * np.einsum("nij,ij", problem.A, problem.truth[0])
    problem.truth[2] += problem.truth[0]
    errors = pair_up(fit(problem.A, problem.y)["matrices"], problem.truth)[1]
    assert len(errors) == 3 and errors.max() < 1e-8


@pytest.mark.parametrize("flags", [[], ["--components", 3, "--rank", 2],
                                   ["--components", 3, "--method", "paper"]])
@pytest.mark.parametrize("count", [3, 60, 600])
def test_too_few_samples_say_how_many_are_needed(fit, flags, count):
    problem = draw(Case(count), 5)
    estimate = fit(problem.A, problem.y, *flags, status=3)
    assert estimate["status"] == "INSUFFICIENT_SAMPLES" and estimate["samples_needed"] > 1200
    assert str(estimate["samples_needed"]) in estimate["text"]
    assert np.isfinite(estimate["matrices"]).all()


@pytest.mark.parametrize("shape", [(12, 9), (4,)])
def test_pure_noise_gives_no_confident_component(fit, shape):
    rng = np.random.default_rng(6)
    estimate = fit(rng.normal(size=(2000, *shape)), rng.normal(size=2000), status=3)
    assert min(estimate["relative_errors"]) > 0.33


def test_the_papers_method_owns_up_where_it_fails(fit):
    problem = draw(HARD_CASES["M and -M"], 7)
    estimate = fit(problem.A, problem.y + 3, "--method", "paper", "--components", 2, status=3)
    assert estimate["status"] == "NOT_CONVERGED" and "auto" in estimate["text"]


def test_stopping_early_is_not_converged(fit):
    problem = draw(SMALL.but(noise=0.7, samples=6000), 8)
    estimate = fit(problem.A, problem.y, "--components", 2, "--max-iterations", 1, status=3)
    assert estimate["status"] == "NOT_CONVERGED"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(14, 10), (5, 1)])
def test_units_origin_layout_and_order_change_only_what_they_should(fit, shape, seed):
    rng = np.random.default_rng(seed)
    problem = draw(SMALL.but(shape=shape, spectra=((1, 1)[:shape[1]], (1,))), seed)
    A, y = problem.A.astype(float), problem.y
    plain = fit(A, y)
    M, intercepts = plain["matrices"], np.array(plain["intercepts"])
    gain, shift = 10 ** rng.uniform(-6, 6), rng.normal(size=shape) * 50
    order = rng.permutation(3000)
    for changed, matrices, expected_intercepts, unit in (
        (fit(A, -gain * y), -gain * M, -gain * intercepts, gain),
        (fit(gain * A, y), M / gain, intercepts, 1),
        (fit(A, y + 1e4), M, intercepts + 1e4, 1),
        (fit(A + shift, y), M, None, 1),
        (fit(A.transpose(0, 2, 1).copy(), y), M.transpose(0, 2, 1), intercepts, 1),
        (fit(A[order], y[order], "--seed", seed + 1), M, intercepts, 1),
    ):
        assert np.linalg.norm(changed["matrices"] - matrices) < 1e-4 * np.linalg.norm(matrices)
        if expected_intercepts is None:
            expected_intercepts = intercepts - np.einsum("kij,ij", changed["matrices"], shift)
        assert changed["intercepts"] == pytest.approx(expected_intercepts, abs=1e-4 * unit)
        assert changed["log_likelihood"] == pytest.approx(
            plain["log_likelihood"] - 3000 * np.log(unit), abs=0.05)
        assert changed["ranks"] == plain["ranks"]


def test_the_number_of_threads_changes_nothing(fit):
    problem = draw(SMALL, 9)
    one, every = fit(problem.A, problem.y, "--threads", 1), fit(problem.A, problem.y)
    assert np.array_equal(one["matrices"], every["matrices"])


def two_lines(seed, count=600):
    rng = np.random.default_rng(seed)
    x, labels = rng.normal(size=(count, 2)), rng.random(count) < 0.35
    return x, np.where(labels, 1 + x @ [2, 0], x @ [-1, 1]) + 0.6 * rng.normal(size=count)


def test_a_weight_counts_a_sample_that_many_times(fit):
    x, y = two_lines(10)
    weights = np.random.default_rng(10).integers(0, 4, len(y))
    weighted = fit(x, y, "--components", 2, weights=weights)
    repeated = fit(x.repeat(weights, 0), y.repeat(weights), "--components", 2)
    assert weighted["matrices"] == pytest.approx(repeated["matrices"], abs=1e-4)
    assert weighted["log_likelihood"] == pytest.approx(repeated["log_likelihood"], abs=1e-4)
    assert weighted["posteriors"].sum(1) == pytest.approx(np.ones(len(y)))


def test_standard_errors_are_those_of_the_likelihoods_hessian(fit):
    x, y = two_lines(11)
    estimate = fit(x, y, "--components", 2)

    def log_likelihood(theta):
        residuals = y[:, None] - np.c_[x, np.ones(len(y))] @ theta[:6].reshape(2, 3).T
        return np.log(np.exp(-(residuals / theta[6:8]) ** 2 / 2) / theta[6:8]
                      @ [theta[8], 1 - theta[8]]).sum()

    theta = np.r_[np.c_[estimate["matrices"][:, :, 0], estimate["intercepts"]].ravel(),
                  estimate["noise_sds"], estimate["weights"][0]]
    steps = 1e-4 * np.eye(9)
    hessian = [[(log_likelihood(theta + a + b) - log_likelihood(theta + a - b)
                 - log_likelihood(theta - a + b) + log_likelihood(theta - a - b)) / 4e-8
                for a in steps] for b in steps]
    expected = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian))))[:6].reshape(2, 3)
    found = np.c_[estimate["standard_errorss"], estimate["intercept_standard_errors"]]
    assert found == pytest.approx(expected, rel=0.015)


def test_a_given_ridge_is_in_the_users_units(fit):
    x, y = two_lines(12)
    x, y = 30 * x, 5 * y
    estimate = fit(x, y, "--components", 1, "--ridge", 2e5, "--no-intercept", status=(0, 3))
    expected = np.linalg.solve(x.T @ x + 2e5 * np.eye(2), x.T @ y)
    assert estimate["matrices"].ravel() == pytest.approx(expected, rel=1e-4)
    assert estimate["ridge"] == pytest.approx(2e5) and estimate["intercepts"] == [0]
