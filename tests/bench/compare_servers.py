"""Ingestion and polling on this build's server and on another, in turns, with the same clients."""

import argparse
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from command_line import BUILD, Mixsense
from group_commit import rate
from raw_client import Planted, RawClient
from server_process import Server
from upload import seconds_of

POLLS = 500


def poll(client, goes_on):
    """The median and the 99th percentile, in milliseconds."""
    times = []
    while goes_on(len(times)):
        time.sleep(0.001)
        begin = time.perf_counter()
        client.estimate("scans")
        times.append(1000 * (time.perf_counter() - begin))
    return np.quantile(times, [0.5, 0.99])


def measure(program, data):
    size = (data / "A.npy").stat().st_size
    with tempfile.TemporaryDirectory(dir=data.parent) as store, \
            Server(store, program=program) as server:
        client, mixsense = RawClient(server), Mixsense(data, MIXSENSE_SERVER=server.address)
        client.create("scans", (20, 20))
        client.ingest("scans", *Planted((20, 20), 3).draw(3000))
        client.refine("scans", components=3)
        server.wait_until_idle(0.1)
        figures = {"GetEstimate when idle, median ms": poll(client, lambda done: done < POLLS)[0],
                   "small batches a second, 1 client": rate(server, 1),
                   "small batches a second, 32 clients": rate(server, 32),
                   "upload, MB/s": size / 1e6 / seconds_of(size, mixsense, "ingest", "bulk", data)}
        mixsense("delete", "bulk")
        with ThreadPoolExecutor(1) as pool:
            upload = pool.submit(mixsense, "ingest", "bulk", data)
            median, slow = poll(client, lambda done: not (done and upload.done()))
        upload.result()
        server.kill()
    return figures | {"GetEstimate during an upload, median ms": median,
                      "GetEstimate during an upload, 99th percentile": slow}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="another build's mixsense-server")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        data = Path(folder, "data").resolve()
        Mixsense(folder)("simulate", "--shape", "120x120", "--samples", 10_000, "--out", data)
        programs = ["mixsense-server", options.other.resolve()]
        rounds = [[measure(program, data) for program in programs] for _ in range(options.rounds)]
    print(f"{'':46}{'this':>9}{'other':>9}  the ratio in each round")
    for name in rounds[0][0]:
        medians = (statistics.median(one[name] for one in side) for side in zip(*rounds))
        print(f"{name:46}" + "".join(f"{median:9.2f}" for median in medians),
              *(f" {own[name] / other[name]:.2f}" for own, other in rounds))


if __name__ == "__main__":
    main()
