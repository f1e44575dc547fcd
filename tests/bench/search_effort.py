"""What the search costs where there is nothing to find, how a table's fit grows, and a classifier
of images beside scikit-learn's. Times are medians of the whole command."""
# Packages: time

import statistics
import tempfile
import time
import warnings

import fashion
import numpy as np
import tables
from command_line import Mixsense, save_arrays
from planted import Case, draw
from sklearn.linear_model import LogisticRegressionCV
from study.trials import run_study


def time_fits(arrays, *flag_sets, repeats=3):
    """For each set of flags: the seconds, the peak of resident bytes, and the estimate."""
    results = []
    with tempfile.TemporaryDirectory() as folder:
        command = Mixsense(save_arrays(folder, **arrays))
        command.prefix = ["/usr/bin/time", "--quiet", "--format=%M", "--output=peak.txt"]
        for flags in flag_sets:
            times = []
            for _ in range(repeats):
                begin = time.perf_counter()
                estimate = command.json("fit", ".", *flags, status=(0, 3))
                times.append(time.perf_counter() - begin)
            peak = 1024 * int((command.folder / "peak.txt").read_text())
            results.append((statistics.median(times), peak, estimate))
    return results


def planted(case, seed):
    problem = draw(case, seed)
    return dict(problem.arrays, y=problem.y)


def table_of(rows, features, count, noise, seed):
    rng = np.random.default_rng(seed)
    slopes, x = rng.normal(size=(count, features)), rng.normal(size=(rows, features))
    return dict(A=x, y=(x * slopes[rng.integers(count, size=rows)]).sum(1)
                + noise * rng.normal(size=rows))


def one_population(seeds):
    [seed] = seeds(1)
    rng, one = np.random.default_rng(seed), Case(7200, spectra=((1, 1),))
    for name, arrays, flags in (
        ("Table, 100 × 3", table_of(100, 3, 1, 1, seed), []),
        ("Table, 2,000 × 5", table_of(2000, 5, 1, 1, seed), []),
        ("Table, 100,000 × 20", table_of(100_000, 20, 1, 1, seed), []),
        ("Table, 2,000 rows, skewed noise", tables.lines(rng, "lognormal", 1, 2000).arrays, []),
        ("Table, 1,000 counts", tables.one_family(rng, "poisson", 1000).arrays,
         ["--family", "poisson"]),
        ("40 × 40, noise 0.1", planted(one.but(noise=0.1), seed), []),
        ("40 × 40, noise 0.7", planted(one.but(noise=0.7), seed), []),
        ("The same, 40,000 samples", planted(one.but(noise=0.7, samples=40000), seed), []),
        ("Rank one, noise 0.3", planted(one.but(noise=0.3, designs="rank_one"), seed), []),
        ("Images, noise 0.3", planted(one.but(noise=0.3, designs="images", shape=(28, 28)), seed),
         []),
    ):
        (open_, _, found), (given, _, _) = time_fits(arrays, flags, [*flags, "--components", 1])
        print(f"{name}: {open_:.3f} s against {given:.3f} s with K given, {open_ / given:.1f} "
              f"times; K = {len(found['components'])}", flush=True)


def too_few_samples(seeds):
    [seed] = seeds(1)
    for samples in (2880, 3600, 4320):
        for name, (seconds, _, found) in zip(("K and rank", "nothing"), time_fits(
                planted(Case(samples, (120, 120)), seed), ["--components", 3, "--rank", 2], [],
                repeats=1)):
            print(f"120 × 120, c = {samples / 720:g}, {name} given: {seconds:.2f} s, "
                  f"{found['status']}", flush=True)


def table_growth(seeds):
    for seed, noise in zip(seeds(3), (0.1, 0.5, 2)):
        small, large = (time_fits(table_of(rows, 10, 3, noise, seed), ["--components", 3], [])
                        for rows in (100_000, 1_000_000))
        for name, (short, _, _), (long, peak, _) in zip(("K given", "nothing given"), small, large):
            print(f"Noise {noise}, {name}: {short:.2f} s and {long:.2f} s, {long / short:.1f} "
                  f"times; {peak / 88e6:.1f} times the table's 88 MB", flush=True)


def images(_):
    """T-shirts against shirts."""
    warnings.simplefilter("ignore")  # The peer's default of 100 iterations is often too few.
    designs, y = fashion.two_classes(fashion.T_SHIRT, fashion.SHIRT, 12000)
    [(seconds, _, _)] = time_fits(dict(A=designs, y=y), ["--family", "binomial"])
    begin = time.perf_counter()
    LogisticRegressionCV().fit(designs.reshape(len(y), -1), y)
    peer = time.perf_counter() - begin
    print(f"12,000 images: {seconds:.2f} s against {peer:.1f} s, {peer / seconds:.1f} times faster")


if __name__ == "__main__":
    run_study(__doc__, one_population, too_few_samples, table_growth, images)
