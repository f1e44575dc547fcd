"""Ratings and tracked points, real and planted, and how well a fit with no options does on them."""

import dataclasses
import io
import shutil
import subprocess

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

# R expressions for tables of row, column and rating.
R_RATINGS = {
    "MovieLens": ("dslabs", 'dslabs::movielens[c("userId", "movieId", "rating")]'),
    "Lecturers": ("lme4", 'lme4::InstEval[c("s", "d", "y")]'),
    "Personality": ("psych", "with(list(b = psych::bfi[1:25]), "
                             "na.omit(data.frame(c(row(b)), c(col(b)), unlist(b))))"),
}
NINETY_PERCENT = 1.645


@dataclasses.dataclass
class Ratings:
    index: np.ndarray
    y: np.ndarray
    held: np.ndarray  # Which are kept from the fit.

    def save(self, folder):
        for name, part in (("train.npz", ~self.held), ("held.npz", self.held)):
            np.savez(folder / name, index=self.index[part], y=self.y[part])

    def rmse(self, means):
        return np.sqrt(np.mean((means - self.y[self.held])**2))


def with_a_fifth_held(table, seed=None):
    """Every fifth row, or a random fifth."""
    index = np.stack([np.unique(table.iloc[:, side], return_inverse=True)[1] for side in (0, 1)], 1)
    count = len(table)
    held = np.arange(count) % 5 == 0 if seed is None else (
        np.random.default_rng(seed).random(count) < 0.2)
    return Ratings(index, table.iloc[:, 2].to_numpy(float), held)


def table_from_r(name):
    """None if R or the data's package is not installed."""
    package, expression = R_RATINGS[name]
    if not shutil.which("Rscript"):
        return None
    script = f'if (system.file(package = "{package}") != "") write.csv({expression}, row.names = F)'
    text = subprocess.run(["Rscript", "-e", script], stdout=subprocess.PIPE, check=True).stdout
    return pd.read_csv(io.BytesIO(text)) if text else None


def planted_ratings(shape, count, rank=10, noise=0.8, seed=0):
    """Half stars, from effects and factors of falling size. A few lines have most of them."""
    rng = np.random.default_rng(seed)
    chances = [rng.lognormal(0, spread, length) for spread, length in zip((1, 1.5), shape)]
    cells = np.empty(0, np.int64)
    while len(cells) < count:
        rows, cols = (rng.choice(len(p), count * 2 // 3, p=p / p.sum()) for p in chances)
        cells = np.union1d(cells, rows * shape[1] + cols)
    rows, cols = np.divmod(rng.permutation(cells)[:count], shape[1])
    y = 3.5 + 0.4 * rng.standard_normal(shape[0])[rows] + 0.4 * rng.standard_normal(shape[1])[cols]
    for size in 0.35 / np.sqrt(np.arange(1, rank + 1)):
        y += size * rng.standard_normal(shape[0])[rows] * rng.standard_normal(shape[1])[cols]
    y = np.clip(np.round(2 * (y + noise * rng.standard_normal(count))) / 2, 0.5, 5)
    return Ratings(np.c_[rows, cols], y, np.arange(count) % 5 == 0)


def score_ratings(command, ratings, *flags):
    """The estimate, with the held ratings' `rmse` and the share `within` the 90% interval."""
    ratings.save(command.folder)
    estimate = command.json("fit", "train.npz", "--out", "model", *flags, status=(0, 3))
    table = pd.read_csv(io.StringIO(command("predict", "model", "held.npz").stdout))
    within = abs(table["mean"] - ratings.y[ratings.held]) < NINETY_PERCENT * table["sd"]
    return estimate | dict(rmse=ratings.rmse(table["mean"]), within=within.mean())


def sequences(folder):
    """The tracks (two rows for each frame) and each point's body."""
    with np.load(folder / "hopkins.npz") as data:
        names = [key.removesuffix(".labels") for key in data if key.endswith(".labels")]
        return [(data[name + ".tracks"].astype(float), data[name + ".labels"]) for name in names]


def save_tracks(path, tracks, missing, seed=0):
    """As entries whose groups are the columns. Returns each entry's column."""
    seen = np.random.default_rng(seed).random((len(tracks) // 2, tracks.shape[1])) >= missing
    index = np.argwhere(np.repeat(seen, 2, axis=0))
    np.savez(path, index=index, y=tracks[tuple(index.T)], groups=index[:, 1])
    return index[:, 1]


def misassigned(model, lines, labels):
    """The share of the lines that a model folder puts with the wrong component."""
    found = np.zeros(len(labels), int)
    found[lines] = np.load(model / "responsibilities.npy").argmax(1)
    counts = pd.crosstab(found, labels).to_numpy()
    return 1 - counts[linear_sum_assignment(counts, maximize=True)].sum() / len(labels)


def two_photographs(step=5):
    """Grey, with every `step`th pixel, from 0 to 1."""
    from sklearn.datasets import load_sample_images
    return np.array([image[::step, ::step].mean(2) / 255 for image in load_sample_images().images])
