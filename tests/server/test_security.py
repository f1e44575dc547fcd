"""TLS, tokens, and text from users."""

import shutil
import subprocess

import grpc
import pytest
from mixsense.v1 import service_pb2

from raw_client import Code, RawClient, refused
from server_process import Certificates, Server, run_server

WRITER, READER = "w" * 32, "r" * 32
METHODS = [method.name for method in service_pb2.DESCRIPTOR.services_by_name["Mixsense"].methods]
WRITING = {"CreateDataset", "UpdateDataset", "DeleteDataset", "Ingest", "IngestStream", "Refine",
           "CancelJob", "Backup", "RetractSamples"}
SERVING = b"\x08\x01"
LIST_SERVICES = b"\x3a\x00"


def code_of(client, path, request=b""):
    call = client.channel.stream_stream(path)(iter([request]), **client.call_options)
    try:
        list(call)
    except grpc.RpcError:
        pass
    return call.code()


def health(client):
    return client.channel.unary_unary("/grpc.health.v1.Health/Check")(b"")


def services(client):
    reflect = client.channel.stream_stream(
        "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo")
    return b"".join(reflect(iter([LIST_SERVICES]), **client.call_options))


def test_health_and_reflection_are_served(client):
    assert health(client) == SERVING
    assert b"mixsense.v1.Mixsense" in services(client)


def test_every_method_needs_a_token_and_writing_needs_the_right_one(tmp_path):
    (tmp_path / "tokens").write_text(f"# The team\n{'x' * 16}\r\n{WRITER}\n")
    with Server(tmp_path / "data", "--token-file", tmp_path / "tokens",
                environment={"MIXSENSE_READ_TOKENS": READER}) as server:
        def denied(token):
            client = RawClient(server, token=token)
            codes = {name: code_of(client, f"/mixsense.v1.Mixsense/{name}") for name in METHODS}
            assert Code.UNIMPLEMENTED not in codes.values()
            return {name: code for name, code in codes.items()
                    if code in (Code.UNAUTHENTICATED, Code.PERMISSION_DENIED)}

        for token in (None, WRITER[:-1], WRITER + "w", "# The team"):
            assert denied(token) == dict.fromkeys(METHODS, Code.UNAUTHENTICATED)
        assert denied(READER) == dict.fromkeys(WRITING, Code.PERMISSION_DENIED)
        assert denied(WRITER) == {}
        assert health(RawClient(server)) == SERVING
        assert b"Mixsense" in services(RawClient(server, token=READER))
        with refused(Code.UNAUTHENTICATED):
            services(RawClient(server))
    assert WRITER[:8] not in server.log() and READER[:8] not in server.log()


def credentials(trusted, shown=None):
    pair = [shown.client_key.read_bytes(), shown.client_cert.read_bytes()] if shown else []
    return grpc.ssl_channel_credentials(trusted.ca.read_bytes(), *pair)


def test_tls_and_mutual_tls_let_in_only_the_right_clients(tmp_path):
    ours, other = Certificates(tmp_path / "ours"), Certificates(tmp_path / "other")
    for flags, good, bad in [
        ([], credentials(ours), [None, credentials(other)]),
        (["--tls-client-ca", ours.ca], credentials(ours, ours),
         [None, credentials(ours), credentials(ours, other)]),
    ]:
        with Server(tmp_path / "data", *ours.server_flags, *flags) as server:
            assert not RawClient(server, good).ListDatasets().datasets
            for wrong in bad:
                with refused(Code.UNAVAILABLE):
                    RawClient(server, wrong).ListDatasets()


def test_unusable_secrets_stop_the_server_without_being_shown(tmp_path):
    keys = Certificates(tmp_path)
    (tmp_path / "short").write_text("hunter2\n")
    (tmp_path / "empty").touch()
    for flags, word in [
        (["--token-file", tmp_path / "short"], "line 1"),
        (["--token-file", tmp_path / "empty"], "empty"),
        (["--read-token-file", tmp_path / "absent"], "absent"),
        (["--tls-cert", keys.server_cert, "--tls-key", keys.client_key], "not the key"),
        ([*keys.server_flags, "--tls-client-ca", tmp_path / "short"], "--tls-client-ca"),
        (["--tls-client-ca", keys.ca], "--tls-cert"),
    ]:
        result = run_server("--data-dir", tmp_path / "data", "--listen", "127.0.0.1:0", *flags)
        assert result.returncode == 2 and word in result.stderr and "hunter2" not in result.stderr


def test_listening_beyond_loopback_needs_credentials_or_consent(tmp_path):
    isolated = ["unshare", "--net"]
    if not shutil.which("unshare") or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("it needs a network namespace, so that no real interface is listened on")
    keys = Certificates(tmp_path)
    (tmp_path / "tokens").write_text(WRITER)
    tokens = ["--token-file", tmp_path / "tokens"]

    def server_with(*flags):
        server = Server(tmp_path / "data", *flags, prefix=isolated)
        server.address = "127.0.0.1:0" if "--http-listen" in flags else "0.0.0.0:0"
        return server

    for flags in ([], tokens, keys.server_flags, ["--http-listen", "0.0.0.0:0"]):
        with pytest.raises(RuntimeError, match="--insecure"):
            server_with(*flags).start()
    for flags in (["--insecure"], [*keys.server_flags, *tokens],
                  [*keys.server_flags, "--tls-client-ca", keys.ca]):
        with server_with(*flags) as server:
            assert server.address.startswith("0.0.0.0:")


def test_names_never_become_paths_sql_or_log_lines(server, client, tmp_path):
    for name in ["", "..", "../x", "a/b", "a\nforged line", "a'; DROP TABLE x;--", "<b>", "é", "-",
                 "a" * 64, "a" * 50_000]:
        with refused(Code.INVALID_ARGUMENT, "cannot name a dataset"):
            client.create(name, (2, 2))
        with refused(Code.INVALID_ARGUMENT, "cannot name a backup"):
            client.Backup(backup_id=name)
    text = "x'\"\nforged line"
    client.create("catalog.sqlite", (1, 1), feature_names=[text])
    server.restart()
    assert client.describe("catalog.sqlite").feature_names == [text]
    assert [path.name for path in tmp_path.iterdir()] == ["data"]
    assert "\nforged" not in server.log()


def test_backups_need_the_operator_to_allow_them(tmp_path):
    with Server(tmp_path) as server, refused(Code.FAILED_PRECONDITION, "--backup-dir"):
        RawClient(server).Backup(backup_id="b")
