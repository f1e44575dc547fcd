"""Yes-or-no and count responses. The study measures the same on many seeds."""

import numpy as np
import pytest
import tables
from command_line import REAL_DATA, Mixsense
from fitting import fit_arrays, true_errors, understatement
from planted import FAMILY_CASES, Case, draw
from real_data import REFERENCE_FITS


@pytest.mark.parametrize("name", FAMILY_CASES)
def test_planted_matrices_are_found_with_only_the_family_given(name):
    case = FAMILY_CASES[name]
    problem = draw(case, 1)
    estimate = fit_arrays(dict(problem.arrays, y=problem.y), "--family", case.family)
    assert [one["rank"] for one in estimate["components"]] == [2] * len(problem.truth)
    assert true_errors(estimate, problem.truth).max() < 0.2
    assert 0.7 < understatement(estimate, problem.truth) < 1.5


@pytest.mark.parametrize("designs, samples", [("rank_one", 12000), ("entry", 10000)])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_two_matrices_are_found_from_the_other_kinds_of_design(designs, samples, family):
    shape = (100, 100) if designs == "entry" else (12, 12)
    counts = family == "poisson"
    case = Case(samples, shape, ((0.5 if counts else 1.2,),) * 2, designs=designs, family=family,
                trials=1 if counts else 30, intercepts=(3, 3) if counts else ())
    problem = draw(case, 2)
    estimate = fit_arrays(dict(problem.arrays, y=problem.y), "--family", family)
    assert len(estimate["components"]) == 2 and true_errors(estimate, problem.truth).max() < 0.25
    assert 0 < understatement(estimate, problem.truth) < 3


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_one_population_has_the_coefficients_and_standard_errors_of_newtons_method(family):
    arrays = tables.one_family(np.random.default_rng(3), family, 2000).arrays
    x = np.c_[arrays["A"], np.ones(2000)]
    theta = np.r_[np.zeros(x.shape[1] - 1), np.log(arrays["y"].mean())]
    for _ in range(20):
        mean = np.exp(x @ theta) if family == "poisson" else 1 / (1 + np.exp(-x @ theta))
        information = x.T * (mean if family == "poisson" else mean * (1 - mean)) @ x
        theta += np.linalg.solve(information, x.T @ (arrays["y"] - mean))
    estimate = fit_arrays(arrays, "--family", family)
    [one] = estimate["components"]
    assert np.r_[estimate["matrices"].ravel(), one["intercept"]] == pytest.approx(theta, abs=1e-4)
    assert np.r_[one["standard_errors"], one["intercept_standard_error"]] == pytest.approx(
        np.sqrt(np.diag(np.linalg.inv(information))), rel=0.005)


@pytest.mark.parametrize("flags", [[], ["--components", 1]])
def test_separable_responses_get_a_finite_answer_and_a_finding(flags):
    x = np.random.default_rng(4).normal(size=(200, 2))
    estimate = fit_arrays(dict(A=x, y=1.0 * (x[:, 0] > 0)), "--family", "binomial", *flags)
    assert "separable" in estimate["codes"] and 2 < estimate["matrices"].ravel()[0] < 50


@pytest.mark.skipif(not REAL_DATA.is_dir(), reason="MIXSENSE_DATA names no folder of real data")
@pytest.mark.parametrize("name", REFERENCE_FITS)
def test_a_real_table_reaches_the_likelihood_of_flexmix(tmp_path, name):
    file, flags, _, references = REFERENCE_FITS[name]
    for count, reference in references.items():
        estimate = Mixsense(tmp_path).json("fit", REAL_DATA / file, *flags, "--components", count)
        assert reference - 0.001 < estimate["log_likelihood"] < reference + 0.5
