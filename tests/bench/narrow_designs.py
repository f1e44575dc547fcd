"""Designs of uint8, int8 and float16 against the same values as float32: fit, ingest and store."""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

import mixsense as python_client
from command_line import BUILD, Mixsense
from raw_client import Planted
from server_process import Server
from upload import seconds_of

DRAWS = {
    "uint8": lambda random, shape: random.integers(256, size=shape, dtype="u1"),
    "int8": lambda random, shape: random.integers(2, size=shape, dtype="i1") * 2 - 1,
    "float16": lambda random, shape: random.standard_normal(shape, "f4").astype("f2"),
}


def save_both(folder, name, count, side):
    """Three matrices of rank 2, seen through noise of a tenth of the signal."""
    planted = Planted((side, side), components=3)
    designs = DRAWS[name](planted.random, (count, side, side))
    floats = designs.astype("f4")
    exact = floats.reshape(count, -1) @ np.reshape(planted.truths, (3, -1)).T.astype("f4")
    exact -= exact.mean(axis=0)
    y = exact[np.arange(count), planted.random.integers(3, size=count)].astype(float)
    y += 0.1 * y.std() * planted.random.normal(size=count)
    for part, array in [("narrow", designs), ("wide", floats)]:
        (folder / part).mkdir()
        np.save(folder / part / "A.npy", array)
        np.save(folder / part / "y.npy", y)


def measure(data):
    """Seconds to fit, to ingest by the command and from Python; the store's size in data."""
    designs, y = np.load(data / "A.npy", mmap_mode="r"), np.load(data / "y.npy")
    begin = time.perf_counter()
    Mixsense(data)("fit", data)
    figures = [time.perf_counter() - begin]
    with tempfile.TemporaryDirectory(dir=data.parent) as store, Server(store) as server, \
            python_client.Client(server.address, progress=False) as client:
        command = Mixsense(data, MIXSENSE_SERVER=server.address)
        client.create("d", designs.shape[1:], refresh=False)
        figures.append(seconds_of(designs.nbytes, command, "ingest", "d", data))
        stored = sum(file.stat().st_size for file in Path(store).rglob("*") if file.is_file())
        client.delete("d")
        client.create("e", designs.shape[1:], refresh=False)
        figures.append(seconds_of(designs.nbytes, client.ingest, "e", designs, y))
    return *figures, stored / (designs.nbytes + y.nbytes)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20_000)
    parser.add_argument("--side", type=int, default=120)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--types", nargs="+", choices=DRAWS, default=list(DRAWS))
    options = parser.parse_args()
    for name in options.types:
        with tempfile.TemporaryDirectory(dir=BUILD) as folder:
            save_both(Path(folder), name, options.samples, options.side)
            rounds = [[measure(Path(folder, part).resolve()) for part in ["narrow", "wide"]]
                      for _ in range(options.rounds)]
        narrow, wide = ([statistics.median(values) for values in zip(*side)]
                        for side in zip(*rounds))
        print(f"{name}: the store is {narrow[3]:.3f} times the data")
        for index, work in enumerate(["fit", "mixsense ingest", "Python's ingest"]):
            print(f"  {work}: {narrow[index]:.2f} s against {wide[index]:.2f} s as float32, "
                  f"{wide[index] / narrow[index]:.2f} times as fast", flush=True)


if __name__ == "__main__":
    main()
