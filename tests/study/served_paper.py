"""The paper's experiment through a server, with the paper's method: the error against the truth."""

import argparse
import random
import sys
import tempfile
from pathlib import Path

from command_line import BUILD, Mixsense, worst_error
from server_process import Server

PROMISED_ERROR = 1e-8


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    seed = parser.parse_args().seed
    model = ["--components", 3, "--rank", 2]
    with tempfile.TemporaryDirectory(dir=BUILD) as folder, Server(Path(folder, "store")) as server:
        mixsense = Mixsense(folder, MIXSENSE_SERVER=server.address)
        for command in [
                ["simulate", "--shape", "120x120", *model, "--samples", 64_800, "--seed", seed,
                 "--out", "data"],
                ["ingest", "scans", "data"],
                ["refine", "scans", "--method", "paper", *model, "--out", "model"]]:
            done = mixsense(*command)
            print("$ mixsense", *command, "\n" + done.stdout + done.stderr, flush=True)
        error = worst_error(Path(folder, "model"), Path(folder, "data"))
    print(f"Largest relative error: {error:.2e}")
    return 0 if error <= PROMISED_ERROR else 1


if __name__ == "__main__":
    sys.exit(main())
