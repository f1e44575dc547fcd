"""The files in deploy/, checked with the tools that need no container engine or cluster."""

import json
import re
import shutil
import ssl
import subprocess
import types
import urllib.request

import kubernetes.client
import pytest
import yaml

from command_line import BUILD, ROOT, Mixsense
from http_client import HTTP, get
from proxy import free_address, nginx
from server_process import Server


def check(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture
def deploy(tmp_path):
    """A copy of the folder, with secrets, and with paths that lead to those and to this build."""
    folder = shutil.copytree(ROOT / "deploy", tmp_path / "deploy",
                             ignore=shutil.ignore_patterns("secrets"))
    for file in folder.iterdir():
        file.write_text(file.read_text().replace("/run/secrets", str(folder / "secrets"))
                        .replace("/usr/bin/mixsense", str(BUILD / "bin/mixsense"))
                        .replace("/var/lib/mixsense", str(tmp_path / "state")))
    check(folder / "make-secrets.sh", folder / "secrets")
    return folder


def serve_and_get(deploy, environment, paths):
    """Starts a server as a deployment would, but on loopback, and fetches its HTTP paths."""
    secrets = deploy / "secrets"
    with Server(deploy / "data", "--http-listen", "127.0.0.1:0", environment=environment) as server:
        Mixsense(deploy)("create", "scans", "--shape", "2x2", "--server", server.address,
                         "--tls-ca", secrets / "tls.crt", "--token-file", secrets / "token")
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(
                context=ssl.create_default_context(cafile=secrets / "tls.crt")))
        return [opener.open(urllib.request.Request(f"https://{server.http_address}{path}", None,
                                                   headers)).read().decode()
                for path, headers in paths.items()]


def test_compose_starts_a_server_that_prometheus_may_scrape(deploy):
    resolved = check("docker-compose", "-f", deploy / "compose.yaml", "config")
    compose = yaml.safe_load(resolved.stdout)
    check("promtool", "check", "config", deploy / "prometheus.yml")
    [job] = yaml.safe_load((deploy / "prometheus.yml").read_text())["scrape_configs"]
    token = (deploy / job["authorization"]["credentials_file"]).read_text().strip()
    [metrics] = serve_and_get(deploy, compose["services"]["mixsense"]["environment"],
                              {"/metrics": {"Authorization": f"Bearer {token}"}})
    assert 'dataset="scans"' in metrics


def test_kubernetes_knows_every_field_and_the_probes_pass(deploy):
    api = kubernetes.client.ApiClient()
    manifests = list(yaml.safe_load_all((deploy / "kubernetes.yaml").read_text()))
    for manifest in manifests:
        model = api.deserialize(types.SimpleNamespace(data=json.dumps(manifest)),
                                "V1" + manifest["kind"])
        assert api.sanitize_for_serialization(model) == manifest
    [container] = manifests[1]["spec"]["template"]["spec"]["containers"]
    probes = {container[f"{kind}Probe"]["httpGet"]["path"]: {}
              for kind in ["liveness", "readiness"]}
    assert all(serve_and_get(deploy, {e["name"]: e["value"] for e in container["env"]}, probes))


def test_the_certificate_verifies_for_addresses_and_for_the_service(tmp_path):
    check("env", "NAMESPACE=lab", ROOT / "deploy/make-secrets.sh", tmp_path / "secrets",
          "192.0.2.7", "[2001:db8::7]", "mix.example")
    certificate = tmp_path / "secrets/tls.crt"
    for kind, names in [("ip", ["127.0.0.1", "192.0.2.7", "2001:db8::7"]),
                        ("hostname", ["mix.example", "mixsense", "mixsense.lab.svc",
                                      "mixsense-0.mixsense.lab.svc.cluster.local"])]:
        for name in names:
            check("openssl", "verify", "-CAfile", certificate, f"-verify_{kind}", name, certificate)


def test_nginx_carries_an_upload_and_the_dashboard(deploy, planted):
    with Server(deploy / "data", *HTTP) as server:
        grpc, https = free_address(), free_address()
        servers = (deploy / "nginx.conf").read_text()
        for old, new in [("listen 50052", f"listen {grpc}"), ("listen 8443", f"listen {https}"),
                         ("127.0.0.1:50051", server.address),
                         ("127.0.0.1:8080", server.http_address)]:
            servers = servers.replace(old, new)
        with nginx(deploy, servers, https):
            authority = deploy / "secrets/tls.crt"
            Mixsense(deploy)("ingest", "scans", planted, "--server", grpc, "--tls-ca", authority)
            reply = get(types.SimpleNamespace(http_address=https), "/v1/datasets/scans",
                        tls=ssl.create_default_context(cafile=authority))
    assert json.loads(reply.text)["sample_count"] == 20_000


def test_systemd_accepts_the_unit(deploy):
    assert check("systemd-analyze", "verify", deploy / "mixsense.service").stderr == ""


def test_every_variable_is_one_that_the_server_reads():
    known = check(BUILD / "bin/mixsense-server", "--help").stdout
    for file in [ROOT / "Dockerfile", *filter(lambda f: f.is_file(), (ROOT / "deploy").iterdir())]:
        for variable in re.findall(r"MIXSENSE_\w+", file.read_text()):
            assert re.search(rf"\b{variable}\b", known), file
