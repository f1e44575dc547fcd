"""JSON over HTTP, metrics, probes and logs."""

import base64
import http.client
import json
import re
import shutil
import signal
import ssl
import subprocess

import numpy as np
import pytest

from raw_client import Code, RawClient, matrices, refused, wait_for
from server_process import Certificates, Server, run_server

HTTP = ["--http-listen", "127.0.0.1:0"]
GUARDED = ["/", "/metrics", "/v1/datasets", "/v1/jobs", "/v1/datasets/d", "/v1/datasets/d/estimate",
           "/v1/datasets/d/factors", "/v1/datasets/d/picture"]


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path / "data", *HTTP, "--log-format", "json") as running:
        yield running


def get(server, path, headers=None, tls=None, method="GET"):
    connection = (http.client.HTTPSConnection(server.http_address, context=tls) if tls
                  else http.client.HTTPConnection(server.http_address))
    connection.request(method, path, headers=headers or {})
    response = connection.getresponse()
    response.text = response.read().decode()
    return response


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


def test_errors_have_their_status_and_a_message(server, client):
    client.create("empty", (2, 2))
    for path, status, word in [("/v1/datasets/none", 404, "no dataset"), ("/%ff", 404, "no page"),
                               ("/v1/datasets/empty/estimate", 409, "no samples"),
                               ("/v1/datasets/<b>", 400, "cannot name")]:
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
