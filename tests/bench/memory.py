"""How much the server's memory grows under requests that would fill it, against their size.

Each case has a new server, on which whole requests may take 64 MiB and unfinished ones 258 MiB.
"""

import contextlib
import gzip
import tempfile

import grpc
import numpy as np
from mixsense.v1 import estimate_pb2

from raw_client import Planted, RawClient, ingest_request
from server_process import Server
from slow_calls import SlowCall

MIB = 1 << 20
INGEST = "/mixsense.v1.Mixsense/Ingest"


def burst(server, client):
    """24 requests of 29 MiB at once"""
    client.create("d", (100, 100))
    data = ingest_request("d", np.zeros((375, 100, 100)), np.zeros(375),
                          request_id="the same for all, so that one is stored").SerializeToString()
    for call in [client.channel.unary_unary(INGEST).future(data) for _ in range(24)]:
        call.code()
    return 24 * len(data)


def unfinished(server, client):
    """20 requests that stall after 40 MiB"""
    calls = []
    for _ in range(20):
        calls.append(SlowCall(server.address, "Predict", 60 * MIB))
        calls[-1].send(bytes(40 * MIB))
    for call in calls:
        call.close()
    return 20 * 40 * MIB


def compressed(server, client):
    """A request that inflates to 2 GiB"""
    with contextlib.suppress(grpc.RpcError):
        client.channel.unary_unary(INGEST)(gzip.compress(bytes(16 * MIB)) * 128)
    return 128 * 16 * MIB


def entries(server, client):
    """The moments of a 20,000 x 30,000 matrix"""
    client.create("d", (20_000, 30_000), kind="DESIGN_KIND_ENTRY")
    client.ingest("d", dict(index=np.array([[19_999, 5], [3, 29_999]])), np.array([8.0, -2]))
    client.GetMoments(dataset="datasets/d")
    return 20_000 * 30_000 * 8


def watchers(server, client):
    """12 dense estimates for 500 stalled watchers"""
    planted = Planted((100, 100), 1, rank=1, noise=0.05)
    client.create("d", planted.shape, refresh=True, options=dict(components=1, rank=[1]))
    client.ingest("d", *planted.draw(1500))
    client.caught_up("d")
    threads = server.status("Threads")
    slow_client = RawClient(server, options=[("grpc.http2.bdp_probe", 0)])
    stalled = [slow_client.WatchEstimates(dataset="datasets/d",
                                          view=estimate_pb2.ESTIMATE_VIEW_DENSE)
               for _ in range(500)]
    for _ in range(12):
        client.ingest("d", *planted.draw(5))
        client.caught_up("d")
    print(f"With {len(stalled)} watchers, {server.status('Threads') / threads:.2f} times the "
          f"{threads} threads")
    return 500 * 12 * 100 * 100 * 8


def main():
    for case in (burst, unfinished, compressed, entries, watchers):
        with tempfile.TemporaryDirectory() as folder, \
                Server(folder, "--max-mib-in-flight", 64, "--max-streams", 1) as server:
            before = server.status("VmHWM")
            size = case(server, RawClient(server))
            grown = 1024 * (server.status("VmHWM") - before)
        print(f"{case.__doc__}: the peak grew by {grown // MIB} MiB, {grown / size:.2f} times "
              f"their {size // MIB} MiB", flush=True)


if __name__ == "__main__":
    main()
