import os
import socket

import numpy as np
import pytest

from command_line import BUILD, REAL_DATA, Mixsense
from mixsense import Client
from server_process import Server


@pytest.fixture
def vacant_address():
    """A loopback port that this test holds, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


@pytest.fixture
def offline(tmp_path, vacant_address):
    """The command, with no server."""
    return Mixsense(tmp_path, MIXSENSE_SERVER=vacant_address)


@pytest.fixture
def server(tmp_path):
    with Server(tmp_path / "store", "--backup-dir", tmp_path / "backups") as running:
        yield running


@pytest.fixture
def mixsense(tmp_path, server):
    """The command, with a server of its own."""
    return Mixsense(tmp_path, MIXSENSE_SERVER=server.address)


@pytest.fixture(autouse=True)
def programs_on_path(monkeypatch):
    monkeypatch.setenv("PATH", f"{BUILD / 'bin'}:{os.environ['PATH']}")


@pytest.fixture
def client(server):
    with Client(server.address) as connected:
        yield connected


@pytest.fixture(scope="session")
def planted(tmp_path_factory):
    """A small copy of the paper's experiment."""
    folder = tmp_path_factory.mktemp("planted")
    Mixsense(folder)("simulate", "--shape", "20x20", "--components", 3, "--rank", 2,
                     "--samples", 20_000, "--seed", 1, "--out", folder)
    return folder


@pytest.fixture
def lines_table(tmp_path):
    """lines.csv: cost = 1 + 2 a - b for 70% of the rows, and -3 - a + 4 b for the others."""
    random = np.random.default_rng(0)
    a, b, noise = random.normal(size=(3, 600))
    first = random.random(600) < 0.7
    cost = np.where(first, 1 + 2 * a - b, -3 - a + 4 * b) + 0.05 * noise
    np.savetxt(tmp_path / "lines.csv", np.c_[a, cost, b], delimiter=",", header="a,cost,b",
               comments="")
    return dict(a=a, b=b, cost=cost, first=first)


@pytest.fixture
def real_data():
    if not REAL_DATA.is_dir():
        pytest.skip("set MIXSENSE_DATA to the folder of real data")
    return REAL_DATA
