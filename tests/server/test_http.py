"""JSON over HTTP, metrics, probes and logs."""

import base64
import http.client
import json
import re
import shutil
import signal
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from http_client import HTTP, get, get_json, metric
from raw_client import Code, Planted, RawClient, matrices, refused, to_batch, wait_for
from server_process import Certificates, Server, run_server
from slow_calls import connect

GUARDED = ["/", "/metrics", "/v1/datasets", "/v1/jobs", "/v1/datasets/d", "/v1/datasets/d/estimate",
           "/v1/datasets/d/factors", "/v1/datasets/d/picture", "/v1/datasets/d/estimates",
           "/v1/overview"]


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path / "data", *HTTP, "--log-format", "json") as running:
        yield running


def test_an_estimate_is_polled_with_an_etag(server, client, filled):
    estimate = client.refine("d")
    first = get(server, "/v1/datasets/d/estimate")
    assert json.loads(first.text)["status"] == "CONVERGED"
    assert json.loads(first.text)["samples_used"] == 3000
    for component in json.loads(get(server, "/v1/datasets/d/factors").text)["components"]:
        assert np.allclose(np.array(component["left"]) @ np.array(component["right"]).T,
                           matrices(estimate)[component["id"]])
    known = {"If-None-Match": first.getheader("ETag")}
    unchanged = get(server, "/v1/datasets/d/estimate", known)
    assert (unchanged.status, unchanged.text) == (304, "")
    client.refine("d")
    assert json.loads(get(server, "/v1/datasets/d/estimate", known).text)["version"] == (
        estimate.version + 1)
    assert [get(server, path).status for path in GUARDED] == [200] * len(GUARDED)


def test_every_reader_waits_for_a_first_estimate_that_is_on_its_way(server, client):
    designs, responses = Planted((100, 100), components=1).draw(600)
    batch = to_batch(designs[:2], responses[:2])
    readers = {
        "get": lambda name: client.estimate(name).version,
        "predict": lambda name: client.Predict(dataset=f"datasets/{name}", batch=batch).version,
        "http": lambda name: get_json(server, f"/v1/datasets/{name}/estimate")["version"]}
    for name, read in readers.items():
        client.create(name, (100, 100))
        client.ingest(name, designs, responses)
        assert read(name) == 1, name
    client.create("classify", (100, 100))
    client.ingest("classify", designs, responses)
    with refused(Code.FAILED_PRECONDITION, "this estimate has no noise levels"):
        client.Classify(dataset="datasets/classify", batch=batch)


def test_a_poller_asks_for_a_version_or_the_history(server, client, filled):
    old, new = client.refine("d", components=1), client.refine("d", components=2)
    path = "/v1/datasets/d/estimate"
    asked = get_json(server, f"{path}?version={old.version}")
    assert (asked["version"], len(asked["components"])) == (old.version, 1)
    wanted = new.components[1].id
    [only] = get_json(server, f"{path}?component_id={wanted}")["components"]
    assert only["id"] == wanted
    assert [get(server, f"{path}?{query}").status for query in (
        f"newer_than={old.version}", f"newer_than={new.version}", "version=99")] == [200, 304, 404]
    assert [one["version"] for one in get_json(server, f"{path}s")] == [*range(new.version, 0, -1)]
    for known, newer in [(old.version, [new.version]), (new.version, [])]:
        assert [one["version"] for one in get_json(server, f"{path}s?newer_than={known}")] == newer


def test_a_poller_waits_for_a_newer_version_without_a_thread(server, client, filled):
    version = client.refine("d").version
    path = f"/v1/datasets/d/estimate?newer_than={version}"
    assert get(server, f"{path}&wait=0.1").status == 304
    with ThreadPoolExecutor(50) as pool:
        def waiting(count, *request):
            wait_for(lambda: metric(server, "dataset_watchers") == 0)
            polls = [pool.submit(get, server, *request) for _ in range(count)]
            wait_for(lambda: metric(server, "dataset_watchers") == count)
            return polls

        polls = waiting(50, f"{path}&wait=600")
        assert get_json(server, "/v1/datasets/d/estimate")["version"] == version
        client.refine("d")
        assert {json.loads(poll.result().text)["version"] for poll in polls} == {version + 1}

        known = {"If-None-Match": polls[0].result().getheader("ETag")}
        [poll] = waiting(1, "/v1/datasets/d/estimate?wait=600", known)
        client.DeleteDataset(name="datasets/d")
        assert poll.result().status == 404

        client.create("d", (2, 2))
        [poll] = waiting(1, "/v1/datasets/d/estimate?wait=600")
        server.stop()
        assert poll.result().status == 503


def test_a_watcher_or_poller_can_tell_a_dataset_that_was_made_again(server, client, filled):
    client.refine("d")
    last = client.refine("d")
    client.DeleteDataset(name="datasets/d")
    client.create("d", (8, 6))
    client.ingest("d", *filled)
    first = client.estimate("d")
    assert first.version < last.version
    since = dict(newer_than=last.version, dataset_uid=last.dataset_uid)
    assert next(client.WatchEstimates(dataset="datasets/d", **since)).version == first.version
    query = "newer_than={newer_than}&dataset_uid={dataset_uid}".format(**since)
    assert get_json(server, f"/v1/datasets/d/estimate?{query}&wait=600")["dataset_uid"] == (
        first.dataset_uid)
    assert len(get_json(server, f"/v1/datasets/d/estimates?{query}")) == first.version


def test_odd_requests_get_a_plain_answer(server):
    for request, status in [(b"HEAD /metrics HTTP/1.0\r\n\r\n", b"200"), (b"hello\r\n\r\n", b"400"),
                            (b"GET / HTTP/1.1\r\nA: " + b"a" * 100_000, b"431"),
                            (b"PUT / HTTP/1.1\r\nContent-Length: 9000000\r\n\r\nabc", b"405")]:
        with connect(server.http_address) as connection:
            connection.sendall(request)
            connection.shutdown(socket.SHUT_WR)
            reply = connection.makefile("rb").read()
        assert reply.split()[1] == status and (status != b"200" or reply.endswith(b"\r\n\r\n"))


def test_errors_have_their_status_and_a_message(server, client):
    client.create("empty", (2, 2))
    for path, status, word in [("/v1/datasets/none", 404, "no dataset"), ("/%ff", 404, "no page"),
                               ("/v1/datasets/empty/estimate", 409, "no samples"),
                               ("/v1/datasets/<b>", 400, "cannot name"),
                               ("/v1/datasets/empty/estimate?versoin=1", 400, "newer_than"),
                               ("/v1/datasets/empty/estimate?version=x", 400, "whole number"),
                               ("/v1/datasets/empty/estimate?wait=nan", 400, "seconds"),
                               ("/v1/datasets/empty/estimate?wait=1&wait=2", 400, "twice"),
                               ("/v1/datasets?version=1", 400, "takes none")]:
        response = get(server, path)
        assert response.status == status and word in json.loads(response.text)["error"]["message"]
    assert get(server, "/v1/datasets/empty", method="DELETE").status == 405
    assert get(server, "/v1/datasets", {"Host": "rebound.example:80"}).status == 403
    second = run_server("--data-dir", server.data_dir / "second", "--listen", "127.0.0.1:0",
                        "--http-listen", server.http_address)
    assert second.returncode == 1 and "--http-listen" in second.stderr


def test_metrics_count_calls_samples_and_jobs(server, client, filled):
    client.refine("d")
    with refused(Code.NOT_FOUND):
        client.describe("none")
    wait_for(lambda: 'code="NOT_FOUND",method="GetDataset"} 1' in get(server, "/metrics").text)
    text = get(server, "/metrics").text
    values = dict(re.findall(r"^(\w\S*) (\S+)$", text, re.MULTILINE))
    assert values['mixsense_dataset_samples{dataset="d"}'] == "3000"
    assert values['mixsense_estimate_components{dataset="d"}'] == "2"
    assert values['mixsense_jobs{state="SUCCEEDED"}'] == "1"
    if not shutil.which("promtool"):
        pytest.skip("promtool is not installed")
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, text=True,
                             capture_output=True)
    assert checked.returncode == 0, checked.stderr


def test_every_line_of_the_log_is_json(server, client):
    client.create("d", (2, 2))
    server.stop()
    lines = [json.loads(line) for line in server.log().splitlines()]
    assert {tuple(line) for line in lines} == {("time", "level", "message")}
    assert any('created dataset "d"' in line["message"] for line in lines)


def test_a_long_recovery_is_alive_but_not_ready(tmp_path):
    with Server(tmp_path / "data", *HTTP, program="faulty-server",
                environment={"FAULT_SWITCHES": str(tmp_path)}) as server:
        RawClient(server).create("d", (2, 2))
        server.stop()
        (tmp_path / "slow_sync").touch()
        server.launch(until=r'opening dataset "d" \(1 of 1\)')
        assert [get(server, path).status for path in ("/healthz", "/readyz")] == [200, 503]
        with refused(Code.UNAVAILABLE, "opening"):
            RawClient(server).describe("d")
        (tmp_path / "slow_sync").unlink()
        wait_for(lambda: get(server, "/readyz").status == 200)
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(30) == 0


def test_signals_are_answered_during_a_recovery(tmp_path):
    with Server(tmp_path / "data", program="faulty-server",
                environment={"FAULT_SWITCHES": str(tmp_path)}) as server:
        for name in "abc":
            RawClient(server).create(name, (2, 2))
        server.stop()
        (tmp_path / "slow_sync").touch()
        start = len(server.log())
        server.launch(until=r"opening dataset .* \(1 of 3\)")
        for number, answer in [(signal.SIGHUP, "reloaded"), (signal.SIGTERM, "stopping")]:
            server.process.send_signal(number)
            wait_for(lambda: answer in server.log(start), 20)
        (tmp_path / "slow_sync").unlink()
        assert server.process.wait(30) == 0
        assert "3 of 3" not in server.log(start) and "listening" not in server.log(start)


def test_every_path_but_health_needs_the_certificate_and_the_token(tmp_path):
    ours, other = Certificates(tmp_path / "ours"), Certificates(tmp_path / "other")
    token = "r" * 32

    def showing(keys):
        context = ssl.create_default_context(cafile=ours.ca)
        if keys:
            context.load_cert_chain(keys.client_cert, keys.client_key)
        return context

    bearer = {"Authorization": f"Bearer {token}"}
    basic = {"Authorization": "Basic " + base64.b64encode(f"me:{token}".encode()).decode()}
    with Server(tmp_path / "data", *HTTP, *ours.server_flags, "--tls-client-ca", ours.ca,
                environment={"MIXSENSE_READ_TOKENS": token}) as server:
        for path in GUARDED:
            assert get(server, path, bearer, showing(None)).status == 403
            assert get(server, path, {"Authorization": "Bearer x"}, showing(ours)).status == 401
        for headers in (bearer, basic):
            assert get(server, "/v1/datasets", headers, showing(ours)).status == 200
        for path in ("/healthz", "/readyz"):
            assert get(server, path, tls=showing(None)).status == 200
        for tls in (showing(other), None):
            with pytest.raises((OSError, http.client.HTTPException)):
                get(server, "/v1/datasets", bearer, tls)
