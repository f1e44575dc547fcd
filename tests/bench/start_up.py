"""What a small job costs: starting the command, and a fit of 150 rows in Python."""

import statistics
import subprocess
import tempfile
import time

import numpy as np

from command_line import PROGRAM, save_arrays
from mixsense import MixtureRegressor

RUNS = 200


def program(*command):
    return lambda: subprocess.run(command, check=True, capture_output=True)


def main():
    random = np.random.default_rng(0)
    x = random.normal(size=(150, 2))
    y = np.where(random.random(150) < 0.5, x @ [2, -1], 3 - x @ [1, 1]) + random.normal(0, 0.2, 150)
    with tempfile.TemporaryDirectory() as folder:
        save_arrays(folder, A=x, y=y)
        jobs = {"`true`, a program that does nothing": program("/bin/true"),
                "`mixsense --version`": program(PROGRAM, "--version"),
                "`mixsense fit`, K = 2": program(PROGRAM, "fit", folder, "--components=2"),
                "`MixtureRegressor(2).fit`": lambda: MixtureRegressor(2).fit(x, y)}
        seconds = {name: [] for name in jobs}
        for _ in range(RUNS):
            for name, job in jobs.items():
                start = time.perf_counter()
                job()
                seconds[name].append(time.perf_counter() - start)
    print("| Job | Median ms |\n|---|---|")
    for name, times in seconds.items():
        print(f"| {name} | {1000 * statistics.median(times):.1f} |")


if __name__ == "__main__":
    main()
