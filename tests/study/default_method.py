"""The default method's accuracy, sample needs and stated errors on planted problems, as tables."""
# Packages: dataset-fashion-mnist

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The trials already fill the cores.

import numpy as np  # noqa: E402
from planted import HARD_CASES, Case  # noqa: E402
from trials import (  # noqa: E402
    given, run, run_study, seconds, solved, table, tabulate_stated_errors)

PAPER = ["--method", "paper"]


def square(c, side=40, **changes):
    """Three components of rank 2, with c n r K samples."""
    return Case(round(c * side * 6), shape=(side, side), **changes)


def few_samples(seeds):
    row = table("c", "N", "Given", "Solved", "Seconds", "Paper's method")
    for c, known in ((4, True), (4.5, True), (5, True), (6, True), (6, False), (8, False)):
        case = square(c, 120)
        default, *paper = run(case, seeds(), given(case) if known else [],
                              *([given(case) + PAPER] if not known else []))
        row(c, case.samples, "K and rank" if known else "nothing", solved(default, 1e-6),
            seconds(default), solved(paper[0], 1e-6) if paper else "")


def hard_cases(seeds):
    row = table("Case", "N", "Solved", "Seconds", "Paper's method, K and ranks given")
    for name, case in (HARD_CASES | {"K = 1": Case(2400, spectra=((1, 1),))}).items():
        default, paper = run(case, seeds(), [], given(case) + PAPER)
        row(name, case.samples, solved(default, 1e-5), seconds(default), solved(paper, 1e-5))
    (noise,) = run(Case(7200, spectra=((1e-9, 1e-9),), noise=1.0), seeds(), [])
    row("Pure noise (solved: not CONVERGED)", 7200,
        f"{sum(not trial.converged for trial in noise)}/{len(noise)}", seconds(noise), "")


def noise(seeds):
    row = table("Noise", "Oracle's error", "Default ÷ oracle", "Right K and ranks", "Seconds",
                "Paper's method ÷ oracle")
    for level in (0.001, 0.1, 0.3, 0.7):
        case = square(90, noise=level)
        default, paper = run(case, seeds(), [], given(case) + PAPER, with_oracle=True)
        oracle = np.mean([trial.oracle_error for trial in default])
        ratios = [f"{np.mean([trial.errors.mean() for trial in trials]) / oracle:.2f}"
                  for trials in (default, paper)]
        row(level, f"{oracle:.2g}", ratios[0], solved(default, 1), seconds(default), ratios[1])


def sweep():
    for c in (1, 2, 3, 4, 5, 6, 8, 10, 14, 20):
        for level in (0, 0.01, 0.1, 0.3, 0.7):
            yield f"Noise {level}", square(c, noise=level)
    for case in HARD_CASES.values():
        for c, level in ((4, 0), (10, 0), (10, 0.1), (20, 0.3)):
            yield "Hard cases", case.but(samples=c * 80 * len(case.spectra), noise=level)


def stated_errors(seeds):
    tabulate_stated_errors(sweep(), lambda: seeds(2))


if __name__ == "__main__":
    run_study(__doc__, few_samples, hard_cases, noise, stated_errors)
