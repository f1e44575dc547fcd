"""The large rank-one and entry problems through a server: large_designs.py [rank_one|entry]."""

import sys
import tempfile
import time
from pathlib import Path

from command_line import BUILD, Mixsense, worst_error
from raw_client import RawClient
from server_process import Server

# The shape, the samples and K.
CASES = {"rank_one": ("1000x1000", 240_000, 3), "entry": ("5000x5000", 2_000_000, 2)}


def timed(label, action, *arguments, **options):
    begin = time.perf_counter()
    action(*arguments, **options)
    print(f"  {label}: {time.perf_counter() - begin:.1f} s", flush=True)


def serve(kind, shape, count, components):
    print(f"{kind}, {shape}, {count:,} samples")
    model = ["--components", components, "--rank", 2]
    with tempfile.TemporaryDirectory(dir=BUILD) as folder, Server(Path(folder, "store")) as server:
        mixsense = Mixsense(folder, MIXSENSE_SERVER=server.address)
        timed("simulate", mixsense, "simulate", "--kind", kind, "--shape", shape, *model,
              "--samples", count, "--out", "data")
        mixsense("create", "d", "--kind", kind, "--shape", shape, "--refresh", "off")
        timed("ingest", mixsense, "ingest", "d", "data")
        timed("moments", RawClient(server).GetMoments, dataset="datasets/d")
        timed("refine", mixsense, "refine", "d", *model, "--out", "model")
        timed("predict", mixsense, "predict", "model", "data", "--out", "means.npy")
        print(f"  error {worst_error(Path(folder, 'model'), Path(folder, 'data')):.0e}, "
              f"the server's peak {server.status('VmHWM') / 2**20:.2f} GiB")


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        serve(name, *CASES[name])
