"""Fits arrays with the real command, and holds the result against the truth."""

import tempfile
from pathlib import Path

import numpy as np
from command_line import Mixsense, save_arrays
from planted import pair_up


def fit_arrays(arrays, *flags):
    """The estimate, which gains its `matrices` and the `codes` of its findings."""
    with tempfile.TemporaryDirectory() as folder:
        save_arrays(folder, **arrays)
        estimate = Mixsense(folder).json("fit", ".", "--out", "model", *flags, status=(0, 3))
        estimate["matrices"] = np.load(Path(folder, "model", "components.npy"))
    estimate["codes"] = [finding["code"] for finding in estimate["findings"]]
    return estimate


def true_errors(estimate, truth):
    return pair_up(estimate["matrices"].reshape(-1, *truth.shape[1:]), truth)[1]


def understatement(estimate, truth):
    """The largest true error over the stated one; 0 for a fit that claims nothing."""
    stated = [component["relative_error"] for component in estimate["components"]]
    return max(true_errors(estimate, truth) / stated) * (estimate["status"] == "CONVERGED")


def named_samples(estimate, code):
    return [sample for finding in estimate["findings"] if finding["code"] == code
            for span in finding["samples"] for sample in range(span["begin"], span["end"])]
