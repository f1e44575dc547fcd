"""Two ranks against one, and the bytes that cross the network. Needs root for its namespaces."""

import re
import statistics
import tempfile
import time
from pathlib import Path

from command_line import BUILD, Mixsense, worst_error
from ranks import TwoHosts, launched, mpirun

MODEL = ["--components", 3, "--rank", 2]
ROUNDS = 3
STEPS = (35, 45)  # Late enough that the work after the descent is the same for both.


def time_ranks(mixsense, label, flags):
    whole, fitting = {1: [], 2: []}, {1: [], 2: []}
    for _ in range(ROUNDS):
        for count in whole:
            begin = time.perf_counter()
            done = launched(mixsense, mpirun(count))("fit", "data", *flags, "--threads", 1,
                                                     "--out", "model")
            whole[count].append(time.perf_counter() - begin)
            fitting[count].append(float(re.search(r"fitted them in (\S+)", done.stderr)[1]))
    for part, times in [("the fit", fitting), ("the whole command", whole)]:
        one, two = map(statistics.median, times.values())
        print(f"{label}, {part}: {one:.2f} s on 1 rank, {two:.2f} s on 2, ratio {one / two:.2f}")
    print(f"  error {worst_error(mixsense.folder / 'model', mixsense.folder / 'data'):.0e}")


def traffic(mixsense, hosts, data, *flags):
    """The bytes on the cable, and the number of exchanges."""
    before = hosts.bytes_on_the_cable()
    done = launched(mixsense, hosts.mpirun())("fit", data, *MODEL, *flags, "--threads", 1,
                                              status=(0, 3))
    exchanges = re.search(r"([\d,]+) exchanges", done.stderr)[1].replace(",", "")
    return hosts.bytes_on_the_cable() - before, int(exchanges)


def main():
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        mixsense = Mixsense(folder)
        for data, count in [("data", 64_800), ("half", 32_400)]:
            mixsense("simulate", "--shape", "120x120", *MODEL, "--samples", count, "--out", data)
        time_ranks(mixsense, "Default method", MODEL)
        time_ranks(mixsense, "Paper's method", [*MODEL, "--method", "paper"])
        with TwoHosts(folder) as hosts:
            for data in ["data", "half"]:
                few, many = (traffic(mixsense, hosts, data, "--method", "paper",
                                     "--max-iterations", steps) for steps in STEPS)
                step = [(b - a) / (STEPS[1] - STEPS[0]) for a, b in zip(few, many)]
                whole = traffic(mixsense, hosts, data)
                print(f"{Path(folder, data, 'A.npy').stat().st_size:,} bytes of designs: a step of "
                      f"the paper's method {step[0]:,.0f} bytes in {step[1]:.0f} exchanges; a "
                      f"whole default fit {whole[0]:,} bytes in {whole[1]:,} exchanges")


if __name__ == "__main__":
    main()
