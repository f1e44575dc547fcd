"""No client can hold up another, or make the server's memory grow without bound."""

import contextlib
import gzip
import resource
import time

import grpc
import numpy as np
import pytest
from mixsense.v1 import estimate_pb2, service_pb2

from http_client import HTTP, calls_counted, get, metric, wait_until_settled
from raw_client import Code, RawClient, ingest_request, refused, to_batch, wait_for
from server_process import FaultyServer, Server
from slow_calls import SlowCall, connect

MIB = 1 << 20
# With these, whole requests may take 64 MiB, and unfinished ones or unread replies 258 MiB.
TIGHT = ["--max-mib-in-flight", 64, "--max-streams", 1]


def zeros(megabytes):
    """A request of that size for the dataset "big", of 100 x 100 designs."""
    count = round(megabytes * 12.5)
    return ingest_request("big", np.zeros((count, 100, 100)), np.zeros(count))


def test_stalled_senders_hold_up_nobody_and_may_still_finish(tmp_path):
    with Server(tmp_path, *TIGHT) as server:
        client = RawClient(server)
        client.create("big", (100, 100))
        data = zeros(1.6).SerializeToString()
        stalled = [SlowCall(server.address, "Ingest", len(data)) for _ in range(64)]
        for index, call in enumerate(stalled):
            call.send(data[:1000 if index % 8 else MIB])
        for megabytes in (0.08, 8):
            client.stub.Ingest(zeros(megabytes), timeout=120)
        assert client.describe("big").sample_count == 101
        stalled[0].send(data[MIB:])
        stalled[0].wait()
        assert client.describe("big").sample_count == 121
        for call in stalled:
            call.close()


def test_slow_calls_and_connections_have_a_deadline(tmp_path):
    with Server(tmp_path, *HTTP, "--slow-call-seconds", 1) as server:
        silent = [connect(server.address), connect(server.http_address)]
        silent[1].sendall(b"GET /healthz HT")
        calls = [SlowCall(server.address, method, 1000) for method in ("Predict", "GetDataset")]
        for call in calls:
            assert b"--slow-call-seconds" in call.wait()
        for connection in silent:
            while connection.recv(4096):
                pass
        assert wait_for(lambda: calls_counted(server, "Predict")) == {"DEADLINE_EXCEEDED": 1}


def test_a_thousand_small_ingests_at_once_are_all_served(client, planted):
    client.create("d", planted.shape)
    request = ingest_request("d", *planted.draw(1))
    calls = [client.stub.Ingest.future(request) for _ in range(1000)]
    assert sorted(call.result().samples.end for call in calls) == list(range(1, 1001))


def test_a_burst_of_large_requests_waits_its_turn_in_bounded_memory(tmp_path):
    with FaultyServer(tmp_path, *HTTP, *TIGHT) as server:
        client = RawClient(server)
        client.create("big", (100, 100))
        client.Ingest(zeros(1.6))  # It fills a segment, so the next write waits for a sync.
        wait_until_settled(server)
        request = zeros(30)
        request.request_id = "the same for all, so that one is stored"
        data = request.SerializeToString()
        ingest = client.channel.unary_unary("/mixsense.v1.Mixsense/Ingest")
        with server.fault("slow_sync"):
            calls = [ingest.future(data) for _ in range(3)]  # The third passes the limit.
            wait_for(lambda: metric(server, "request_bytes") == 3 * len(data))
            # So few that none is refused, even if all then arrive slowly.
            calls += [ingest.future(data) for _ in range(8)]
            wait_for(lambda: metric(server, "requests_waiting") == 8)
            assert metric(server, "request_bytes") == 3 * len(data)
        assert [call.code() for call in calls] == [Code.OK] * 11
        wait_for(lambda: metric(server, "request_bytes") == metric(server, "requests_waiting") == 0)


def test_unfinished_requests_are_refused_before_they_fill_the_memory(tmp_path):
    with Server(tmp_path, *HTTP, *TIGHT) as server:
        calls = []
        for _ in range(20):
            calls.append(SlowCall(server.address, "Predict", 60 * MIB))
            calls[-1].send(bytes(40 * MIB))
        wait_for(lambda: calls_counted(server, "Predict").get("UNAVAILABLE", 0) >= 14)  # Six fit.
        assert not RawClient(server).ListDatasets().datasets
        for call in calls:
            call.close()
        wait_for(lambda: sum(calls_counted(server, "Predict").values()) == 20)
        endless = SlowCall(server.address, "Ingest", 1 << 30)
        endless.send(bytes(400 * MIB))
        assert str(64 * MIB).encode() in endless.wait()


def test_unread_replies_are_dropped_before_they_fill_the_memory(tmp_path):
    with Server(tmp_path, *HTTP, *TIGHT) as server:
        client, random = RawClient(server), np.random.default_rng(0)
        client.create("d", (1, 1))
        x = random.normal(size=(100, 1))
        client.ingest("d", x, x[:, 0] + 0.1 * random.normal(size=100))
        client.refine("d", components=1)
        request = service_pb2.PredictRequest(
            dataset="datasets/d", batch=to_batch(np.zeros((4_000_000, 1), np.float32)))
        calls = [SlowCall.unread(server.address, "Predict", request) for _ in range(6)]
        wait_for(lambda: calls_counted(server, "Predict").get("UNAVAILABLE", 0) >= 2, 60)
        assert client.estimate("d", view=estimate_pb2.ESTIMATE_VIEW_SUMMARY).version
        for call in calls:
            call.close()


def test_slow_http_clients_hold_up_nobody_however_many_they_are(tmp_path):
    with Server(tmp_path, *HTTP, prefix=["prlimit", "--nofile=256"]) as server:
        slow = [connect(server.http_address) for _ in range(300)]
        for connection in slow:
            with contextlib.suppress(OSError):  # The oldest are closed.
                connection.sendall(b"GET /v1/datasets HTTP/1.1\r\nHost: localhost\r\n")
        for path in ("/healthz", "/readyz", "/v1/datasets", "/metrics"):
            assert get(server, path).status == 200
        assert not RawClient(server).ListDatasets().datasets
        slow[-1].sendall(b"\r\n")
        assert slow[-1].recv(100).startswith(b"HTTP/1.1 200 OK")


def test_probes_fail_while_descriptors_lack_and_the_server_recovers(tmp_path):
    with Server(tmp_path, *HTTP, prefix=["prlimit", "--nofile=128"]) as server:
        client = RawClient(server)
        for index in range(80):
            client.create(f"d{index}", (100, 100))
        with refused(Code.RESOURCE_EXHAUSTED, "--max-datasets"):
            client.create("more", (1, 1))
        health = client.channel.unary_stream("/grpc.health.v1.Health/Watch")(b"", timeout=60)
        assert next(health) == b"\x08\x01"

        crowd = [connect(server.address) for _ in range(60)]
        assert next(health) == b"\x08\x02"
        assert [get(server, path).status for path in ("/healthz", "/readyz")] == [200, 503]
        for _ in range(3):  # Each opens a new segment.
            client.ingest("d0", np.zeros((10, 100, 100)), np.zeros(10))
        for connection in crowd:
            connection.close()
        assert next(health) == b"\x08\x01"

        # Now even accepting fails.
        resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (50, 128))
        waiting = RawClient(server).stub.ListDatasets.future(service_pb2.ListDatasetsRequest())
        assert next(health) == b"\x08\x02"
        resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (128, 128))
        assert len(waiting.result().datasets) == 80
        assert get(server, "/readyz").status == 200


@pytest.mark.parametrize("compression", [grpc.Compression.Gzip, grpc.Compression.Deflate])
def test_compressed_requests_are_served_within_the_limit(server, client, compression):
    client.create("big", (100, 100))
    designs = np.random.default_rng(0).integers(3, size=(5, 100, 100)).astype(float)
    request = ingest_request("big", designs, np.arange(5.0))
    client.stub.Ingest(request, compression=compression)
    list(client.stub.IngestStream(iter([request]), compression=compression))
    assert np.array_equal(client.read("big")[1], np.r_[designs, designs])
    with refused(Code.RESOURCE_EXHAUSTED, str(64 * MIB)):
        client.stub.Ingest(zeros(68), compression=compression)


def test_a_request_is_inflated_no_further_than_the_limit(client):
    ingest = client.channel.unary_unary("/mixsense.v1.Mixsense/Ingest")
    member = gzip.compress(bytes(16 * MIB))
    with refused(Code.INVALID_ARGUMENT, "damaged"):
        ingest(member * 3 + b"damage")
    with refused(Code.RESOURCE_EXHAUSTED, str(64 * MIB)):  # It never reaches the damage.
        ingest(member * 5 + b"damage")
    with refused(Code.INVALID_ARGUMENT, "cut short"):
        ingest(member[:1000])


def test_calls_are_counted_under_the_code_that_the_client_saw(tmp_path):
    with Server(tmp_path, *HTTP) as server:
        client = RawClient(server)
        client.create("big", (100, 100))
        for send in (client.Ingest, lambda request: list(client.IngestStream(iter([request])))):
            with refused(Code.RESOURCE_EXHAUSTED):
                send(zeros(68))
        request = service_pb2.WatchEstimatesRequest(dataset="datasets/big")
        left = client.stub.WatchEstimates(request, timeout=600)
        for _ in range(5):
            with refused(Code.DEADLINE_EXCEEDED):
                next(client.stub.WatchEstimates(request, timeout=0.1))
        left.cancel()
        with refused(Code.DEADLINE_EXCEEDED):
            list(client.stub.IngestStream(iter(lambda: time.sleep(1), None), timeout=0.1))
        wait_for(lambda: sum(calls_counted(server, "IngestStream").values()) == 2
                 and sum(calls_counted(server, "WatchEstimates").values()) == 6)
        assert calls_counted(server, "Ingest") == {"RESOURCE_EXHAUSTED": 1}
        assert calls_counted(server, "IngestStream") == {"RESOURCE_EXHAUSTED": 1,
                                                         "DEADLINE_EXCEEDED": 1}
        assert calls_counted(server, "WatchEstimates") == {"DEADLINE_EXCEEDED": 5, "CANCELLED": 1}
