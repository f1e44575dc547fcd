"""Two lines through three real tables: mixsense beside R's flexmix and mixtools."""
# Packages: r-cran-flexmix r-cran-mixtools

import statistics
import sys

from r_peers import time_fit, time_peer

from command_line import REAL_DATA, Mixsense

TABLES = [("tone.csv", "tuned"), ("ethanol.csv", "Equivalence"), ("fish.csv", "Weight")]
SEEDS = range(1, 4)


def report(file, method, runs):
    seconds, likelihoods = [run[0] for run in runs], [run[1] for run in runs]
    print(f"| {file} | {method} | {1000 * statistics.median(seconds):.0f} "
          f"| {min(likelihoods):.2f} | {max(likelihoods):.2f} |", flush=True)


def main():
    if not REAL_DATA.is_dir():
        sys.exit("Set MIXSENSE_DATA to a folder with tone.csv, ethanol.csv and fish.csv.")
    print("| Table | Fit | Median ms | Lowest log-likelihood | Highest |\n|---|---|---|---|---|")
    for file, response in TABLES:
        path = REAL_DATA / file
        report(file, "mixsense", [time_fit(Mixsense("."), path, response, 2, s) for s in SEEDS])
        for peer in ["flexmix", "mixtools"]:
            for starts in [1, 50]:
                report(file, f"{peer}, best of {starts}",
                       [time_peer(peer, path, response, 2, starts, seed) for seed in SEEDS])


if __name__ == "__main__":
    main()
