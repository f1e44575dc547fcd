"""The whole `mixsense ingest` of the paper's experiment, against plain synced writes and Python."""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import mixsense as python_client
from command_line import BUILD, Mixsense
from server_process import Server

PIECE_BYTES = 8 << 20


def write_plainly(source, target):
    """Copies a cached file, with one sync at the end: the least that a durable copy must do."""
    data = np.memmap(source, mode="r").data
    with open(target, "wb", buffering=0) as file:
        for begin in range(0, len(data), PIECE_BYTES):
            file.write(data[begin:begin + PIECE_BYTES])
        os.fdatasync(file.fileno())


def send_from_python(address, data):
    with python_client.Client(address) as client:
        client.ingest("scans", np.load(data / "A.npy", mmap_mode="r"), np.load(data / "y.npy"))


def seconds_of(size, action, *arguments):
    os.sync()
    # A virtual machine may hand free memory back to its host, and then pays for touching it again.
    # That would be most of what is timed, and whichever way ran first would pay the most.
    np.ones(size, np.uint8)
    begin = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - begin


def measure(way, data, size):
    with tempfile.TemporaryDirectory(dir=data.parent) as folder:
        if way == "plain":
            return seconds_of(size, write_plainly, data / "A.npy", Path(folder, "copy"))
        with Server(Path(folder, "store")) as server:
            if way == "python":
                return seconds_of(size, send_from_python, server.address, data)
            return seconds_of(size, Mixsense(folder, MIXSENSE_SERVER=server.address),
                              "ingest", "scans", data)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=64_800)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--folder", default=BUILD, help="on the disk to measure")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        data = Path(folder, "data").resolve()
        Mixsense(folder)("simulate", "--shape", "120x120", "--samples", options.samples,
                         "--out", data)
        size = (data / "A.npy").stat().st_size
        rates = {"plain": [], "command": [], "python": []}
        for _ in range(options.rounds):
            for way, seen in rates.items():
                seen.append(size / measure(way, data, size) / 1e6)
    for way, seen in rates.items():
        print(f"{way:8}", *(f"{rate:6.0f}" for rate in seen), "MB/s")
    plain, command, python = map(statistics.median, rates.values())
    print(f"mixsense ingest: {command / plain:.0%} of plain synced writes")
    print(f"Python client: {python / command:.0%} of mixsense ingest")


if __name__ == "__main__":
    main()
