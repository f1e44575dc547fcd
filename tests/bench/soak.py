"""A steady mixed load, with the server's memory, threads, open files and disk over time."""

import argparse
import contextlib
import http.client
import itertools
import shutil
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from raw_client import Code, Planted, RawClient, ingest_request, refused, to_batch
from server_process import Server

SHAPE = (16, 16)
PERIODS = 10


def loads(server, backups):
    """Each action, with the seconds between its runs."""
    client = RawClient(server)
    planted = Planted(SHAPE, 2, noise=0.1)
    pool = [planted.draw(20) for _ in range(400)]
    batches = itertools.cycle(pool)
    large = ingest_request("large", np.ones((150, 100, 100)), np.ones(150))
    client.create("live", SHAPE, refresh=True, window=4000)
    client.ingest("live", *planted.draw(4000))
    client.caught_up("live")

    def stream(index):
        list(client.IngestStream(ingest_request("live", *next(batches), request_id=f"{index}/{i}")
                                 for i in range(5)))

    def come_and_go(_):
        client.create("large", (100, 100))
        client.Ingest(large)
        next(client.ReadSamples(dataset="datasets/large"))
        client.start_refine("large")
        client.DeleteDataset(name="datasets/large")

    def watch(_):
        visitor = RawClient(server)
        for watcher in [visitor.WatchEstimates(dataset="datasets/live") for _ in range(20)]:
            next(watcher)
        visitor.channel.close()

    def read(_):
        client.estimate("live")
        client.Classify(dataset="datasets/live", batch=to_batch(*pool[0]))
        with refused(Code.INVALID_ARGUMENT):
            client.ingest("live", np.ones((1, 2, 2)), np.ones(1))

    def scrape(_):
        client.moments("live")
        with contextlib.closing(http.client.HTTPConnection(server.http_address)) as connection:
            connection.request("GET", "/metrics")
            assert connection.getresponse().status == 200

    def refine_and_back_up(index):
        client.refine("live")
        shutil.rmtree(backups / Path(client.Backup(backup_id=str(index)).path).name)

    return [(stream, 0.5), (come_and_go, 5), (watch, 2), (read, 0.2), (scrape, 2),
            (refine_and_back_up, 20)]


def repeat(action, pause, end):
    for index in itertools.count():
        if time.monotonic() > end:
            return index
        action(index)
        time.sleep(pause)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder, Server(
            Path(folder, "store"), "--backup-dir", Path(folder, "backups"),
            "--http-listen", "127.0.0.1:0") as server:
        actions = loads(server, Path(folder, "backups"))
        end = time.monotonic() + seconds
        with ThreadPoolExecutor(len(actions)) as pool:
            runs = [pool.submit(repeat, action, pause, end) for action, pause in actions]
            print("The most in each period\nseconds  memory MiB  threads  files  disk MiB")
            for period in range(1, PERIODS + 1):
                seen = []
                while time.monotonic() < end - seconds * (1 - period / PERIODS):
                    seen.append((server.status("RssAnon") // 1024, server.status("Threads"),
                                 server.open_files(),
                                 RawClient(server).describe("live").disk_bytes >> 20))
                    time.sleep(0.5)
                print("{:7} {:11} {:8} {:6} {:9}".format(period * seconds // PERIODS,
                                                         *np.max(seen, axis=0)), flush=True)
        print(*(f"{action.__name__} {run.result()}" for (action, _), run in zip(actions, runs)),
              sep=", ")
        assert not [line for line in server.log().splitlines() if " error: " in line]


if __name__ == "__main__":
    main()
