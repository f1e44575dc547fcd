"""kill -9 and power cuts at seeded random moments. MIXSENSE_KILL_ROUNDS sets how many of each."""

import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest
from mixsense.v1 import dataset_pb2

from raw_client import Code, RawClient, from_array, ingest_request
from server_process import Server, run_server

ROUNDS = int(os.environ.get("MIXSENSE_KILL_ROUNDS", 8))
SHAPE = (8, 8)
WINDOWS = {"all": 0, "window": 1500}
TRUTHS = np.stack([np.outer(*pair) / 8 for pair in np.random.default_rng(0).normal(size=(2, 2, 8))])


def batch(writer, index):
    generator = np.random.default_rng([writer, index])
    count = generator.integers(1, 120)
    designs = generator.standard_normal((count, *SHAPE), np.float32)
    exact = np.einsum("nij,nij->n", designs, TRUTHS[generator.integers(2, size=count)])
    return designs, exact + 0.05 * generator.normal(size=count)


class Writer:
    """Sends numbered batches, and after a crash sends again those that were not acknowledged."""

    def __init__(self, number, dataset, streaming):
        self.number, self.dataset, self.streaming = number, dataset, streaming
        self.acknowledged = []  # Each batch's range.
        self.offered = 0

    def requests(self, end):
        for index in range(len(self.acknowledged), end):
            self.offered = max(self.offered, index + 1)
            yield ingest_request(self.dataset, *batch(self.number, index),
                                 request_id=f"{self.number}/{index}")

    def send(self, client, end):
        replies = (client.IngestStream(self.requests(end)) if self.streaming
                   else map(client.Ingest, self.requests(end)))
        for reply in replies:
            self.acknowledged.append((reply.samples.begin, reply.samples.end))

    def send_until_crash(self, server):
        client = RawClient(server)
        for _ in range(500):
            self.send(client, len(self.acknowledged) + 6)


def refine_until_crash(server, jobs):
    client = RawClient(server)
    for index in range(500):
        jobs.append(client.start_refine(list(WINDOWS)[index % 2], components=2, rank=[1]).name)
        client.WaitJob(name=jobs[-1])


def verify(client, name, writers, checked_end):
    """Returns the dataset's end. Batches before `checked_end` are not compared again."""
    batches = sorted((span, writer.number, index) for writer in writers if writer.dataset == name
                     for index, span in enumerate(writer.acknowledged))
    ends = [0] + [end for (_, end), _, _ in batches]
    assert [begin for (begin, _), _, _ in batches] == ends[:-1], "a gap or an overlap"
    dataset = client.describe(name)
    assert not dataset.fault
    assert dataset.samples.end == ends[-1], "a duplicate or a loss"
    assert dataset.sample_count == min(ends[-1], WINDOWS[name] or ends[-1])
    first, designs, responses = client.read(name)
    for (begin, end), number, index in batches:
        if end > max(first, checked_end):
            for stored, sent in zip((designs, responses), batch(number, index)):
                assert (stored[max(0, begin - first):end - first].tobytes()
                        == sent[max(0, first - begin):].tobytes())
    moments = client.moments(name)
    assert moments.sample_count == len(responses)
    assert np.allclose(from_array(moments.first).ravel(),
                       responses @ designs.reshape(len(responses), -1) / len(responses),
                       rtol=0, atol=1e-9)
    return ends[-1]


@pytest.mark.parametrize("program", ["mixsense-server", "faulty-server"])
def test_no_acknowledged_sample_is_lost_or_doubled(tmp_path, program):
    chance = random.Random(program)

    def crash(server):
        server.process.send_signal(signal.SIGPWR if program == "faulty-server" else signal.SIGKILL)
        server.process.wait()

    writers = [Writer(number, list(WINDOWS)[number % 2], number >= 2) for number in range(4)]
    checked = dict.fromkeys(WINDOWS, 0)
    versions = dict.fromkeys(WINDOWS, 0)
    with Server(tmp_path.resolve() / "data", program=program,
                environment={"VOLATILE_FOLDER": str(tmp_path.resolve())}) as server:
        for name, window in WINDOWS.items():
            RawClient(server).create(name, SHAPE, window=window, refresh=True)
        for writer in writers:
            writer.send(RawClient(server), 1)
        for _ in range(ROUNDS):
            jobs = []
            with ThreadPoolExecutor(5) as pool:
                loads = [pool.submit(writer.send_until_crash, server) for writer in writers]
                loads.append(pool.submit(refine_until_crash, server, jobs))
                time.sleep(chance.uniform(0.01, 0.15))
                crash(server)
            for error in (load.exception() for load in loads):
                assert isinstance(error, grpc.RpcError) and error.code() == Code.UNAVAILABLE, error
            if chance.random() < 0.5:
                server.launch(until="opening")
                time.sleep(chance.uniform(0, 0.004))
                crash(server)
            server.start()
            client = RawClient(server)
            for writer in writers:
                writer.send(client, writer.offered)
            for name in WINDOWS:
                checked[name] = verify(client, name, writers, checked[name])
                version = client.describe(name).estimate_version
                assert version >= versions[name]
                versions[name] = version
            for job in (client.GetJob(name=name) for name in jobs):
                assert (job.state == dataset_pb2.JOB_STATE_SUCCEEDED
                        or job.error.code == Code.ABORTED.value[0]), job
        for name in WINDOWS:
            verify(client, name, writers, 0)
        print(f"{ROUNDS} rounds, samples {checked}, torn tails {server.log().count('ends in')}")
    assert run_server("--data-dir", server.data_dir, "--check").returncode == 0
