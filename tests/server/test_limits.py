"""Limits, overload, shutdown and the machine's resources."""

import contextlib
import os
import queue
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from http_client import HTTP, calls_counted, metric, wait_until_settled
from raw_client import Code, RawClient, ingest_request, refused, to_batch, wait_for
from server_process import FaultyServer, Server, run_server


def test_sizes_past_a_limit_are_refused_by_name_and_leave_nothing(client, filled):
    for settings, words in [
        (dict(shape=(10**7, 10**7)), ["entries", "4194304"]),
        (dict(shape=(2000, 2000), options=dict(rank=[300])), ["rank", "256"]),
        (dict(shape=(1, 1), response_name="y" * 300), ["name", "256"]),
    ]:
        with refused(Code.RESOURCE_EXHAUSTED, *words):
            client.create("big", **settings)
    with refused(Code.INVALID_ARGUMENT, "64"):
        client.start_refine("d", components=2**31 - 1)
    with refused(Code.RESOURCE_EXHAUSTED, "request_id", "128"):
        client.ingest("d", *filled, request_id="x" * 129)
    with refused(Code.RESOURCE_EXHAUSTED, str(64 << 20)):
        client.ingest("d", np.zeros((180_000, 8, 6)), np.zeros(180_000))
    assert [dataset.sample_count for dataset in client.ListDatasets().datasets] == [3000]
    assert not client.ListJobs(parent="datasets/-").jobs


def test_the_number_of_datasets_is_limited(tmp_path):
    with Server(tmp_path, environment={"MIXSENSE_MAX_DATASETS": "1"}) as server:
        RawClient(server).create("a", (2, 2))
        with refused(Code.RESOURCE_EXHAUSTED, "--max-datasets"):
            RawClient(server).create("b", (2, 2))


def succeeds(call):
    with contextlib.suppress(grpc.RpcError):
        return call()


def test_overload_is_retryable_and_passes(tmp_path, planted):
    with Server(tmp_path, "--max-streams", 1, "--max-watchers", 1) as server:
        client = RawClient(server)
        client.create("d", planted.shape)
        requests = queue.Queue()
        requests.put(ingest_request("d", *planted.draw(2000)))
        stream = client.IngestStream(iter(requests.get, None))
        next(stream)
        watcher = client.WatchEstimates(dataset="datasets/d")
        next(watcher)
        with refused(Code.UNAVAILABLE, "--max-streams"):
            client.read("d")
        with refused(Code.UNAVAILABLE, "--max-watchers"):
            next(client.WatchEstimates(dataset="datasets/d"))
        requests.put(None)
        watcher.cancel()
        wait_for(lambda: succeeds(lambda: client.read("d")))
        wait_for(lambda: succeeds(lambda: next(client.WatchEstimates(dataset="datasets/d"))))


def test_calls_are_limited(tmp_path):
    with FaultyServer(tmp_path, *HTTP, "--max-calls", 12) as server:
        client = RawClient(server)
        requests = [ingest_request(f"d{index:02}", np.zeros((20, 100, 100)), np.zeros(20))
                    for index in range(12)]
        for index, request in enumerate(requests):
            client.create(f"d{index:02}", (100, 100))
            client.Ingest(request)  # It fills a segment, so the next write waits for a sync.
        wait_for(lambda: calls_counted(server, "Ingest") == {"OK": 12})
        wait_until_settled(server)
        with server.fault("slow_sync"):
            calls = [client.stub.Ingest.future(request) for request in requests]
            wait_for(lambda: metric(server, "request_bytes") == 12 * requests[0].ByteSize())
            with refused(Code.UNAVAILABLE, "--max-calls"):
                client.describe("d00")
        assert [call.result().samples.end for call in calls] == [40] * 12


def test_a_reply_past_its_limit_is_refused(client):
    random = np.random.default_rng(0)
    x, slopes = random.normal(size=(900, 1)), np.tile([-3.0, -1, 1, 3], 225)
    client.create("d", (1, 1))
    client.ingest("d", x, slopes * x[:, 0] + 0.01 * random.normal(size=900))
    client.refine("d", components=4)
    with refused(Code.RESOURCE_EXHAUSTED, "fewer samples"):
        client.Predict(dataset="datasets/d", batch=to_batch(np.zeros((7_000_000, 1), np.float32)))


def test_sigterm_ends_idle_streams_and_keeps_what_was_acknowledged(server, client, planted):
    client.create("d", planted.shape)
    requests = queue.Queue()
    requests.put(ingest_request("d", *planted.draw(2000)))
    idle = client.IngestStream(iter(requests.get, None))
    next(idle)
    ends = [2000]

    def write():
        request = ingest_request("d", *planted.draw(10))
        for _ in range(10**5):
            ends.append(client.Ingest(request).samples.end)

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write)
        wait_for(lambda: len(ends) > 20)
        server.stop()
    assert writing.exception().code() in (Code.UNAVAILABLE, Code.CANCELLED)
    with refused(Code.UNAVAILABLE, "stopping"):
        next(idle)
    requests.put(None)
    server.start()
    assert client.describe("d").sample_count == ends[-1]


def test_a_quiet_watch_may_ping_often(server, client, filled):
    version = client.refine("d").version
    pinging = RawClient(server, options=[
        ("grpc.keepalive_time_ms", 100), ("grpc.http2.max_pings_without_data", 0)])
    watcher = pinging.WatchEstimates(dataset="datasets/d", newer_than=version)
    time.sleep(1.5)  # By default, gRPC hangs up at the third early ping.
    client.refine("d")
    assert next(watcher).version == version + 1


def test_the_thread_count_follows_the_affinity_mask(tmp_path):
    with Server(tmp_path, prefix=["taskset", "-c", str(min(os.sched_getaffinity(0)))]) as server:
        assert "fits use 1 thread" in server.log()


@pytest.mark.parametrize("arguments, word", [
    ([], "--data-dir"),
    (["--listen", "50051"], "HOST:PORT"),
    (["--listen", "127.0.0.1:99999"], "HOST:PORT"),
    (["--max-mib-in-flight", "1"], "--max-mib-in-flight"),
    (["--tls-key", "key"], "--tls-cert"),
])
def test_bad_flags_get_one_line_and_status_2(tmp_path, arguments, word):
    result = run_server(*(["--data-dir", tmp_path / "data"] if arguments else []), *arguments)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1) and word in result.stderr
    assert not (tmp_path / "data").exists()
