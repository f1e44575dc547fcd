"""Yes-or-no and count responses: planted matrices, one population, R's glm, and held-out log loss
beside scikit-learn. The last needs the real data in MIXSENSE_DATA for two of its rows."""
# Packages: r-base-core

import os
import subprocess
import tempfile
import time
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The trials already fill the cores.

import fashion  # noqa: E402
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import tables  # noqa: E402
from command_line import REAL_DATA, Mixsense  # noqa: E402
from fitting import fit_arrays, true_errors, understatement  # noqa: E402
from planted import FAMILY_CASES, draw  # noqa: E402
from real_data import held_out_errors  # noqa: E402
from scipy.special import expit, softmax  # noqa: E402
from sklearn.datasets import load_digits  # noqa: E402
from sklearn.linear_model import LogisticRegressionCV  # noqa: E402
from trials import on_all_cores, run_study, table  # noqa: E402

GLM = """arguments <- commandArgs(TRUE)
cat(format(coef(summary(glm(V1 ~ ., arguments[2], read.csv(arguments[1], header = FALSE))))[, 2],
           digits = 10))"""


def em_from_truth(case, problem, rounds=12):
    """The largest error at the maximum of the likelihood that lies nearest to the truth."""
    A, y, count = problem.A.astype(float), problem.y[:, None], len(problem.truth)
    matrices, intercepts = problem.truth.copy(), np.array(case.intercepts or [0.0] * count, float)
    weights, size, rank = np.full(count, 1 / count), case.group_size or 1, len(case.spectra[0])
    for _ in range(rounds):
        z = np.einsum("nij,kij->nk", A, matrices, optimize=True) + intercepts
        if case.family == "poisson":
            cumulants = means = variances = np.exp(z)
        else:
            cumulants, means = case.trials * np.logaddexp(0, z), case.trials * expit(z)
            variances = means * expit(-z)
        shares = softmax((y * z - cumulants).reshape(-1, size, count).sum(1) + np.log(weights), 1)
        weights, shares = shares.mean(0), shares.repeat(size, 0)
        for k in range(count):
            u, _, vt = np.linalg.svd(matrices[k])
            free = np.minimum(*np.indices(case.shape)) < rank  # The tangent space, in that basis.
            x = np.c_[(u.T @ A @ vt.T)[:, free], np.ones(len(y))]
            step = np.linalg.solve(x.T * (shares * variances)[:, k] @ x,
                                   x.T @ (shares * (y - means))[:, k])
            change = np.zeros(case.shape)
            change[free] = step[:-1]
            u, values, vt = np.linalg.svd(matrices[k] + u @ change @ vt)
            matrices[k] = u[:, :rank] * values[:rank] @ vt[:rank]
            intercepts[k] += step[-1]
    return true_errors(dict(matrices=matrices), problem.truth).max()


def planted(seeds):
    row = table("20 × 20, rank 2, N = 8,000", "Right K and ranks, and within 1.1", "CONVERGED",
                "Largest error ÷ that of EM from the truth", "Largest true ÷ stated error",
                "Seconds")
    for name, case in FAMILY_CASES.items():
        def trial(seed):
            problem, begin = draw(case, seed), time.perf_counter()
            found = fit_arrays(dict(problem.arrays, y=problem.y), "--family", case.family,
                               "--threads", 1)
            seconds = time.perf_counter() - begin
            ratio = true_errors(found, problem.truth).max() / em_from_truth(case, problem)
            right = [one["rank"] for one in found["components"]] == [2] * len(problem.truth)
            return (right and ratio <= 1.1, found["status"] == "CONVERGED", ratio,
                    understatement(found, problem.truth), seconds)

        right, converged, ratios, stated, seconds = np.array(on_all_cores(trial, seeds())).T
        row(name, f"{right.sum():.0f}/{len(right)}", f"{converged.sum():.0f}",
            f"{ratios.max():.2f}", f"{stated.max():.2f}", f"{np.median(seconds):.1f}")


def one_population(seeds):
    row = table("One population, 50 to 1,000 rows", "K = 1", "Missed seeds")
    for family in ("binomial", "poisson"):
        def trial(seed):
            drawn = tables.one_family(np.random.default_rng(seed), family)
            return len(fit_arrays(drawn.arrays, "--family", family, "--threads", 1)["components"])

        chosen = seeds()
        missed = [seed for seed, count in zip(chosen, on_all_cores(trial, chosen)) if count != 1]
        row(family, f"{len(chosen) - len(missed)}/{len(chosen)}", " ".join(map(str, missed[:5])))


def standard_errors(seeds):
    row = table("K = 1, 5,000 rows", "Largest difference from the standard errors of R's glm")
    for family in ("binomial", "poisson"):
        def trial(seed):
            arrays = tables.one_family(np.random.default_rng(seed), family, 5000).arrays
            one = fit_arrays(arrays, "--family", family)["components"][0]
            with tempfile.NamedTemporaryFile(suffix=".csv") as file:
                np.savetxt(file.name, np.c_[arrays["y"], arrays["A"]], delimiter=",")
                printed = subprocess.check_output(["Rscript", "-e", GLM, file.name, family])
            found = np.r_[one["intercept_standard_error"], one["standard_errors"]]
            return abs(found / np.array(printed.split(), float) - 1).max()

        row(family, f"{max(on_all_cores(trial, seeds())):.3%}")


def labelled_matrices():
    digits = load_digits()
    chosen = np.isin(digits.target, (3, 8))
    yield "Digits, 3 against 8", digits.images[chosen], 1.0 * (digits.target[chosen] == 8)
    yield "Sneakers against boots", *fashion.two_classes(fashion.SNEAKER, fashion.BOOT, 2000)
    if not REAL_DATA.is_dir():
        return
    yield "EEG", np.load(REAL_DATA / "eeg/A.npy"), np.load(REAL_DATA / "eeg/y.npy")
    sera = pd.read_csv(REAL_DATA / "serology.csv")
    yield ("Serology, severe or deceased", sera.filter(like="a_").values.reshape(-1, 6, 11),
           1.0 * (sera.severity.values >= 3))


def log_loss(_):
    """A sample's fold is its number modulo 5."""
    warnings.simplefilter("ignore")  # The peer's default of 100 iterations is often too few.
    row = table("Held-out log loss", "mixsense", "LogisticRegressionCV", "Seconds")
    for name, designs, y in labelled_matrices():
        def trial(fold):
            held, flat = np.arange(len(y)) % 5 == fold, designs.reshape(len(y), -1)
            begin = time.perf_counter()
            with tempfile.TemporaryDirectory() as folder:
                ours = held_out_errors(Mixsense(folder), dict(A=designs), y, held, "--family",
                                       "binomial", "--threads", 1)
            middle = time.perf_counter()
            peer = LogisticRegressionCV().fit(flat[~held], y[~held]).predict_proba(flat[held])
            return (-np.log1p(-abs(ours)).sum() / len(y),
                    -np.log1p(-abs(peer[:, 1] - y[held])).sum() / len(y), middle - begin,
                    time.perf_counter() - middle)

        ours, peer, our_time, peer_time = np.sum(on_all_cores(trial, range(5)), 0)
        row(name, f"{ours:.3f}", f"{peer:.3f}", f"{our_time:.1f} against {peer_time:.1f}")


if __name__ == "__main__":
    run_study(__doc__, planted, one_population, standard_errors, log_loss)
