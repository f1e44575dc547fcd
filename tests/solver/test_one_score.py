"""What must hold of any fit, since every model is chosen by one score."""

import functools

import numpy as np
import pytest
import tables
from command_line import REAL_DATA, Mixsense
from fitting import fit_arrays
from planted import Case, draw
from real_data import PATENTS


def matrices(designs):
    problem = draw(Case(1200, (8, 8), ((1, 1), (1,)), noise=0.05, designs=designs), 1)
    return dict(problem.arrays, y=problem.y)


# The arrays, the family if they are counts, and the true ranks.
INPUTS = {
    "one population": (lambda rng: tables.one_population(rng).arrays, None, [1]),
    "crossing lines": (lambda rng: tables.lines(rng, count=2, rows=300).arrays, None, [1, 1]),
    "skewed noise": (lambda rng: tables.lines(rng, "exponential", 1, 500).arrays, None, [1]),
    "four lines": (lambda rng: tables.many_lines(rng, 4, False).arrays, None, [1] * 4),
    "excess zeros": (lambda rng: tables.excess_zeros(rng).arrays, "poisson", [1, 1]),
    "negbin": (lambda rng: tables.dispersed(rng, "negbin", 2).arrays, "negbin", [1, 1]),
    "dense": (lambda rng: matrices("gaussian"), None, [1, 2]),
    "rank one": (lambda rng: matrices("rank_one"), None, [1, 2]),
}
TABLES = [name for name in INPUTS if name not in ("dense", "rank one")]
# Two loops that end in one optimum differ by their tolerance.
SAME_SCORE = 0.05


def arrays_of(name):
    return INPUTS[name][0](np.random.default_rng(2))


def fit_as(name, arrays, *flags):
    family = INPUTS[name][1]
    return fit_arrays(arrays, *(["--family", family] if family else []), *flags)


@functools.cache
def fitted(name, *flags):
    return fit_as(name, arrays_of(name), *flags)


def ranks_of(estimate):
    return sorted(one["rank"] for one in estimate["components"])


def assert_headline_is_the_chosen_and_highest_row(estimate):
    best = max(estimate["selection"], key=lambda row: row["log_evidence"])
    assert sorted(best["ranks"]) == ranks_of(estimate)
    assert estimate["log_evidence"] == best["log_evidence"]


@pytest.mark.parametrize("name", [name for name in INPUTS if INPUTS[name][1] is None])
@pytest.mark.parametrize("unit", [1e-4, 1000])
def test_the_unit_of_y_changes_no_rank(name, unit):
    arrays = arrays_of(name)
    estimate = fit_as(name, dict(arrays, y=unit * arrays["y"]))
    assert ranks_of(estimate) == ranks_of(fitted(name)) == INPUTS[name][2]
    assert estimate["log_evidence"] + len(arrays["y"]) * np.log(unit) == pytest.approx(
        fitted(name)["log_evidence"], abs=SAME_SCORE)


@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.parametrize("unit", [1e-4, 1000])
def test_the_unit_of_a_feature_or_of_all_designs_changes_no_rank(name, unit):
    arrays = arrays_of(name)
    designs = arrays["A" if "A" in arrays else "u"]
    designs[:, 0 if name in TABLES else slice(None)] *= unit
    assert ranks_of(fit_as(name, arrays)) == ranks_of(fitted(name)) == INPUTS[name][2]


@pytest.mark.parametrize("name", INPUTS)
def test_the_order_of_the_rows_changes_no_rank(name):
    arrays = arrays_of(name)
    order = np.random.default_rng(3).permutation(len(arrays["y"]))
    estimate = fit_as(name, {key: array[order] for key, array in arrays.items()})
    assert ranks_of(estimate) == ranks_of(fitted(name)) == INPUTS[name][2]


@pytest.mark.parametrize("name", INPUTS)
def test_an_open_search_scores_no_lower_than_one_with_the_number_given(name):
    for count in range(1, len(INPUTS[name][2]) + 2):
        given = fitted(name, "--components", count)
        assert fitted(name)["log_evidence"] >= given["log_evidence"] - SAME_SCORE, count


@pytest.mark.parametrize("name", INPUTS)
def test_a_given_number_is_as_likely_as_the_open_searchs_row(name):
    # Left to itself, only the open search of a table may choose Student's noise.
    flags = [] if INPUTS[name][1] else ["--family", "gaussian"]
    # Only a table gets the maximum of the likelihood with a component too many.
    rows = fitted(name, *flags)["selection"][:len(INPUTS[name][2]) + (name in TABLES)]
    assert len(rows) >= len(INPUTS[name][2])
    for row in rows:
        given = fitted(name, *flags, "--components", row["components"])
        assert given["log_likelihood"] >= row["log_likelihood"] - SAME_SCORE, row


@pytest.mark.parametrize("name", INPUTS)
def test_the_headline_evidence_is_that_of_the_chosen_and_highest_row(name):
    assert_headline_is_the_chosen_and_highest_row(fitted(name))


def test_a_ridge_fit_is_in_the_selection_with_the_headlines_evidence():
    problem = draw(Case(150, (12, 12), ((1, 0.7, 0.5, 0.4, 0.3),), noise=0.5), 1)
    estimate = fit_arrays(dict(problem.arrays, y=problem.y))
    assert estimate["ridge"] > 0 and ranks_of(estimate)[0] > 1
    assert_headline_is_the_chosen_and_highest_row(estimate)


@pytest.mark.parametrize("flags", [[], ["--components", 2]])
def test_the_loss_of_a_poisson_table_never_rises(flags):
    rng = np.random.default_rng(4)
    x = rng.normal(size=(400, 1))
    y = rng.poisson(np.exp(np.where(rng.random(400) < 0.4, 1 - x[:, 0], 2.5 + 0.5 * x[:, 0])))
    estimate = fit_arrays(dict(A=x, y=1.0 * y), "--family", "poisson", *flags)
    history = np.array(estimate["loss_history"])
    assert len(estimate["components"]) == 2 and history[-1] < history[0]
    assert np.diff(history).max() <= 1e-9 * history[0]


@pytest.mark.skipif(not REAL_DATA.is_dir(), reason="MIXSENSE_DATA names no folder of real data")
def test_the_headline_of_the_patents_is_that_of_the_chosen_and_highest_row(tmp_path):
    assert_headline_is_the_chosen_and_highest_row(
        Mixsense(tmp_path).json("fit", REAL_DATA / "patent.csv", *PATENTS))
