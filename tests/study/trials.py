"""Runs `mixsense fit` on planted problems, one on each core, and compares with the truth."""

import concurrent.futures
import dataclasses
import os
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
            factor = np.linalg.solve(features.T @ features, features.T @ y).reshape(-1, len(basis.T))
            designs = designs.transpose(0, 2, 1)
        errors.append(np.linalg.norm(basis @ factor.T - truth) / np.linalg.norm(truth))
    return np.mean(errors)


def run_one(case, seed, flag_sets, with_oracle):
    problem = draw(case, seed)
    oracle = oracle_error(problem, case) if with_oracle else np.nan
    trials = []
    with tempfile.TemporaryDirectory() as folder:
        save_arrays(folder, A=problem.A, y=problem.y)
        for flags in flag_sets:
            start = time.perf_counter()
            estimate = Mixsense(folder).json("fit", ".", "--out", "model", "--threads", 1,
                                             "--seed", seed, *flags, status=(0, 3))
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


def run(case, seeds, *flag_sets, with_oracle=False):
    """For each set of flags, its trials on the same problems."""
    with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        rows = pool.map(lambda seed: run_one(case, seed, flag_sets, with_oracle), seeds)
        return [list(column) for column in zip(*rows)]
