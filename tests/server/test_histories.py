"""Once a dataset has settled, its estimate is that of a cold fit, whatever its history.

MIXSENSE_HISTORIES=FIRST:END chooses the seeds.
"""

import os
import time

import numpy as np

from http_client import wait_until_settled
from raw_client import CONVERGED, Planted, from_array, matrices

SEEDS = range(*map(int, os.environ.get("MIXSENSE_HISTORIES", "0:10").split(":")))
OPTIONS = [{}, dict(components=2), dict(components=2, rank=[2]), dict(intercept=False)]


class History:
    """Random requests to one dataset."""

    def __init__(self, client, seed):
        self.client, self.name = client, f"seed-{seed}"
        self.random = np.random.default_rng(seed)
        shape = [(8, 6), (10, 10), (5, 1)][seed % 3]
        self.planted = Planted(shape, 2, rank=1, noise=self.random.choice([0.02, 0.1]), seed=seed)
        self.grouped = seed % 4 == 3
        self.groups = 0
        self.mistakes = []
        client.create(self.name, shape, refresh=True)
        self.ingest(1200)

    def ingest(self, count):
        designs, responses = self.planted.draw(count)
        groups = None
        if self.grouped:  # Of 20 samples in one component, and of 2 in the other.
            groups = np.empty(count, np.int64)
            for label, size in enumerate((20, 2)):
                members = np.flatnonzero(self.planted.labels == label)
                groups[members] = self.groups + np.arange(len(members)) // size
                self.groups += len(members)
        self.client.ingest(self.name, designs, responses, None, groups)

    def step(self):
        dataset = self.client.describe(self.name)
        choice = self.random.random()
        if choice < 0.6 or dataset.sample_count < 1000:
            self.ingest(int(self.random.choice([1, 22, 150, 700])))
        elif choice < 0.7:
            designs, responses = self.planted.draw(200)
            reply = self.client.ingest(self.name, designs, np.roll(responses, 1))
            self.mistakes.append(reply.samples)
        elif choice < 0.8:
            begin = self.random.integers(dataset.samples.begin, dataset.samples.end - 300)
            self.client.retract(self.name, begin, begin + self.random.integers(1, 300))
        elif choice < 0.9:
            self.client.update(self.name, window=self.random.choice([0, 1500, 2500]))
        else:
            options = self.random.choice(OPTIONS if self.planted.shape[1] > 1 else OPTIONS[:2])
            self.client.update(self.name, options=options)

    def undo_mistakes(self):
        while self.mistakes:
            mistake = self.mistakes.pop()
            self.client.retract(self.name, mistake.begin, mistake.end)

    def cold_fit(self):
        dataset, twin = self.client.describe(self.name), f"cold-{self.name}"
        self.client.create(twin, self.planted.shape, options=dataset.options)
        for reply in self.client.ReadSamples(dataset=dataset.name):
            self.client.Ingest(dataset=f"datasets/{twin}", batch=reply.batch)
        estimate = self.client.refine(twin)
        self.client.DeleteDataset(name=f"datasets/{twin}")
        return estimate


def disagreement(served, cold):
    """The largest distance between partners, in the served estimate's stated errors."""
    assert (served.status, served.samples_behind) == (cold.status, 0)
    assert served.samples_used == cold.samples_used
    assert not {"stale", "drift", "misfit_samples"} & {finding.code for finding in served.findings}
    if cold.status != CONVERGED:
        return 0
    assert sorted(c.rank for c in served.components) == sorted(c.rank for c in cold.components)
    distances = []
    for own, matrix in zip(served.components, matrices(served).values()):
        gaps = [np.linalg.norm(matrix - from_array(c.left) @ from_array(c.right).T)
                for c in cold.components]
        assert abs(own.weight - cold.components[np.argmin(gaps)].weight) < 0.03
        distances.append(min(gaps) / np.linalg.norm(matrix) / own.relative_error)
    return max(distances)


def test_a_settled_estimate_agrees_with_a_cold_fit(server, client):
    histories = [History(client, seed) for seed in SEEDS]
    chance = np.random.default_rng(SEEDS[0])
    distances = []
    for _ in range(3):
        for step in range(8):
            for history in histories:
                history.step()
                if step >= 4:
                    history.undo_mistakes()
            time.sleep(chance.choice([0, 0.1]))
            if chance.random() < 0.15:
                server.kill() if chance.random() < 0.5 else server.stop()
                server.start()
        wait_until_settled(server)
        for history in histories:
            print(history.name)
            distances.append(disagreement(client.estimate(history.name), history.cold_fit()))
            assert distances[-1] < 1
    print(f"{len(distances)} estimates, at most {max(distances):.2f} stated errors from a cold fit")
