"""Problems on which a fit is easily wrong and sure of itself."""

import numpy as np
import pytest

from command_line import Mixsense, save_arrays
from fitting import fit_arrays, understatement
from planted import FASHION_IMAGES, HARD_CASES, Case, draw, pair_up

TOLD = ["--components", 3, "--rank", 2]
IMAGES = HARD_CASES["Fashion-MNIST designs"]
# The problem, its seed and the flags.
TRAPS = {
    "labels hide noise": (Case(1200, noise=0.3), 527977475, TOLD),
    "labels hide much noise": (Case(1920, noise=0.7), 214919372, TOLD),
    "one row in a wrong optimum": (Case(12000, (200, 200), noise=0.1, designs="entry"), 942891444,
                                   TOLD),
    "images hide a rank": (IMAGES.but(samples=2400), 862273428, []),
    "a rank that rare pixels hide": (IMAGES, 530085022, []),
    "images in a poor optimum": (IMAGES.but(samples=1400), 104, []),
}


def fit_and_compare(folder, case, seed, flags):
    """The status, and each component's true error over its stated one."""
    problem = draw(case, seed)
    save_arrays(folder, **problem.arrays, y=problem.y)
    estimate = Mixsense(folder).json("fit", ".", "--out", "model", "--seed", seed, *flags,
                                     status=(0, 3))
    errors = pair_up(np.load(folder / "model/components.npy"), problem.truth)[1]
    return estimate["status"], errors / [one["relative_error"] for one in estimate["components"]]


@pytest.mark.parametrize("trap", TRAPS)
def test_a_converged_fit_is_within_three_times_its_stated_error(tmp_path, trap):
    if TRAPS[trap][0].designs == "images" and not FASHION_IMAGES.exists():
        pytest.skip("install dataset-fashion-mnist")
    status, ratios = fit_and_compare(tmp_path, *TRAPS[trap])
    assert status != "CONVERGED" or ratios.max() <= 3
    if TRAPS[trap][0] == IMAGES:  # These samples are plenty, so a refusal is no answer.
        assert status == "CONVERGED"


@pytest.mark.parametrize("trap", ["labels hide noise", "labels hide much noise",
                                  "one row in a wrong optimum"])
def test_the_same_problem_is_converged_with_three_times_the_samples(tmp_path, trap):
    case, seed, flags = TRAPS[trap]
    status, ratios = fit_and_compare(tmp_path, case.but(samples=3 * case.samples), seed, flags)
    assert status == "CONVERGED" and 1 / 3 <= ratios.min() <= ratios.max() <= 3


def test_a_component_that_stands_for_two_states_their_distance(tmp_path):
    case = HARD_CASES["Shared row and column spaces"].but(samples=4800, noise=0.3)
    status, ratios = fit_and_compare(tmp_path, case, 829066875, [])
    assert status == "CONVERGED" and ratios.max() < 1.5


@pytest.mark.parametrize("seed", range(3))
def test_rank_one_designs_that_each_meet_one_row_are_right_or_not_converged(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(2, 30, 2)) @ rng.normal(size=(2, 2, 20))
    u, v = np.eye(30)[rng.integers(30, size=6000)], rng.normal(size=(6000, 20))
    y = np.einsum("ni,nij,nj->n", u, truth[rng.integers(2, size=6000)], v)
    assert understatement(fit_arrays(dict(u=u, v=v, y=y)), truth) <= 3


def test_groups_need_fewer_noisy_samples_to_be_trusted(tmp_path):
    status, ratios = fit_and_compare(tmp_path, Case(720, noise=0.1, group_size=8), 827062837, TOLD)
    assert status == "CONVERGED" and 1 / 3 <= ratios.min() <= ratios.max() <= 3
