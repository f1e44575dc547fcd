"""Tables whose rows come in groups: mixsense's likelihood beside the best of flexmix's starts."""
# Packages: r-cran-flexmix

import secrets
import tempfile
from pathlib import Path

import numpy as np
from r_peers import time_fit, time_peer

from command_line import Mixsense

GROUPS, LARGEST_GROUP, FEATURES, COMPONENTS, NOISE = 200, 8, 4, 3, 1.0
TABLES, STARTS = 10, 20


def write_table(path, seed):
    draw = np.random.default_rng(seed)
    group = np.repeat(np.arange(GROUPS), draw.integers(1, LARGEST_GROUP + 1, GROUPS))
    x, labels = draw.normal(size=(len(group), FEATURES)), draw.choice(COMPONENTS, GROUPS)[group]
    y = np.sum(x * draw.normal(size=(COMPONENTS, FEATURES))[labels], axis=1)
    y += NOISE * draw.normal(size=len(y))
    header = ",".join([*(f"x{column}" for column in range(FEATURES)), "y", "task"])
    np.savetxt(path, np.c_[x, y, group], fmt="%.8g", delimiter=",", header=header, comments="")


def main():
    first = secrets.randbelow(10**6)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for seed in range(first, first + TABLES):
            write_table(path, seed)
            own = time_fit(Mixsense(folder), path, "y", COMPONENTS, seed, "--group", "task")[1]
            peer = time_peer("flexmix", path, "y", COMPONENTS, STARTS, seed, group="task")[1]
            print(f"Seed {seed}: log-likelihood {own:.3f}, flexmix {peer:.3f}, "
                  f"ahead by {own - peer:.3f}", flush=True)


if __name__ == "__main__":
    main()
