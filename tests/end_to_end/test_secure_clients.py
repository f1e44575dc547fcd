import pytest

import mixsense
from command_line import Mixsense
from server_process import Certificates, Server

WRITER, READER = "writer-token-of-this-test", "reader-token-of-this-test"


@pytest.fixture
def certificates(tmp_path):
    return Certificates(tmp_path / "keys")


def test_tls_and_tokens(certificates, lines_table, tmp_path):
    tokens = {"MIXSENSE_TOKENS": WRITER, "MIXSENSE_READ_TOKENS": READER}
    (tmp_path / "token").write_text(f"# A note\r\n{WRITER}\r\n")
    with Server(tmp_path / "store", *certificates.server_flags, environment=tokens) as server:
        stranger = Mixsense(tmp_path, MIXSENSE_SERVER=server.address)
        trusting = ["--tls-ca", certificates.ca]
        assert "give --tls or --tls-ca" in stranger.refusal("list", status=1)
        assert "--tls-ca signed its certificate" in stranger.refusal("list", "--tls", status=1)
        assert "token" in stranger.refusal("list", *trusting, status=1)
        stranger("ingest", "lines", "lines.csv", "--response", "cost", *trusting,
                 "--token-file", "token")

        reader = Mixsense(tmp_path, MIXSENSE_SERVER=server.address, MIXSENSE_TOKEN=READER,
                          MIXSENSE_TLS_CA=str(certificates.ca))
        reader("export", "lines", "--out", "copy")
        assert "read" in reader.refusal("ingest", "lines", "copy", status=1)
        with mixsense.Client(server.address, token=READER, tls_ca=certificates.ca) as client:
            assert client.describe("lines").sample_count == 600
            with pytest.raises(mixsense.PermissionDenied):
                client.delete("lines")


def test_mutual_tls(certificates, tmp_path):
    with Server(tmp_path / "store", *certificates.server_flags,
                "--tls-client-ca", certificates.ca) as server:
        command = Mixsense(tmp_path, MIXSENSE_SERVER=server.address,
                           MIXSENSE_TLS_CA=str(certificates.ca))
        assert "--tls-cert and --tls-key" in command.refusal("list", status=1)
        command("create", "scans", "--shape", "2x2", "--tls-cert", certificates.client_cert,
                "--tls-key", certificates.client_key)
        with mixsense.Client(server.address, tls_ca=certificates.ca,
                             tls_key=certificates.client_key,
                             tls_cert=certificates.client_cert) as client:
            assert [dataset.name for dataset in client.list()] == ["scans"]


def test_python_reads_the_commands_variables(certificates, monkeypatch, tmp_path):
    (tmp_path / "token").write_text(f"# The operator's note\n\n{WRITER}\n")
    with Server(tmp_path / "store", *certificates.server_flags, "--tls-client-ca", certificates.ca,
                "--token-file", tmp_path / "token") as server:
        for name, value in dict(SERVER=server.address, TOKEN_FILE=tmp_path / "token",
                                TLS_CA=certificates.ca, CLIENT_TLS_KEY=certificates.client_key,
                                CLIENT_TLS_CERT=certificates.client_cert).items():
            monkeypatch.setenv(f"MIXSENSE_{name}", str(value))
        with mixsense.Client() as client, mixsense.local() as private:
            client.create("scans", (2, 2))
            assert (len(client.list()), len(private.list())) == (1, 0)


def test_a_token_is_not_sent_in_the_clear(tmp_path, vacant_address):
    # This spelling still leads to the test's own port, but neither client takes it for loopback.
    address = vacant_address.replace("127.0.0.1", "[::ffff:127.0.0.1]")
    command = Mixsense(tmp_path, MIXSENSE_SERVER=address, MIXSENSE_TOKEN=WRITER)
    assert "unencrypted" in command.refusal("list")
    assert "no server answers" in command.refusal("list", "--insecure", status=1)
    with pytest.raises(mixsense.InvalidArgument, match="unencrypted"):
        mixsense.Client(address, token=WRITER)
