"""GetEstimate's latency on an idle server, and while a refinement and an ingest run."""

import os
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from command_line import BUILD, Mixsense
from raw_client import Planted, RawClient
from server_process import Server

POLLS = 2000
MOST_REPEATS = 30


def poll(client, label):
    times = []
    for _ in range(POLLS):
        time.sleep(0.002)
        begin = time.perf_counter()
        client.estimate("scans")
        times.append(time.perf_counter() - begin)
    median, slow, slowest = 1000 * np.quantile(times, [0.5, 0.99, 1])
    print(f"{label}: median {median:.2f} ms, 99th percentile {slow:.2f} ms, most {slowest:.1f} ms")


def poll_under_load(client, mixsense, label, niceness):
    """The clients share the server's cores. When nice, they are more like remote ones."""
    done = threading.Event()

    def repeat(*command):
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), niceness)
        for count in range(MOST_REPEATS):
            if done.is_set():
                return count
            mixsense(*command)
        raise RuntimeError("the load ended before the polls did")

    with ThreadPoolExecutor(2) as pool:
        loads = [pool.submit(repeat, "ingest", "bulk", "data"),
                 pool.submit(repeat, "refine", "scans")]
        poll(client, label)
        done.set()
    print(f"  meanwhile: {loads[0].result()} ingests of 0.9 GB, {loads[1].result()} refinements")


def main():
    with tempfile.TemporaryDirectory(dir=BUILD) as folder, \
            Server(Path(folder, "store")) as server, Server(Path(folder, "other")) as other:
        mixsense = Mixsense(folder, MIXSENSE_SERVER=server.address)
        mixsense("simulate", "--shape", "120x120", "--samples", 16_000, "--noise", 0.1,
                 "--out", "data")
        client = RawClient(server)
        client.create("scans", (120, 120), refresh=True)
        client.create("bulk", (120, 120), window=32_000)
        mixsense("ingest", "scans", "data")
        client.refine("scans")
        bystander = RawClient(other)
        bystander.create("scans", (20, 20))
        bystander.ingest("scans", *Planted((20, 20), 3).draw(3000))
        bystander.refine("scans")
        server.wait_until_idle()
        poll(client, "idle")

        poll_under_load(client, mixsense, "busy", 0)
        poll_under_load(client, mixsense, "busy, the loading clients at niceness 19", 19)
        # What the wait for a core costs any process, whatever the server does.
        poll_under_load(bystander, mixsense, "a second, idle server on the busy cores", 0)


if __name__ == "__main__":
    main()
