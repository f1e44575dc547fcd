import pytest

from http_client import HTTP
from raw_client import Planted, RawClient
from server_process import Server


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path / "data", *HTTP, "--backup-dir", tmp_path / "backups") as running:
        yield running


@pytest.fixture
def client(server):
    return RawClient(server)


@pytest.fixture
def planted():
    return Planted((8, 6), components=2, rank=1, noise=0.01)


@pytest.fixture
def filled(client, planted):
    """The designs and responses of dataset "d", which does not refresh."""
    samples = planted.draw(3000)
    client.create("d", planted.shape)
    client.ingest("d", *samples)
    return samples
