"""Acknowledged batches of one small sample a second, from 1 client and from 32."""

import statistics
import subprocess
import tempfile

from raw_client import RawClient
from server_process import BIN, Server

CALLS = {1: 1500, 32: 300}
ROUNDS = 5


def rate(server, clients):
    client = RawClient(server)
    client.create("d", (4, 4), refresh=True)
    port = server.address.split(":")[1]
    printed = subprocess.check_output([BIN / "ingest-load", port, "d", str(clients),
                                       str(CALLS[clients])])
    assert client.describe("d").sample_count == clients * CALLS[clients]
    client.DeleteDataset(name="datasets/d")
    return float(printed)


def main():
    with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
        rounds = [[rate(server, clients) for clients in CALLS] for _ in range(ROUNDS)]
    one, many = (statistics.median(rates) for rates in zip(*rounds))
    ratios = sorted(b / a for a, b in rounds)
    print(f"1 client: {one:.0f} batches/s; 32 clients: {many:.0f} batches/s")
    print(f"ratio: median {statistics.median(ratios):.1f}, {ratios[0]:.1f} to {ratios[-1]:.1f}")


if __name__ == "__main__":
    main()
