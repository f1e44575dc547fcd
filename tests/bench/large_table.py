"""100,000 rows, 20 features, 3 components: the whole `mixsense fit` against one flexmix start."""
# Packages: r-cran-flexmix

import argparse
import random
import tempfile
from pathlib import Path

import numpy as np
from r_peers import time_fit, time_peer

from command_line import Mixsense

ROWS, FEATURES, WEIGHTS = 100_000, 20, [0.5, 0.3, 0.2]


def write_table(path, noise, seed):
    draw = np.random.default_rng(seed)
    x = draw.normal(size=(ROWS, FEATURES))
    labels = draw.choice(len(WEIGHTS), ROWS, p=WEIGHTS)
    slopes, intercepts = draw.normal(size=(len(WEIGHTS), FEATURES)), draw.normal(size=len(WEIGHTS))
    y = intercepts[labels] + np.sum(x * slopes[labels], axis=1) + noise * draw.normal(size=ROWS)
    header = ",".join([f"x{column}" for column in range(FEATURES)] + ["y"])
    np.savetxt(path, np.c_[x, y], fmt="%.8g", delimiter=",", header=header, comments="")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--noise", type=float, nargs="+", default=[0.1, 0.5, 2.0])
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    options = parser.parse_args()
    print(f"Seed {options.seed}; mixsense's time is the median of 5 runs.")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for noise in options.noise:
            write_table(path, noise, options.seed)
            runs = sorted(time_fit(Mixsense(folder), path, "y", 3, 0) for _ in range(5))
            seconds, likelihood, split = runs[2]
            peer_seconds, peer_likelihood = time_peer("flexmix", path, "y", 3, 1, options.seed)
            print(f"Noise {noise}: flexmix {peer_seconds:.2f} s, mixsense {seconds:.3f} s, "
                  f"{peer_seconds / seconds:.0f} times faster; log-likelihood "
                  f"{likelihood:.3f} against {peer_likelihood:.3f}. {split}", flush=True)


if __name__ == "__main__":
    main()
