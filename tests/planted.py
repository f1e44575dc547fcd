"""Planted problems drawn with NumPy, independently of the product, and the errors of a fit."""

import dataclasses
import functools
import gzip
import itertools
from pathlib import Path

import numpy as np

FASHION_IMAGES = Path("/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz")


@dataclasses.dataclass(frozen=True)
class Case:
    """Unless a field says otherwise: 40 x 40, three matrices of rank 2, Gaussian designs."""

    samples: int
    shape: tuple = (40, 40)
    spectra: tuple = ((1, 1),) * 3
    weights: tuple = ()
    noise: object = 0.0  # One level, or one for each component.
    intercepts: tuple = ()
    matrices: str = "random"  # Or "opposite", "shared", "photographs".
    designs: str = "gaussian"  # Or "signs", "correlated", "images", "rank_one", "entry".
    outliers: float = 0.0
    group_size: int = 0
    family: str = "gaussian"  # Or "binomial", "poisson".
    trials: int = 1

    def but(self, **changes):
        return dataclasses.replace(self, **changes)


HARD_CASES = {
    "Weights 0.8, 0.15, 0.05": Case(12000, weights=(0.8, 0.15, 0.05)),
    "Sizes 1 : 3 : 10": Case(7200, spectra=((1, 1), (3, 3), (10, 10))),
    "M and -M": Case(12000, spectra=((1, 1),) * 2, matrices="opposite"),
    "Shared row and column spaces": Case(7200, matrices="shared"),
    "Singular values 1, 0.1, 0.01": Case(10800, spectra=((1, 0.1, 0.01),) * 3),
    "K = 6": Case(14400, spectra=((1, 1),) * 6),
    "24 x 60, ranks 1, 2, 4": Case(9000, shape=(24, 60), spectra=((1,), (1, 1), (1, 1, 1, 1))),
    "Designs of +-1": Case(7200, designs="signs"),
    "Correlated designs, intercepts": Case(7200, designs="correlated", intercepts=(-2, 0, 5)),
    "5% gross outliers": Case(7200, outliers=0.05),
    "Fashion-MNIST designs": Case(20000, shape=(28, 28), designs="images"),
}


def family_case(family, count, norm, **fields):
    return Case(8000, (20, 20), ((norm / 2 ** 0.5,) * 2,) * count, family=family, **fields)


FAMILY_CASES = {
    "Yes or no, K = 1": family_case("binomial", 1, 3),
    "Yes or no in groups of 8, K = 2": family_case("binomial", 2, 3, group_size=8),
    "Successes out of 10, K = 2": family_case("binomial", 2, 2, trials=10),
    "Counts, K = 2": family_case("poisson", 2, 0.7, intercepts=(2, 2)),
}


def photograph_case(side, count, samples_each):
    return Case(count * samples_each, (side, side), ((1,),) * count, noise=0.02,
                matrices="photographs")


def photographs(shape, rng):
    """Random crops of three photographs from Debian's packages, in grey and of norm 1."""
    from matplotlib.cbook import get_sample_data
    from PIL import Image
    from sklearn.datasets import load_sample_images
    whole = [*map(Image.fromarray, load_sample_images().images),
             Image.open(get_sample_data("grace_hopper.jpg"))]
    for place in rng.permutation(len(whole)):
        margins = rng.integers(0, 80, 4) * [1, 1, -1, -1] + [0, 0, *whole[place].size]
        grey = np.array(whole[place].convert("L").crop(margins).resize(shape[::-1]), float)
        yield grey / np.linalg.norm(grey)


@functools.cache
def fashion_images():
    return np.frombuffer(gzip.decompress(FASHION_IMAGES.read_bytes()), np.uint8, offset=16)


def basis(rng, size, rank):
    orthonormal, triangle = np.linalg.qr(rng.standard_normal((size, rank)))
    return orthonormal * np.sign(np.diag(triangle))


def draw_matrices(case, rng):
    rows, cols = case.shape
    if case.matrices == "photographs":
        return np.array(list(photographs(case.shape, rng))[:len(case.spectra)])
    matrices = [basis(rng, rows, len(values)) * values @ basis(rng, cols, len(values)).T
                for values in case.spectra]
    if case.matrices == "opposite":
        return np.array([matrices[0], -matrices[0]])
    if case.matrices == "shared":
        left, right = basis(rng, rows, 2), basis(rng, cols, 2)
        while True:
            cores = [basis(rng, 2, 2) for _ in case.spectra]
            if all(np.linalg.norm(a - b) >= 0.5 for a, b in itertools.combinations(cores, 2)):
                return np.array([left @ core @ right.T for core in cores])
    return np.array(matrices)


def draw_designs(case, rng):
    size = (case.samples, *case.shape)
    if case.designs == "images":
        images = fashion_images().reshape(-1, 28, 28)
        return images[rng.choice(len(images), case.samples, replace=False)] / np.float32(255)
    if case.designs == "signs":
        return rng.integers(0, 2, size, np.int8) * np.float32(2) - 1
    designs = rng.standard_normal(size, np.float32)
    if case.designs == "correlated":
        left, right = (
            np.linalg.cholesky(0.8 ** abs(np.subtract.outer(range(n), range(n)))).astype(np.float32)
            for n in case.shape)
        return left @ designs @ right.T + 3
    return designs


def draw_products(case, truth, rng):
    """The designs' arrays by their names in an input folder, and the N x K inner products."""
    if case.designs == "rank_one":
        u, v = (rng.standard_normal((case.samples, side), np.float32) for side in case.shape)
        return dict(u=u, v=v), ((u @ truth) * v).sum(axis=2).T
    if case.designs == "entry":
        rows, cols = np.divmod(rng.choice(truth[0].size, case.samples, replace=False),
                               case.shape[1])
        return dict(index=np.c_[rows, cols]), truth[:, rows, cols].T
    designs, flat = draw_designs(case, rng), truth.reshape(len(truth), -1).T
    blocks = np.array_split(designs, case.samples // 64 + 1)
    return dict(A=designs), np.concatenate([block.reshape(len(block), -1).astype(float) @ flat
                                            for block in blocks])


@dataclasses.dataclass
class Problem:
    arrays: dict  # All of an input folder but y.
    y: np.ndarray
    truth: np.ndarray
    labels: np.ndarray

    @property
    def A(self):
        return self.arrays["A"]


def draw(case, seed):
    rng = np.random.default_rng(seed)
    truth = draw_matrices(case, rng)
    if case.designs == "entry":  # So that responses are as large as with the other kinds.
        truth *= np.sqrt(truth[0].size)
    arrays, products = draw_products(case, truth, rng)
    count = len(truth)
    labels = rng.choice(count, case.samples, p=case.weights or None)
    if case.group_size:
        arrays["groups"] = np.arange(case.samples) // case.group_size
        labels = labels[arrays["groups"]]
    y = products[np.arange(case.samples), labels] + np.array(case.intercepts or [0] * count)[labels]
    y += np.broadcast_to(case.noise, count)[labels] * rng.standard_normal(case.samples)
    if case.family == "poisson":
        y = rng.poisson(np.exp(y)).astype(float)
    if case.family == "binomial":
        y = rng.binomial(case.trials, 1 / (1 + np.exp(-y))).astype(float)
    if case.trials > 1:
        arrays["trials"] = np.full(case.samples, float(case.trials))
    replaced = rng.random(case.samples) < case.outliers
    y[replaced] = 50 * rng.standard_normal(replaced.sum())
    return Problem(arrays, y, truth, labels)


def pair_up(found, truth):
    """For each found matrix, its partner's place in `truth` and its relative error against it.

    Nearest pairs go first; a matrix left without a partner is held against the nearest.
    """
    errors = np.array([[np.linalg.norm(a - b) / np.linalg.norm(b) for b in truth] for a in found])
    partners, open_pairs = errors.argmin(1), errors.copy()
    for _ in range(min(errors.shape)):
        row, column = np.unravel_index(open_pairs.argmin(), errors.shape)
        partners[row] = column
        open_pairs[row], open_pairs[:, column] = np.inf, np.inf
    return partners, errors[np.arange(len(found)), partners]
