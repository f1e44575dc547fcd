"""The paper's experiment in read passes, and how time and memory grow. Needs 12 GB of memory."""

import argparse
import json
import os
import secrets
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

for forced in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # OpenBLAS chooses its own kernels.
    os.environ.pop(forced, None)

import numpy as np  # noqa: E402
from command_line import BUILD, Mixsense, worst_error  # noqa: E402
from numpy_baseline import time_baseline  # noqa: E402

TOLD = ["--components", 3, "--rank", 2]


def simulate(folder, name, side, samples, seed):
    Mixsense(folder)("simulate", "--shape", f"{side}x{side}", *TOLD, "--samples", samples,
                     "--seed", seed, "--out", name)
    os.sync()  # Writing back would take bandwidth from what is measured.
    return Path(folder, name)


def with_noise(clean, seed):
    """The same designs, with noise of 0.1 in y."""
    noisy = clean.with_name(clean.name + "-noisy")
    noisy.mkdir()
    for name in ("A.npy", "truth.npy", "labels.npy"):
        (noisy / name).hardlink_to(clean / name)
    y = np.load(clean / "y.npy")
    np.save(noisy / "y.npy", y + np.random.default_rng(seed).normal(0, 0.1, len(y)))
    return noisy


def time_passes(planted):
    return json.loads(subprocess.check_output([BUILD / "bin" / "time_passes", planted]))


def time_fit(planted, *flags, repeats=5):
    """The median seconds of the whole process, and the most megabytes that it allocated.

    A single run does not measure memory.
    """
    times, peak = [], 0
    for _ in range(repeats):
        start = time.perf_counter()
        Mixsense(planted.parent)("fit", planted, "--out", "model", *flags)
        times.append(time.perf_counter() - start)
    if repeats == 1:
        return times[0], peak
    with Mixsense(planted.parent).start("fit", planted, *flags) as process:
        while process.poll() is None:
            for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                peak = max(peak, int(line.split()[1]) // 1024 if "RssAnon" in line else 0)
            time.sleep(0.005)
    return statistics.median(times), peak


def oracle_error(noisy):
    """The largest error of least squares on known labels, linearized at the truth."""
    designs = np.load(noisy / "A.npy", mmap_mode="r")
    y, labels = np.load(noisy / "y.npy"), np.load(noisy / "labels.npy")
    errors = []
    for label, truth in enumerate(np.load(noisy / "truth.npy")):
        u, _, vt = np.linalg.svd(truth.astype(np.float32))
        own = designs[labels == label]
        features = np.c_[(u[:, 2:].T @ (own @ vt[:2].T)).reshape(len(own), -1),
                         (u[:, :2].T @ own).reshape(len(own), -1)].astype(float)
        noise = y[labels == label] - own.reshape(len(own), -1) @ truth.ravel().astype(np.float32)
        change = np.linalg.solve(features.T @ features, features.T @ noise)
        errors.append(np.linalg.norm(change) / np.linalg.norm(truth))
    return max(errors)


def experiment(folder, seed):
    clean = simulate(folder, "paper", 120, 64800, seed)
    noisy, model = with_noise(clean, seed), Path(folder, "model")
    passes = time_passes(clean)
    size = (clean / "A.npy").stat().st_size / 1e9
    print(f"Read pass: {passes['read']:.4f} s, {size / passes['read']:.0f} GB/s; on one thread "
          f"{size / passes['read_one_thread']:.0f} GB/s.")
    for name in ("fused_float32", "fused_float64", "residuals_float64"):
        print(f"One pass, {name}: {passes[name] / passes['read']:.2f} read passes")
    results = {}
    for name, planted, flags, repeats in (
        ("K and rank given", clean, TOLD, 5), ("Nothing given", clean, [], 5),
        ("Noise 0.1, K and rank given", noisy, TOLD, 5), ("Noise 0.1, nothing given", noisy, [], 5),
        ("The paper's method", clean, TOLD + ["--method", "paper"], 3),
    ):
        # Bandwidth drifts on a shared machine, so the unit is measured beside each figure.
        before = time_passes(clean)["read"]
        results[name], peak = time_fit(planted, *flags, repeats=repeats)
        unit, error = (before + time_passes(clean)["read"]) / 2, worst_error(model, planted)
        oracle = f", {error / oracle_error(noisy):.2f} of the oracle's" if planted == noisy else ""
        print(f"{name}: {results[name]:.2f} s, {results[name] / unit:.1f} read passes, error "
              f"{error:.1e}, {peak} MB allocated{oracle}", flush=True)
    gain = statistics.median(time_fit(clean, *TOLD, "--threads", 1, repeats=1)[0]
                             / time_fit(clean, *TOLD, repeats=1)[0] for _ in range(7))
    print(f"All threads against one: fit {gain:.2f}, fused "
          f"pass {passes['fused_float32_one_thread'] / passes['fused_float32']:.2f}, read pass "
          f"{passes['read_one_thread'] / passes['read']:.2f}", flush=True)
    baseline = time_baseline(clean, model)
    print(f"NumPy baseline: {baseline:.1f} s, {baseline / passes['read']:.0f} read passes, error "
          f"{worst_error(model, clean):.1e}; {baseline / results['K and rank given']:.0f} times "
          "the fit with K and rank given")


def scaling(folder, seed):
    """With noise, so that every sample counts."""
    seconds = {}
    for side, samples in ((38, 15000), (38, 150000), (120, 15000)):
        planted = with_noise(simulate(folder, f"{side}-{samples}", side, samples, seed), seed)
        seconds[side, samples], peak = time_fit(planted, *TOLD)
        print(f"{side} x {side}, {samples} samples: {seconds[side, samples]:.3f} s, {peak} MB "
              f"allocated, {seconds[side, samples] / seconds[38, 15000]:.1f} times the first")


def main():
    parts = {part.__name__: part for part in (experiment, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    arguments = parser.parse_args()
    print(f"Seed {arguments.seed}, {len(os.sched_getaffinity(0))} cores.")
    for name in arguments.parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](folder, arguments.seed)


if __name__ == "__main__":
    main()
