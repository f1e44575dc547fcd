"""Large problems through a server with default settings: time, error and peak memory.

Usage: ./run bench large_models [wide|many|capped ...]

"capped" is the paper's experiment on a server that may allocate an eighth of the dataset's size,
refined after a restart with none of the samples in the page cache.
"""

import os
import sys
import tempfile
import threading
import time
from pathlib import Path

from command_line import BUILD, Mixsense, worst_error
from server_process import Server

# Side, components, rank, samples.
CASES = {"wide": (256, 3, 2, 15_000), "many": (60, 8, 5, 100_000), "capped": (120, 3, 2, 64_800)}


def evict(folder):
    for path in folder.rglob("*.segment"):
        with open(path, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def watch_memory(server, peaks, done):
    while not done.wait(0.01):
        try:
            peaks.append(server.status("RssAnon"))
        except (OSError, TypeError):  # It is restarting.
            pass


def timed(action, *arguments):
    begin = time.perf_counter()
    action(*arguments)
    return time.perf_counter() - begin


def run(name, folder):
    side, components, rank, samples = CASES[name]
    size = 4 * side * side * samples
    model = ["--components", components, "--rank", rank]
    cap = ["prlimit", f"--data={size // 8}"] if name == "capped" else []
    with Server(folder / "store", prefix=cap) as server:
        mixsense = Mixsense(folder, MIXSENSE_SERVER=server.address)
        mixsense("simulate", "--shape", f"{side}x{side}", *model, "--samples", samples,
                 "--out", "data")
        os.sync()
        peaks, done = [], threading.Event()
        threading.Thread(target=watch_memory, args=(server, peaks, done), daemon=True).start()
        mixsense("create", "d", "--shape", f"{side}x{side}", *model)
        ingest = timed(mixsense, "ingest", "d", "data")
        if cap:
            server.stop()
            evict(server.data_dir)
            print(f"{name}: restart {timed(server.start):.2f} s")
        refine = timed(mixsense, "refine", "d", "--out", "model")
        done.set()
    print(f"{name}: {side}x{side}, K = {components}, rank {rank}, {size / 1e9:.1f} GB: "
          f"ingest {ingest:.1f} s, refine {refine:.1f} s, "
          f"error {worst_error(folder / 'model', folder / 'data'):.0e}, "
          f"peak memory beyond the mapped samples {max(peaks) / 1024:.0f} MiB")


if __name__ == "__main__":
    for case in sys.argv[1:] or CASES:
        with tempfile.TemporaryDirectory(dir=BUILD) as scratch:
            run(case, Path(scratch))
