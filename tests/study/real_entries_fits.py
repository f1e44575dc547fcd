"""Entry designs on real data: ratings, tracked points, and photographs with holes or mixed."""
# Packages: r-cran-dslabs r-cran-lme4 r-cran-psych

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from command_line import REAL_DATA, Mixsense
from fitting import fit_arrays, true_errors
from real_entries import (R_RATINGS, misassigned, save_tracks, score_ratings, sequences,
                          table_from_r, two_photographs, with_a_fifth_held)
from trials import run_study, table


def ratings(_):
    row = table("Ratings", "Held out", "Status", "Rank", "RMSE", "Within the 90% interval")
    tables = {name: table_from_r(name) for name in R_RATINGS}
    if REAL_DATA.is_dir():
        tables["Jester"] = pd.read_csv(REAL_DATA / "jester.csv")
    for name, data in tables.items():
        # Jester is sorted, so every fifth row would be whole jokes.
        for seed in [None, 0] if name == "MovieLens" else [0]:
            with tempfile.TemporaryDirectory() as folder:
                fit = score_ratings(Mixsense(folder), with_a_fifth_held(data, seed))
            row(name, "Every fifth" if seed is None else "A random fifth", fit["status"],
                [component["rank"] for component in fit["components"]], f"{fit['rmse']:.4f}",
                f"{fit['within']:.1%}")


def tracks(_):
    row = table("Missing", "Misassigned: mean", "Median", "CONVERGED", "Seconds: median (longest)")
    for missing in (0, 0.3):
        results = []
        for positions, labels in sequences(REAL_DATA):
            with tempfile.TemporaryDirectory() as folder:
                columns = save_tracks(Path(folder, "tracks.npz"), positions, missing)
                start = time.perf_counter()
                fit = Mixsense(folder).json("fit", "tracks.npz", "--components", labels.max() + 1,
                                            "--rank", 4, "--out", "model", status=(0, 3))
                results.append((time.perf_counter() - start, fit["status"] == "CONVERGED",
                                misassigned(Path(folder, "model"), columns, labels)))
        seconds, converged, wrong = np.transpose(results)
        row(f"{missing:.0%}", f"{wrong.mean():.1%}", f"{np.median(wrong):.1%}",
            f"{converged.sum():.0f}/{len(results)}",
            f"{np.median(seconds):.2f} ({seconds.max():.2f})")


def photographs(seeds):
    row = table("Pixels", "Flags", "Status", "Ranks", "True error", "Stated")
    pictures, rng = two_photographs(), np.random.default_rng(seeds(1))
    everywhere = np.argwhere(np.ones(pictures.shape[1:]))
    half = rng.permutation(everywhere)[::2]
    for name, truth, index, flags in (
        ("Half of china.jpg", pictures[:1], half, ()),
        ("Half of flower.jpg", pictures[1:], half, ()),
        ("Each from one of the two", pictures, everywhere, ()),
        ("Each from one of the two", pictures, everywhere, ("--components", "2")),
    ):
        y = truth[(rng.integers(len(truth), size=len(index)), *index.T)]
        fit = fit_arrays(dict(index=index, y=y), "--no-intercept", *flags)
        row(name, " ".join(flags), fit["status"], [each["rank"] for each in fit["components"]],
            true_errors(fit, truth).round(3),
            np.round([each["relative_error"] for each in fit["components"]], 3))


if __name__ == "__main__":
    run_study(__doc__, ratings, tracks, photographs)
