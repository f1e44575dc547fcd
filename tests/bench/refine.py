"""The paper's experiment: the whole `mixsense refine` against the whole `mixsense fit`."""

import statistics
import tempfile
import time
from pathlib import Path

from command_line import BUILD, Mixsense, worst_error
from raw_client import RawClient
from server_process import Server

MODEL = ["--components", 3, "--rank", 2]
ROUNDS = 5


def main():
    with tempfile.TemporaryDirectory(dir=BUILD) as folder, Server(Path(folder, "store")) as server:
        mixsense = Mixsense(folder, MIXSENSE_SERVER=server.address)
        mixsense("simulate", "--shape", "120x120", *MODEL, "--samples", 64_800, "--out", "data")
        client = RawClient(server)
        client.create("scans", (120, 120))
        mixsense("ingest", "scans", "data")
        server.wait_until_idle()
        for label, flags in (("K and rank given", MODEL), ("nothing given", [])):
            times = {"fit": [], "refine": []}
            for _ in range(ROUNDS):
                for command, source in (("fit", "data"), ("refine", "scans")):
                    begin = time.perf_counter()
                    mixsense(command, source, *flags, "--out", command)
                    times[command].append(time.perf_counter() - begin)
            fit, refine = map(statistics.median, times.values())
            error = worst_error(Path(folder, "refine"), Path(folder, "data"))
            print(f"{label}: fit {fit:.2f} s, refine {refine:.2f} s, ratio {refine / fit:.2f}, "
                  f"error {error:.0e}")


if __name__ == "__main__":
    main()
