"""Photographs as the hidden matrices, which have no exact low rank, with nothing given."""

import time

import numpy as np
from fitting import fit_arrays, true_errors, understatement
from planted import draw, photograph_case
from trials import run_study, table


def oracle_error(problem):
    """The largest error of least squares on each photograph's own samples."""
    errors = []
    for label, truth in enumerate(problem.truth):
        own = problem.labels == label
        x = problem.A[own].reshape(own.sum(), -1)
        noise = problem.y[own] - x @ truth.ravel()
        errors.append(np.linalg.norm(np.linalg.solve(x.T @ x, x.T @ noise.astype(np.float32))))
    return max(errors)


def tabulate(seeds, *settings):
    row = table("Photographs", "Samples each", "Right K and CONVERGED", "Label oracle's error",
                "Largest error ÷ oracle's", "Largest true ÷ stated error", "Seconds, all threads")
    for side, count, samples in settings:
        def trial(seed):
            problem, begin = draw(photograph_case(side, count, samples), seed), time.perf_counter()
            found = fit_arrays(dict(A=problem.A, y=problem.y))
            seconds, oracle = time.perf_counter() - begin, oracle_error(problem)
            return (len(found["components"]) == count and found["status"] == "CONVERGED", oracle,
                    true_errors(found, problem.truth).max() / oracle,
                    understatement(found, problem.truth), seconds)

        right, oracles, ratios, stated, seconds = np.array(list(map(trial, seeds()))).T
        row(f"{count} of {side} × {side}", samples, f"{right.sum():.0f}/{len(right)}",
            f"{oracles.mean():.3f}", f"{ratios.max():.2f}", f"{stated.max():.2f}",
            f"{np.median(seconds):.1f} ({seconds.max():.1f})")


def small(seeds):
    tabulate(seeds, (32, 2, 3000), (32, 3, 3000))


def large(seeds):
    tabulate(seeds, (64, 2, 6000))


if __name__ == "__main__":
    run_study(__doc__, small, large)
