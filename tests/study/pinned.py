"""A digest of the solver's results on fixed problems. Run it before and after a change that should
alter none of them, and compare. An argument names another `mixsense` program to run."""

import hashlib
import sys
import tempfile
from pathlib import Path

import command_line
from planted import HARD_CASES, Case, draw

CASES = HARD_CASES | {
    "Noise": Case(7200, noise=0.3),
    "Too few samples": Case(300, shape=(12, 12), noise=0.1),
    "Table": Case(400, shape=(3, 1), spectra=((1,), (1,)), noise=0.1),
    "Groups": Case(720, group_size=8),
    "Rank one": Case(9600, designs="rank_one", noise=0.1),
    "Entries": Case(16000, (200, 200), spectra=((1, 1),) * 2, designs="entry"),
}

if __name__ == "__main__":
    if sys.argv[1:]:
        command_line.PROGRAM = Path(sys.argv[1]).resolve()
    for name, case in CASES.items():
        problem = draw(case, 0)
        with tempfile.TemporaryDirectory() as folder:
            command_line.save_arrays(folder, **problem.arrays, y=problem.y)
            estimate = command_line.Mixsense(folder).json("fit", ".", "--out", "m", status=(0, 3))
            digest = hashlib.sha256(Path(folder, "m/components.npy").read_bytes()).hexdigest()
        print(f"{digest[:16]} {estimate['status']:20} {name}", flush=True)
