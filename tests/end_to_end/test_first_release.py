"""The Python client of release 3e207b4, with stubs from its own protos, against this server."""

import os
import subprocess
import sys

import numpy as np
import pytest

from command_line import ROOT
from raw_client import RawClient

PROGRAM = """
import numpy as np
import mixsense

assert "release" in mixsense.__file__
random = np.random.default_rng(0)
truths = np.array([np.outer(*random.normal(size=(2, 6))) for _ in range(2)])
A, labels = random.normal(size=(4000, 6, 6)), random.integers(2, size=4000)
y = np.einsum("nij,nij->n", A, truths[labels]) + 0.01 * random.normal(size=4000)
with mixsense.Client() as client:
    pixels = client.export("pixels").A
    assert pixels.dtype == np.float32 and pixels.ravel().tolist() == list(range(256))
    client.ingest("pixels", pixels / 2, np.zeros(4))
    client.delete("pixels")
    client.create("d", (6, 6), refresh=False)
    assert client.ingest("d", A, y, request_id="once") == 4000
    assert client.ingest("d", A, y, request_id="once") == 0
    assert client.get("d").status == "PROVISIONAL"
    estimate = client.refine("d")
    assert estimate.status == "CONVERGED"
    for truth in truths:
        assert min(np.linalg.norm(c.matrix - truth) for c in estimate.components) < 0.01
    assert next(client.watch("d")).version == client.history("d")[0].version == estimate.version
    assert np.abs(client.predict("d", A).by_component - y[:, None]).min(axis=1).max() < 0.1
    assert np.array_equal(client.export("d").y, y)
    assert [job.state for job in client.jobs("d")] == ["SUCCEEDED"]
    client.update("d", window=100)
    assert [dataset.sample_count for dataset in client.list()] == [100]
    client.backup("b")
    client.delete("d")
    try:
        client.describe("d")
    except mixsense.NotFound:
        print("done")
"""


def test_the_first_releases_python_client_still_works(server, tmp_path):
    release = tmp_path / "release"
    release.mkdir()
    archive = subprocess.run(["git", "-C", ROOT, "archive", "3e207b4", "client/python", "proto"],
                             capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the first release's commit")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=release, check=True)
    package = release / "client/python"
    subprocess.run(["protoc", f"-I{release}/proto", f"--python_out={package}",
                    f"--grpc_out={package}", "--plugin=protoc-gen-grpc=/usr/bin/grpc_python_plugin",
                    *release.glob("proto/mixsense/v1/*.proto")], check=True)
    client = RawClient(server)
    client.create("pixels", (8, 8))
    client.ingest("pixels", np.arange(256, dtype="u1").reshape(4, 8, 8), np.zeros(4))
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True, timeout=300,
        env=os.environ | {"PYTHONPATH": str(package), "MIXSENSE_SERVER": server.address})
    assert done.stdout == "done\n", done.stderr
