"""Runs `mixsense fit` on planted problems, one on each core, and tabulates the outcome."""

import argparse
import concurrent.futures
import dataclasses
import os
import secrets
import tempfile
import time
from pathlib import Path

import numpy as np
from command_line import Mixsense, save_arrays
from planted import Case, draw, pair_up


@dataclasses.dataclass
class Trial:
    case: Case
    seed: int
    estimate: dict
    errors: np.ndarray  # The true relative error of each component that was found.
    right_count: bool
    right_ranks: bool
    seconds: float
    oracle_error: float

    def column(self, key):
        return np.array([component[key] for component in self.estimate["components"]])

    @property
    def converged(self):
        return self.estimate["status"] == "CONVERGED"

    @property
    def good(self):
        return self.right_count and self.errors.max() < 0.2

    @property
    def understatement(self):
        return self.errors / self.column("relative_error")

    @property
    def misjudged(self):
        if not self.converged:
            return self.good
        inflated = self.case.noise and self.understatement.min() < 1 / 3
        return inflated or self.understatement.max() > 3

    def solved(self, tolerance):
        return self.right_ranks and self.errors.max() < tolerance


def given(case):
    """The flags that tell K and the ranks."""
    return ["--components", len(case.spectra),
            "--rank", ",".join(str(len(values)) for values in case.spectra)]


def oracle_error(problem, case):
    """The mean error of low-rank least squares on each component's own samples."""
    errors = []
    for label, truth in enumerate(problem.truth):
        designs, y = problem.A[problem.labels == label], problem.y[problem.labels == label]
        factor = np.linalg.svd(truth)[2][:len(case.spectra[label])].T
        for _ in range(6):
            basis = np.linalg.qr(factor)[0]
            features = (designs @ basis.astype(np.float32)).reshape(len(y), -1).astype(float)
            factor = np.linalg.solve(features.T @ features, features.T @ y)
            factor = factor.reshape(-1, len(basis.T))
            designs = designs.transpose(0, 2, 1)
        errors.append(np.linalg.norm(basis @ factor.T - truth) / np.linalg.norm(truth))
    return np.mean(errors)


def run_one(case, seed, flag_sets, with_oracle):
    problem = draw(case, seed)
    oracle = oracle_error(problem, case) if with_oracle else np.nan
    trials = []
    with tempfile.TemporaryDirectory() as folder:
        save_arrays(folder, **problem.arrays, y=problem.y)
        for flags in flag_sets:
            start = time.perf_counter()
            estimate = Mixsense(folder).json("fit", ".", "--out", "model", "--threads", 1,
                                             "--seed", seed, "--shape", "{}x{}".format(*case.shape),
                                             *flags, status=(0, 3))
            seconds = time.perf_counter() - start
            partners, errors = pair_up(np.load(Path(folder, "model", "components.npy")),
                                       problem.truth)
            right_count = len(errors) == len(problem.truth)
            right_ranks = right_count and all(
                component["rank"] == len(case.spectra[partner])
                for component, partner in zip(estimate["components"], partners))
            trials.append(Trial(case, seed, estimate, errors, right_count, right_ranks, seconds,
                                oracle))
    return trials


def on_all_cores(work, items):
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(work, items))


def run(case, seeds, *flag_sets, with_oracle=False):
    """For each set of flags, its trials on the same problems."""
    rows = on_all_cores(lambda seed: run_one(case, seed, flag_sets, with_oracle), seeds)
    return [list(column) for column in zip(*rows)]


def table(*columns):
    """Prints a Markdown table's head, and returns the function that prints a row."""
    print("\n| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|", flush=True)
    return lambda *cells: print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def solved(trials, tolerance):
    return f"{sum(trial.solved(tolerance) for trial in trials)}/{len(trials)}"


def seconds(trials):
    times = [trial.seconds for trial in trials]
    return f"{np.median(times):.1f} ({max(times):.1f})"


def tabulate_stated_errors(cases, seeds):
    """Fits each (group, case) with K and ranks given and not, and holds errors against claims."""
    groups = {}
    for group, case in cases:
        for trials in run(case, seeds(), [], given(case)):
            groups.setdefault(group, []).extend(trials)
    row = table("Fits", "Count", "CONVERGED", "Largest true ÷ stated error",
                "Smallest, with noise", "Good fits that are CONVERGED")
    for group, trials in groups.items():
        claims = [trial for trial in trials if trial.converged]
        noisy = [trial.understatement.min() for trial in claims if trial.case.noise]
        good = [trial for trial in trials if trial.good]
        row(group, len(trials), len(claims),
            f"{max(trial.understatement.max() for trial in claims):.2f}" if claims else "",
            f"{min(noisy):.2f}" if noisy else "",
            f"{sum(trial.converged for trial in good)}/{len(good)}")
    for trial in sum(groups.values(), []):
        if trial.misjudged:
            print(f"Miss: {trial.case}, seed {trial.seed}, {trial.estimate['status']}, "
                  f"true {trial.errors}, stated {trial.column('relative_error')}, "
                  f"known {not trial.estimate['selection']}")


def run_study(description, *parts):
    """Runs the parts that the command line names, each with a source of fresh seeds."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(by_name))
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**9), help="the first")
    arguments = parser.parse_args()
    print(f"Seeds from {arguments.seed}. Seconds are on one thread: median (longest).")
    stream = iter(range(arguments.seed, 2**62))
    for name in arguments.parts or by_name:
        by_name[name](lambda count=arguments.trials: [next(stream) for _ in range(count)])
