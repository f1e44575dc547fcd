"""Rank-one designs, entries and groups on planted problems: success rates and stated errors."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The trials already fill the cores.

from planted import Case  # noqa: E402
from trials import (  # noqa: E402
    given, run, run_study, seconds, solved, table, tabulate_stated_errors)


def entries(components, percent, **changes):
    return Case(400 * percent, shape=(200, 200), spectra=((1, 1),) * components, designs="entry",
                **changes)


def success(seeds):
    row = table("Problem", "N", "Given", "Solved", "Seconds")
    for name, case, known in (
        ("Rank one, 40 × 40, K = 3", Case(9600, designs="rank_one"), False),
        ("25% of 200 × 200 entries, K = 2", entries(2, 25), True),
        ("60%, K = 3", entries(3, 60), True),
        ("40%, K = 2", entries(2, 40), False),
        ("100%, K = 3", entries(3, 100), False),
        ("Groups of 8, 40 × 40, K = 3", Case(720, group_size=8), True),
    ):
        (trials,) = run(case, seeds(), given(case) if known else [])
        row(name, case.samples, "K and rank" if known else "nothing", solved(trials, 1e-5),
            seconds(trials))


def sweep():
    for noise in (0, 0.1, 0.3):
        for samples in (720, 1500, 3000, 6000, 12000):
            yield "Rank one", Case(samples, designs="rank_one", noise=noise)
        for components, percent in ((2, 5), (2, 12), (2, 25), (2, 60), (3, 30), (3, 80)):
            yield "Entries", entries(components, percent, noise=noise)
        for samples in (360, 560, 720, 1200, 2400):
            yield "Groups of 8", Case(samples, group_size=8, noise=noise)


def stated_errors(seeds):
    tabulate_stated_errors(sweep(), lambda: seeds(2))


if __name__ == "__main__":
    run_study(__doc__, success, stated_errors)
