"""Seeded histories of requests under I/O faults, kills and power cuts: tests/server/crash_test.cc.

Usage: ./run study crashes [--rounds N] [--first-seed S]
"""

import argparse
import os
import subprocess
import sys

from server_process import BIN


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds = f"{arguments.first_seed}:{arguments.first_seed + arguments.rounds}"
    # The disk is simulated, so a real one would only add time.
    folder = {"TEST_TMPDIR": "/dev/shm/"} if os.access("/dev/shm", os.W_OK) else {}
    sys.exit(subprocess.call(
        [BIN.parent / "tests/server_test", "--gtest_filter=Crashes.*", "--gtest_brief=1"],
        env={**os.environ, **folder, "MIXSENSE_CRASH_ROUNDS": seeds}))


if __name__ == "__main__":
    main()
