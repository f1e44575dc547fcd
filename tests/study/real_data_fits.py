"""Fits of the real data in MIXSENSE_DATA: optima over many seeds, and held-out errors."""

import secrets
import sys
import tempfile

from command_line import REAL_DATA, Mixsense
from real_data import TWO_LINES, eeg_rmse, serology_rmse

SEEDS = 50


def main():
    if not REAL_DATA.is_dir():
        sys.exit("Set MIXSENSE_DATA to the folder of real data; docs/accuracy.md lists its files.")
    first = secrets.randbelow(10**9)
    print(f"Seeds from {first}.")
    with tempfile.TemporaryDirectory() as folder:
        command = Mixsense(folder)
        for file, response, optimum in TWO_LINES:
            fits = [command.json("fit", REAL_DATA / file, "--response", response, "--components", 2,
                                 "--seed", seed) for seed in range(first, first + SEEDS)]
            found = [fit["log_likelihood"] for fit in fits]
            reached = sum(fit["log_likelihood"] >= optimum and fit["outlier_fraction"] == 0
                          for fit in fits)
            print(f"{file}: {reached} of {SEEDS} seeds reach {optimum}; log-likelihood from "
                  f"{min(found):.3f} to {max(found):.3f}")
        print(f"serology: five-fold RMSE {serology_rmse(command, REAL_DATA):.3f}")
        print(f"eeg: five-fold RMSE {eeg_rmse(command, REAL_DATA):.3f}")


if __name__ == "__main__":
    main()
