"""The paper's method in NumPy, in float64, with all components sharing each pass."""

import time
from pathlib import Path

import numpy as np


def decompose_moments(vectors, y, count, rng):
    """The tensor method's regression vectors, one in each row."""
    second = (vectors.T * y**2) @ vectors - np.sum(y**2) * np.eye(vectors.shape[1])
    values, directions = np.linalg.eigh(second / (2 * len(y)))
    values, directions = values[-count:], directions[:, -count:]
    white = vectors @ directions / np.sqrt(values)
    cubed = white * (y**3 / (6 * len(y)))[:, None]
    correction = np.multiply.outer(cubed.sum(0), np.diag(1 / values))
    tensor = np.tensordot(cubed, white[:, :, None] * white[:, None, :], (0, 0))
    tensor -= correction + correction.transpose(1, 0, 2) + correction.transpose(1, 2, 0)
    rows = []
    while len(rows) < count:
        points = rng.normal(size=(count, 32))
        for _ in range(40):
            images = ((tensor @ points) * points).sum(1)
            strengths, points = (images * points).sum(0), images / np.linalg.norm(images, axis=0)
        strength, point = strengths.max(), points[:, strengths.argmax()]
        tensor -= strength * np.multiply.outer(np.outer(point, point), point)
        rows.append(strength * directions @ (np.sqrt(values) * point))
    return np.array(rows)


def recover(designs, y, count, rank):
    samples, rows, cols = designs.shape
    flat, joint = designs.reshape(samples, -1), count * rank
    left, _, right = np.linalg.svd((y @ flat).reshape(rows, cols))
    left, right = left[:, :joint], right[:joint].T
    halves = (designs.reshape(-1, cols) @ right).reshape(samples, rows, joint)
    cores = decompose_moments((left.T @ halves).reshape(samples, -1), y, count,
                              np.random.default_rng(0))
    u, values, vt = np.linalg.svd(cores.reshape(count, joint, joint))
    roots = np.sqrt(values[:, None, :rank])
    lefts, rights = left @ u[:, :, :rank] * roots, right @ vt[:, :rank].swapaxes(1, 2) * roots
    for _ in range(200):
        residuals = (lefts @ rights.swapaxes(1, 2)).reshape(count, -1) @ flat.T - y
        limits = np.quantile(abs(residuals), 0.8 / count, axis=1)[:, None]
        kept = np.where(abs(residuals) <= limits, residuals, 0) * (1.3 * count / samples)
        steps = (kept @ flat).reshape(count, rows, cols)
        left_steps = steps @ np.linalg.pinv(rights).swapaxes(1, 2)
        rights = rights - (np.linalg.pinv(lefts) @ steps).swapaxes(1, 2)
        lefts = lefts - left_steps
        if np.linalg.norm(left_steps) < 2e-9:  # Leaves an error just below 1e-8.
            break
    return lefts @ rights.swapaxes(1, 2)


def time_baseline(planted, out):
    """The seconds of the three stages alone; reading the designs as float64 is not counted."""
    designs = np.load(Path(planted, "A.npy"), mmap_mode="r").astype(float)
    start = time.perf_counter()
    found = recover(designs, np.load(Path(planted, "y.npy")), 3, 2)
    seconds = time.perf_counter() - start
    np.save(Path(out, "components.npy"), found)
    return seconds
