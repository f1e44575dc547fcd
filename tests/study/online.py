"""Streams through the real server with no options and no Refine: tracking, a newcomer, a window.

Usage: ./run study online [--seeds N] [--first-seed S] [--plot FILE.svg]
"""

import argparse
import secrets
import tempfile
import time

import numpy as np

from raw_client import CONVERGED, PROVISIONAL, Planted, RawClient, nearest
from server_process import Server

SIDE, RANK, COMPONENTS, NOISE = 40, 2, 3, 0.1
UNIT = SIDE * RANK * COMPONENTS  # c = samples / UNIT
BATCHES, BATCH = 100, 216  # Up to c = 90.
WINDOW = 30 * UNIT
PAUSE_SECONDS = 3  # The "few seconds" in which the server catches up.


def start(client, name, seed, **settings):
    client.create(name, (SIDE, SIDE), refresh=True, **settings)
    return Planted((SIDE, SIDE), COMPONENTS, RANK, NOISE, seed)


def error(estimate, planted):
    return np.mean(nearest(estimate, planted.truths)[1])


def settled(client, name):
    client.server.wait_until_idle(0.06)
    return client.estimate(name)


def timed_refine(client, name):
    job = client.WaitJob(name=client.start_refine(name).name)
    seconds = (job.end_time.ToNanoseconds() - job.start_time.ToNanoseconds()) / 1e9
    return client.estimate(name, version=job.estimate_version), seconds


def tracking(client, seed):
    planted = start(client, "stream", seed)
    batches = [planted.draw(BATCH) for _ in range(BATCHES)]
    curves = {"provisional": [], "refreshed": [], "cold fit": []}
    polled, ids = {}, set()
    for index, batch in enumerate(batches, 1):
        client.ingest("stream", *batch)
        due = index * BATCH >= 15 * UNIT
        estimate = client.caught_up("stream") if due else settled(client, "stream")
        if estimate.status != PROVISIONAL:
            curves["refreshed"].append((index * BATCH, error(estimate, planted)))
        if due:
            polled[index] = error(estimate, planted)
            ids.add(tuple(nearest(estimate, planted.truths)[0]))
    for name in ("cold", "moments"):
        client.create(name, planted.shape)
    ratios = []
    for index, batch in enumerate(batches, 1):
        for name in ("cold", "moments"):
            client.ingest(name, *batch)
        provisional = client.caught_up("moments", PROVISIONAL)
        curves["provisional"].append((index * BATCH, error(provisional, planted)))
        if index in polled and (index <= 20 or index % 5 == 0):
            cold, cold_seconds = timed_refine(client, "cold")
            curves["cold fit"].append((index * BATCH, error(cold, planted)))
            ratios.append(polled[index] / error(cold, planted))
    spent = client.describe("stream").refresh_duration.ToNanoseconds() / 1e9
    print(f"  tracking: error at most {max(ratios):.3f} times a cold fit's; "
          f"ids {'stable' if len(ids) == 1 else 'CHANGED'}; refreshes {spent:.2f} s, "
          f"{spent / cold_seconds:.1f} times one cold fit of {cold_seconds:.2f} s")
    return curves


def newcomer(client, seed):
    planted = start(client, "joined", seed)
    for _ in range(BATCHES // 2):
        client.ingest("joined", *planted.draw(BATCH))
    ids = nearest(client.caught_up("joined"), planted.truths)[0]
    planted.truths.append(planted.new_matrix())
    own, warned, kept = 0, None, True
    for _ in range(BATCHES // 2):
        client.ingest("joined", *planted.draw(BATCH))
        own += np.sum(planted.labels == COMPONENTS)
        estimate = settled(client, "joined")
        found, errors = nearest(estimate, planted.truths)
        kept &= found[:COMPONENTS] == ids
        warned = warned or (own if estimate.warnings else None)
        if estimate.status == CONVERGED and errors[-1] < 0.2 and found[-1] > max(ids):
            print(f"  newcomer: warning after {warned} samples of its own, id {found[-1]} after "
                  f"{own} = {own / SIDE / RANK:.1f} n r; K = {len(estimate.components)}; "
                  f"the others' ids {'kept' if kept else 'CHANGED'}")
            return
    print("  newcomer: NOT FOUND")


def replacement(client, seed):
    planted = start(client, "window", seed, window=WINDOW)
    for _ in range(WINDOW // UNIT):
        client.ingest("window", *planted.draw(UNIT))
    ids = nearest(client.caught_up("window"), planted.truths)[0]
    planted.truths[0] = planted.new_matrix()
    right_since, disk = None, []
    for sent in range(UNIT, 2 * WINDOW + 1, UNIT):
        client.ingest("window", *planted.draw(UNIT))
        if sent == WINDOW:
            time.sleep(PAUSE_SECONDS)
        estimate = settled(client, "window")
        found, errors = nearest(estimate, planted.truths)
        right = (estimate.status == CONVERGED and len(estimate.components) == COMPONENTS
                 and max(errors) < 0.05 and found[1:] == ids[1:] and found[0] not in ids)
        right_since = (right_since or sent) if right else None
        disk.append(client.describe("window").disk_bytes / (WINDOW * (4 * SIDE * SIDE + 8)))
    verdict = f"after {right_since / WINDOW:.2f} windows" if right_since else "NEVER"
    print(f"  window: right again, with the old id retired, {verdict}; "
          f"disk from {min(disk):.2f} to {max(disk):.2f} windows")


def plot(curves, path):
    import matplotlib
    matplotlib.use("svg")
    from matplotlib import pyplot
    matplotlib.rcParams["svg.fonttype"] = "none"
    figure, axes = pyplot.subplots(figsize=(6, 3.6), layout="constrained")
    for (label, points), style in zip(curves.items(), ("-", "-", "k.")):
        axes.loglog(*zip(*points), style, label=label)
    axes.set(xlabel="samples received", ylabel="mean relative error")
    axes.legend()
    figure.savefig(path, metadata={"Date": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=secrets.randbelow(10**6))
    parser.add_argument("--plot")
    arguments = parser.parse_args()
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.seeds):
        print(f"seed {seed}")
        with tempfile.TemporaryDirectory() as folder, Server(folder) as server:
            client = RawClient(server)
            curves = tracking(client, seed)
            newcomer(client, seed)
            replacement(client, seed)
    if arguments.plot:
        plot(curves, arguments.plot)


if __name__ == "__main__":
    main()
