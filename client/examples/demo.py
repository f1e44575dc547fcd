"""Streams a planted problem through a server and recovers it: demo.py FOLDER_OF_THE_PROGRAMS"""

import itertools
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SAMPLES = 48_000
BATCH_ENDS = [6_000, 12_000, 24_000, SAMPLES]


def mixsense(*arguments: object, show: bool = True) -> str:
    words = ["mixsense", *map(str, arguments)]
    if show:
        print("$", *words, flush=True)
    return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout


def errors_against_the_truth() -> str:
    """Of the estimate in the folder "model", under the best pairing of components."""
    truth, found = np.load("planted/truth.npy"), np.load("model/components.npy")
    errors = min(
        ([np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(order, truth)]
         for order in itertools.permutations(found)), key=sum)
    return "  ".join(f"{error:.2e}" for error in errors)


def start_server() -> subprocess.Popen[bytes]:
    print("$ mixsense-server --data-dir store --listen 127.0.0.1:0 &", flush=True)
    log = Path("server.log")
    with log.open("w") as sink:
        server = subprocess.Popen(
            ["mixsense-server", "--data-dir", "store", "--listen", "127.0.0.1:0"], stderr=sink)
    while not (ready := re.search(r"listening on (\S+:\d+)", log.read_text())):
        if server.poll() is not None:
            sys.exit(log.read_text())
        time.sleep(0.05)
    os.environ["MIXSENSE_SERVER"] = ready[1]
    return server


def stream() -> None:
    designs, responses = np.load("planted/A.npy", mmap_mode="r"), np.load("planted/y.npy")
    print("\nThe running moments give an estimate after each batch, with no pass over the samples.")
    print("samples  status       relative error of each component")
    for begin, end in zip([0, *BATCH_ENDS], BATCH_ENDS):
        np.savez("batch.npz", A=designs[begin:end], y=responses[begin:end])
        subprocess.run(["mixsense", "ingest", "demo", "batch.npz"], check=True, capture_output=True)
        estimate = {"samples_used": 0, "version": 0}
        while estimate["samples_used"] < end:
            mixsense("watch", "demo", "--newer-than", estimate["version"], "--count", 1, show=False)
            estimate = json.loads(mixsense("get", "demo", "--json", "--out", "model", show=False))
        print(f"{end:7}  {estimate['status']}  {errors_against_the_truth()}", flush=True)
    print()


def main() -> None:
    os.environ["PATH"] = f"{Path(sys.argv[1]).resolve()}:{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        model = ["--shape", "40x40", "--components", 3, "--rank", 2]
        mixsense("simulate", *model, "--samples", SAMPLES, "--out", "planted")
        server = start_server()
        try:
            mixsense("create", "demo", *model, "--refresh", "off")
            stream()
            print(mixsense("refine", "demo", "--out", "model"))
            print("Relative errors against the truth:", errors_against_the_truth())
        finally:
            server.terminate()
            server.wait()


if __name__ == "__main__":
    main()
