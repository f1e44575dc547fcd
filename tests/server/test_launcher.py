"""Refine in ranks that the operator's launcher starts."""

import contextlib
import os
import shlex
import signal

import numpy as np
import pytest
from mixsense.v1 import dataset_pb2

from command_line import Mixsense, save_arrays
from ranks import HAS_MPI, family_samples, mpirun, processes_with
from raw_client import Code, Planted, RawClient, matrices, wait_for
from server_process import FaultyServer, Server

pytestmark = pytest.mark.skipif(not HAS_MPI, reason="this build has no MPI")

MODEL = dict(components=2, rank=[1], threads=1)


def launching(tmp_path, launcher, **options):
    return Server(tmp_path / "data", "--launcher", shlex.join(launcher), **options)


def stalling(tmp_path, launcher):
    return FaultyServer(tmp_path, "--launcher", shlex.join(launcher))


def fit_processes(server):
    return processes_with(server.data_dir / "ranks")


def assert_nothing_is_left(server):
    wait_for(lambda: not fit_processes(server))
    assert not list(server.data_dir.glob("ranks/*"))


@pytest.mark.parametrize("kind", ["DENSE", "RANK_ONE", "ENTRY"])
def test_ranks_give_the_servers_own_result_on_a_window(tmp_path, kind):
    shape = (70, 60) if kind == "ENTRY" else (10, 8)
    planted = Planted(shape, components=2, rank=1)
    random = planted.random
    with Server(tmp_path / "data") as server:
        client = RawClient(server)
        client.create("d", shape, kind=f"DESIGN_KIND_{kind}", window=4500)
        for batch in range(7):
            u, v = (random.normal(size=(700, side)) for side in shape)
            designs = dict(u=u, v=v)
            if kind == "ENTRY":
                designs = dict(index=np.c_[u.argmax(axis=1), v.argmax(axis=1)])
                u, v = (np.eye(side)[at] for side, at in zip(shape, designs["index"].T))
            whole = u[:, :, None] * v[:, None]
            if kind == "DENSE":
                designs = whole = random.normal(size=whole.shape).astype(["f4", "f8"][batch % 2])
            groups = random.integers(2000, size=700)
            y = np.einsum("nij,nij->n", whole, np.array(planted.truths)[groups % 2])
            client.ingest("d", designs, y + 1e-3 * random.normal(size=700), None, groups)
        single = client.refine("d", **MODEL)
    for count in [1, 2, 4]:
        with launching(tmp_path, mpirun(count)) as server:
            estimate = RawClient(server).refine("d", **MODEL)
            assert_nothing_is_left(server)
        assert (estimate.status, estimate.samples) == (single.status, single.samples)
        for key, matrix in matrices(single).items():
            assert np.linalg.norm(matrices(estimate)[key] - matrix) < 1e-8


@pytest.mark.parametrize("case", ["table_offsets", "bytes_trials", "entry"])
def test_ranks_give_the_servers_own_result_in_a_family_after_a_retraction(tmp_path, case):
    family, arrays = family_samples(case)
    with Server(tmp_path / "data") as server:
        mixsense = Mixsense(tmp_path, MIXSENSE_SERVER=server.address)
        mixsense("ingest", "d", save_arrays(tmp_path / "samples", **arrays), "--family", family)
        mixsense("retract", "d", "--samples", "900:1100")
        single = mixsense.json("refine", "d", "--components", 2, "--out", "single")
    with launching(tmp_path, mpirun(3)) as server:
        mixsense = Mixsense(tmp_path, MIXSENSE_SERVER=server.address)
        shared = mixsense.json("refine", "d", "--components", 2, "--out", "ranks")
    assert (shared["family"], shared["samples_used"]) == (family, single["samples_used"])
    assert shared["warnings"] == single["warnings"]
    np.testing.assert_allclose(*(np.load(tmp_path / name / "components.npy")
                                 for name in ["single", "ranks"]), atol=1e-7)


@pytest.fixture
def served(tmp_path, planted):
    """The estimate of dataset "d", in a data directory whose server has stopped."""
    with Server(tmp_path / "data") as server:
        client = RawClient(server)
        client.create("d", planted.shape)
        for _ in range(8):
            client.ingest("d", *planted.draw(2000))
        return client.refine("d", **MODEL)


@contextlib.contextmanager
def stalled_job(server, client):
    """A job that has shown progress and cannot end by itself, and its ranks, the last stopped."""
    with server.fault("held_fit"):
        job = client.start_refine("d", **MODEL)
        wait_for(lambda: client.GetJob(name=job.name).HasField("loss"))
        ranks = sorted(pid for pid, words in fit_processes(server).items()
                       if words[1] == "--run-rank")
        assert len(ranks) == 2
        os.kill(ranks[-1], signal.SIGSTOP)
        try:
            yield job, ranks
        finally:
            for pid in fit_processes(server):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize("victim", ["rank 0", "rank 1", "launcher"])
def test_a_death_fails_the_job_and_the_last_estimate_stays(tmp_path, served, victim):
    with stalling(tmp_path, mpirun(2)) as server:
        client = RawClient(server)
        with stalled_job(server, client) as (job, ranks):
            [launcher] = set(fit_processes(server)) - set(ranks)
            os.kill({"rank 0": ranks[0], "rank 1": ranks[1], "launcher": launcher}[victim],
                    signal.SIGKILL)
            job = client.WaitJob(name=job.name)
            assert job.state == dataset_pb2.JOB_STATE_FAILED
            assert "a rank died" in job.error.message and "\n" not in job.error.message
            assert_nothing_is_left(server)
        assert client.estimate("d") == served
        assert client.refine("d", **MODEL).version == served.version + 1


def test_cancelling_ends_the_ranks(tmp_path, served):
    with stalling(tmp_path, [*mpirun(2), "--tag-output"]) as server:
        client = RawClient(server)
        with stalled_job(server, client) as (job, _):
            client.CancelJob(name=job.name)
            assert client.WaitJob(name=job.name).state == dataset_pb2.JOB_STATE_CANCELLED
            assert_nothing_is_left(server)
        assert client.estimate("d") == served


@pytest.mark.parametrize("end", [Server.kill, Server.stop])
def test_the_ranks_end_with_the_server(tmp_path, served, end):
    with stalling(tmp_path, mpirun(2)) as server:
        client = RawClient(server)
        with stalled_job(server, client) as (job, _):
            end(server)
            server.start()
            assert_nothing_is_left(server)
        assert client.GetJob(name=job.name).error.code == Code.ABORTED.value[0]
        assert client.estimate("d") == served


def test_a_snapshot_outlasts_the_window_and_ranks_get_no_tokens(tmp_path, served, planted):
    gate = tmp_path / "gate"
    script = f'env > {gate}.env; until [ -e {gate} ]; do sleep 0.05; done; exec "$@"'
    with launching(tmp_path, ["sh", "-c", script, "sh", *mpirun(2)],
                   environment={"MIXSENSE_TOKENS": "s3cret" * 6}) as server:
        client = RawClient(server, token="s3cret" * 6)
        job = client.start_refine("d", **MODEL)
        wait_for(lambda: client.GetJob(name=job.name).stage == "launching")
        client.update("d", window=500)
        client.ingest("d", *planted.draw(500))
        client.moments("d")
        wait_for(lambda: not (server.data_dir / f"samples/1/{0:020}.segment").exists())
        gate.touch()
        estimate = client.estimate("d", version=client.WaitJob(name=job.name).estimate_version)
    assert estimate.version > served.version and estimate.samples == served.samples
    assert estimate.log_likelihood == pytest.approx(served.log_likelihood)
    assert "s3cret" not in gate.with_suffix(".env").read_text()


def test_damage_in_one_ranks_share_is_named(tmp_path, served):
    segment = max((tmp_path / "data/samples/1").iterdir())
    with open(segment, "r+b") as file:
        file.seek(100_000)
        file.write(b"damage")
    with launching(tmp_path, mpirun(2)) as server:
        client = RawClient(server)
        error = client.WaitJob(name=client.start_refine("d", **MODEL).name).error
        assert error.code == Code.DATA_LOSS.value[0]
        assert f"rank 1: {segment} is damaged" in error.message
        assert "is damaged" in client.describe("d").fault


def test_a_launcher_that_cannot_start_is_quoted(tmp_path, served):
    with launching(tmp_path, [str(tmp_path / "no-such-launcher")]) as server:
        client = RawClient(server)
        message = client.WaitJob(name=client.start_refine("d").name).error.message
        assert "status 127" in message and "no-such-launcher: not found" in message
        assert_nothing_is_left(server)
