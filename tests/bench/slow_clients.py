"""How long others wait while 64 clients are slow and 100 poll datasets that have no estimate.

The crowd is a process of its own, so that it does not hold the lock of this one's interpreter.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
import types

import grpc
import numpy as np
from mixsense.v1 import service_pb2

from http_client import HTTP, get
from raw_client import Planted, RawClient, ingest_request
from server_process import Server
from slow_calls import SlowCall, connect

ROUNDS = 200
SLOW, POLLERS, EMPTY_DATASETS = 64, 100, 10
PAUSE = 0.25  # Between a poller's requests, and a slow client's pieces.
CROWD_SECONDS = 25


def crowd(address, http_address):
    server = types.SimpleNamespace(address=address, http_address=http_address, process=0)
    export = service_pb2.ReadSamplesRequest(dataset="datasets/bulk")
    senders = [SlowCall(address, ("Ingest", "Predict", "IngestStream")[index % 3], 16 << 20)
               for index in range(SLOW * 3 // 4)]
    readers = [SlowCall.unread(address, "ReadSamples", export) for _ in range(SLOW // 4)]
    browsers = [connect(http_address) for _ in range(SLOW)]
    for connection in browsers:
        connection.sendall(b"GET /v1/datasets HTTP/1.1\r\nA: ")

    def poll(index):
        client, name = RawClient(server), f"new{index % EMPTY_DATASETS}"
        time.sleep(PAUSE * index / POLLERS)
        while True:
            with contextlib.suppress(grpc.RpcError):
                client.estimate(name) if index % 2 else get(server, f"/v1/datasets/{name}/estimate")
            time.sleep(PAUSE)

    for index in range(POLLERS):
        threading.Thread(target=poll, args=[index], daemon=True).start()
    print(len(readers), flush=True)
    for _ in range(int(CROWD_SECONDS / PAUSE)):
        for call in senders[::2]:  # 64 KB/s; the others are stalled.
            call.send(bytes(16_000))
        for connection in browsers[::2]:
            connection.sendall(b"a")
        time.sleep(PAUSE)


def measure(calls):
    """The median, 99th percentile and most of each call's milliseconds."""
    times = {name: [] for name in calls}
    for _ in range(ROUNDS):
        for name, call in calls.items():
            time.sleep(0.003)
            begin = time.perf_counter()
            call()
            times[name].append(1000 * (time.perf_counter() - begin))
    return {name: np.quantile(values, [0.5, 0.99, 1]) for name, values in times.items()}


def main():
    with tempfile.TemporaryDirectory() as folder, Server(folder, *HTTP) as server, \
            tempfile.TemporaryFile(buffering=0) as plain:
        client, planted = RawClient(server), Planted((8, 6), components=2, rank=1, noise=0.01)
        client.create("d", planted.shape)
        client.ingest("d", *planted.draw(3000))
        client.refine("d")
        client.create("bulk", (100, 100))
        client.ingest("bulk", np.zeros((400, 100, 100)), np.zeros(400))
        for index in range(EMPTY_DATASETS):
            client.create(f"new{index}", (1000, 1000), refresh=True)
        one = ingest_request("d", *planted.draw(1))
        health = client.channel.unary_unary("/grpc.health.v1.Health/Check")
        calls = {"Ingest of one sample": lambda: client.Ingest(one),
                 "A plain synced write": lambda: plain.write(b"a") and os.fdatasync(plain.fileno()),
                 "GetEstimate": lambda: client.estimate("d"),
                 "ListDatasets": client.ListDatasets,
                 "gRPC's health check": lambda: health(b""),
                 **{path: lambda path=path: get(server, path) for path in ("/healthz", "/readyz")}}
        server.wait_until_idle()
        idle, memory = measure(calls), server.status("RssAnon")
        with subprocess.Popen([sys.executable, __file__, server.address, server.http_address],
                              stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            large = Planted((1000, 1000), components=1)
            for index in range(EMPTY_DATASETS):  # Work towards their first estimates goes on below.
                client.ingest(f"new{index}", *large.draw(2))
            crowded = measure(calls)
            assert process.poll() is None, "the crowd left before the measurement ended"
            grown = server.status("RssAnon") - memory
            process.kill()
    print(f"{'ms: median, 99th percentile, most':34}{'idle':>21}{'crowded':>21}")
    for name in calls:
        print(f"{name:34}" + "".join(f"{value:7.1f}" for value in [*idle[name], *crowded[name]]))
    print(f"memory grew by {grown >> 10} MiB, with the ten large datasets")


if __name__ == "__main__":
    crowd(*sys.argv[1:]) if sys.argv[1:] else main()
