"""With nothing given, components are neither invented nor hidden. The study runs many seeds."""

import numpy as np
import pytest
import tables
from command_line import REAL_DATA, Mixsense
from fitting import fit_arrays, named_samples, true_errors, understatement
from planted import Case, draw, photograph_case


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", tables.KINDS)
def test_a_table_gets_its_own_number_of_components(kind, seed):
    table = tables.KINDS[kind](np.random.default_rng(seed))
    estimate = fit_arrays(table.arrays)
    assert len(estimate["components"]) == len(table.truth)
    assert 0 < understatement(estimate, table.truth) <= 3
    tried = [row["components"] for row in estimate["selection"]]
    best = max(estimate["selection"], key=lambda row: row["log_evidence"])
    assert tried == list(range(1, len(tried) + 1)) and best["components"] == len(table.truth)


@pytest.mark.parametrize("noise, word", [("exponential", "skewed"), ("x wide", "fanning")])
def test_odd_noise_is_named(noise, word):
    estimate = fit_arrays(tables.lines(np.random.default_rng(3), noise, 1, 1000).arrays)
    assert estimate["codes"] == ["noise_shape"] and word in estimate["warnings"][0]


@pytest.mark.parametrize("far", [25, 40])
def test_the_far_end_of_a_heavy_tail_makes_no_component(far):
    rng = np.random.default_rng(far)
    table = tables.lines(rng, "Student, 3", 2, 4000)
    table.arrays["y"][:2] += [far, -far]
    assert len(fit_arrays(table.arrays, "--outliers", "off")["components"]) == 2


@pytest.mark.parametrize("noise", ["uniform", "lognormal"])
def test_many_rows_do_not_turn_the_shape_of_noise_into_a_component(noise):
    table = tables.lines(np.random.default_rng(53), noise, 2, 40000)
    assert len(fit_arrays(table.arrays)["components"]) == 2


@pytest.mark.parametrize("designs", ["gaussian", "rank_one"])
def test_one_matrix_with_skewed_noise_is_one_component(designs):
    problem = draw(Case(5000, (15, 15), ((1, 1),), designs=designs), 2)
    y = problem.y + 0.2 * np.random.default_rng(1).lognormal(size=5000)
    estimate = fit_arrays(dict(problem.arrays, y=y))
    assert len(estimate["components"]) == 1 and "noise_shape" in estimate["codes"]


def test_a_light_matrix_beside_a_heavy_one_is_not_taken_for_outliers():
    case = Case(6000, (20, 20), ((1, 1),) * 2, weights=(0.9, 0.1), noise=0.2, designs="rank_one")
    problem = draw(case, 3)
    assert len(fit_arrays(dict(problem.arrays, y=problem.y))["components"]) == 2


@pytest.mark.parametrize("seed", range(4))
def test_gaussian_noise_in_a_long_and_wide_table_has_no_finding(seed):
    problem = draw(Case(20000, (35, 1), ((1,),) * 3, noise=0.1), seed)
    assert fit_arrays(dict(A=problem.A, y=problem.y))["codes"] == []


@pytest.mark.parametrize("what", ["responses", "designs", "both"])
@pytest.mark.parametrize("shape", [(3, 1), (12, 12)])
def test_wild_samples_are_named_and_do_no_harm(shape, what):
    problem = draw(Case(2000, shape, ((1, 1)[:shape[1]],) * 2, noise=0.1), 4)
    arrays = dict(A=problem.A, y=problem.y)
    spoilt, wild = tables.spoil(np.random.default_rng(4), arrays, what)
    found = fit_arrays(spoilt)
    clean = fit_arrays({name: np.delete(array, wild, 0) for name, array in arrays.items()})
    assert found["status"] == "CONVERGED" and named_samples(found, "outliers") == list(wild)
    assert true_errors(found, problem.truth).max() < 1.2 * true_errors(clean, problem.truth).max()


def test_wild_responses_do_not_hide_a_second_line():
    rng = np.random.default_rng(11249126)
    table = tables.lines(rng)
    assert len(fit_arrays(tables.spoil(rng, table.arrays, "responses")[0])["components"]) == 2


def test_matrices_given_four_times_get_the_fit_of_one_copy():
    problem = draw(Case(1800, (30, 30), noise=0.1), 5)
    once = fit_arrays(dict(A=problem.A, y=problem.y))
    repeated = fit_arrays(dict(A=problem.A.repeat(4, 0), y=problem.y.repeat(4)))
    assert repeated["status"] == "CONVERGED" and repeated["codes"] == ["repeated_samples"]
    assert repeated["matrices"] == pytest.approx(once["matrices"], abs=1e-3)


def test_matrices_under_heavy_tails_are_converged_as_student():
    problem = draw(Case(6000, (20, 20)), 6)
    y = problem.y + 0.05 * np.random.default_rng(6).standard_t(1.5, len(problem.y))
    estimate = fit_arrays(dict(A=problem.A, y=y))
    assert (estimate["family"], len(estimate["components"])) == ("student", 3)
    assert estimate["degrees_of_freedom"] == pytest.approx(1.5, rel=0.2)
    assert 0 < understatement(estimate, problem.truth) < 3


def test_close_matrices_that_only_all_samples_tell_apart_are_found():
    problem = draw(Case(100_000, (12, 12), ((1, 1), (0.4,)), noise=0.5), 7)
    problem.y += (problem.labels == 1) * np.einsum("nij,ij", problem.A, problem.truth[0])
    assert len(fit_arrays(dict(A=problem.A, y=problem.y))["components"]) == 2


def test_photographs_get_the_rank_that_their_samples_support():
    problem = draw(photograph_case(32, 2, 3000), 8)
    estimate = fit_arrays(dict(A=problem.A, y=problem.y))
    least_squares = 0.02 * np.sqrt(1024 / (3000 - 1024))
    assert true_errors(estimate, problem.truth).max() < 1.2 * least_squares
    assert 0.7 < understatement(estimate, problem.truth) < 1.5


def test_a_tallied_table_gets_the_fit_and_errors_of_the_long_one():
    rng = np.random.default_rng(9)
    x = rng.integers(0, 6, 5000)
    y = rng.normal(np.where(rng.random(5000) < 0.4, 1 + 2 * x, 8 - 0.5 * x), 1.5).round()
    rows, counts = np.unique(np.c_[x, y], axis=0, return_counts=True)
    long = fit_arrays(dict(A=1.0 * x[:, None], y=y))
    tallied = fit_arrays(dict(A=rows[:, :1], y=rows[:, 1], counts=1.0 * counts))
    assert len(tallied["components"]) == 2 and tallied["codes"] == long["codes"] == []
    for one, other in zip(tallied["components"], long["components"]):
        for key in ("weight", "intercept", "standard_errors", "relative_error"):
            assert one[key] == pytest.approx(other[key], rel=0.01)


@pytest.mark.skipif(not REAL_DATA.is_dir(), reason="MIXSENSE_DATA names no folder of real data")
@pytest.mark.parametrize("file, flags, count", [
    ("tone.csv", ["--response", "tuned"], 2),
    ("ethanol.csv", ["--response", "Equivalence"], 2),
    ("orthodont.csv", ["--response", "distance", "--features", "age", "--group", "Subject"], 3),
])
def test_real_tables_keep_their_components(tmp_path, file, flags, count):
    assert len(Mixsense(tmp_path).json("fit", REAL_DATA / file, *flags)["components"]) == count
