"""Failing disks, damaged files, backups and formats."""

import contextlib
import os
import shutil
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from mixsense.v1 import dataset_pb2, samples_pb2

from http_client import HTTP, wait_until_settled
from raw_client import (PROVISIONAL, Code, RawClient, from_array, ingest_request, matrices, refused,
                        to_batch, wait_for)
from server_process import FaultyServer, Server, run_server


@pytest.fixture
def server(tmp_path):
    with FaultyServer(tmp_path, *HTTP, "--backup-dir", tmp_path / "backups") as running:
        yield running


@pytest.fixture
def fault(server):
    return server.fault


def segments(server):
    return sorted(server.data_dir.glob("samples/1/*.segment"))


def flip(path, offset):
    with open(path, "r+b") as file:
        file.seek(offset, os.SEEK_END if offset < 0 else os.SEEK_SET)
        byte = file.read(1)[0]
        file.seek(-1, os.SEEK_CUR)
        file.write(bytes([byte ^ 4]))


def check(server):
    return run_server("--data-dir", server.data_dir, "--check")


def test_a_full_disk_fails_writes_until_there_is_room(server, client, planted, filled, fault):
    more = planted.draw(10)
    for _ in ("as a segment starts", "within a segment"):
        before = client.read("d")[2]
        with fault("full"):
            with refused(Code.RESOURCE_EXHAUSTED, "No space left"):
                client.ingest("d", *more)
            with refused(Code.RESOURCE_EXHAUSTED, "No space left"):
                client.create("other", (2, 2))
            assert np.array_equal(client.read("d")[2], before)
        assert client.ingest("d", *more).samples.begin == len(before)
    server.restart()
    assert [dataset.sample_count for dataset in client.ListDatasets().datasets] == [3020]


def test_a_catalog_that_cannot_grow_fails_clearly_and_recovers(server, client, filled):
    estimate = client.refine("d")
    with server.limited_file_size(1):
        with refused(Code.RESOURCE_EXHAUSTED, "catalog.sqlite"):
            client.start_refine("d")
        assert client.estimate("d") == estimate
    assert client.refine("d").version == estimate.version + 1


def test_short_writes_are_completed(server, client, planted, fault):
    samples = planted.draw(100)
    with fault("short_writes"):
        client.create("d", planted.shape)
        client.ingest("d", *samples)
    server.restart()
    assert np.array_equal(client.read("d")[1], samples[0])


def test_after_a_failed_sync_writes_fail_and_reads_go_on(server, client, planted, filled, fault):
    client.ingest("d", *planted.draw(1))
    client.caught_up("d", PROVISIONAL)  # Or the catalog's sync may be the first to fail.
    wait_until_settled(server)
    more = planted.draw(10)
    with fault("failing_sync"), refused(Code.INTERNAL, "cannot sync", "restarted"):
        list(client.IngestStream(iter([ingest_request("d", *more, request_id="r")])))
    for request_id in ("r", "another"):
        with refused(Code.INTERNAL, "cannot sync"):
            client.ingest("d", *more, request_id=request_id)
    assert "cannot sync" in client.describe("d").fault
    assert client.refine("d").samples_used == 3001
    server.restart()
    reply = client.ingest("d", *more, request_id="r")
    assert (reply.samples.begin, client.describe("d").sample_count) == (3001, 3011)


def test_a_deletion_that_failed_never_takes_later_samples(server, client, planted, filled, fault):
    client.caught_up("d", PROVISIONAL)  # Or saving this estimate might meet the fault first.
    wait_until_settled(server)
    with fault("failing_sync"):
        with refused(Code.INTERNAL, "catalog.sqlite", "may take effect"):
            client.DeleteDataset(name="datasets/d")
        with refused(Code.INTERNAL, "catalog.sqlite"):
            client.ingest("d", *planted.draw(10))
    client.ingest("d", *planted.draw(10))
    server.kill()
    server.start()
    assert client.describe("d").sample_count == 3010


def test_a_job_whose_success_cannot_be_saved_publishes_nothing(server, client, filled):
    provisional = client.caught_up("d", PROVISIONAL)
    server.stop()
    with contextlib.closing(sqlite3.connect(server.data_dir / "catalog.sqlite")) as catalog:
        catalog.execute("""CREATE TRIGGER jobs_never_end BEFORE INSERT ON entries
            WHEN NEW.kind = 8 AND EXISTS (SELECT 1 FROM entries WHERE kind = 8)
            BEGIN SELECT RAISE(ABORT, 'no'); END""")
    server.start()
    name = client.start_refine("d").name
    for _ in ("before a crash", "after it"):
        assert client.WaitJob(name=name).state == dataset_pb2.JOB_STATE_FAILED
        assert client.estimate("d") == provisional
        server.kill()
        server.start()


def test_nothing_is_acknowledged_or_seen_before_its_sync(client, planted, fault):
    client.create("d", planted.shape)
    with fault("slow_sync"):
        call = client.stub.Ingest.future(ingest_request("d", *planted.draw(10)))
        wait_for(lambda: client.describe("d").disk_bytes > 1000)
        assert (client.describe("d").sample_count, call.done()) == (0, False)
    assert call.result().samples.end == 10


def test_sigterm_does_not_wait_for_work_that_is_stuck(server, client, planted, fault):
    client.create("d", planted.shape)
    with fault("slow_sync"):
        call = client.stub.Ingest.future(ingest_request("d", *planted.draw(10)))
        wait_for(lambda: client.describe("d").disk_bytes > 1000)
        server.stop()
    assert call.code() != Code.OK and "without waiting" in server.log()


def test_a_torn_tail_is_dropped(server, client, planted, filled):
    server.kill()
    with open(segments(server)[-1], "ab") as file:
        file.write(b"BTCH" + bytes(500))
    assert check(server).returncode == 0
    server.start()
    assert "504 bytes" in server.log()
    assert client.ingest("d", *planted.draw(1)).samples.begin == 3000
    assert np.array_equal(client.read("d", end=3000)[1], filled[0])


DAMAGES = {
    "a design in an old segment": lambda files: flip(files[0], 100_000),
    "the last acknowledged byte": lambda files: flip(files[-1], -1),
    "a record's header": lambda files: flip(files[-1], 64 + 17),
    "a segment's header": lambda files: flip(files[1], 50),
    "a cut file": lambda files: os.truncate(files[-1], 64),
    "a lost first file": lambda files: files[0].unlink(),
    "a lost middle file": lambda files: files[1].unlink(),
    "a lost last file": lambda files: files[-1].unlink(),
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_damage_is_named_and_never_used_or_cut_off(server, client, planted, filled, damage):
    for count in (3000, 10):
        client.ingest("d", *planted.draw(count))
    client.create("other", planted.shape)
    client.ingest("other", *filled)
    server.kill()
    DAMAGES[damage](segments(server))
    left = [file.read_bytes() for file in segments(server)]
    report = check(server)
    assert report.returncode == 1
    assert ".segment" in report.stdout and "datasets/other: ok, 3000 samples" in report.stdout

    server.start()
    with refused(Code.DATA_LOSS, ".segment"):
        client.read("d")
    assert ".segment" in client.describe("d").fault
    backup = client.Backup(backup_id="b")
    (skipped,) = backup.skipped
    assert skipped.startswith("datasets/d: ") and ".segment" in skipped
    assert (backup.dataset_count, backup.sample_count) == (1, 3000)
    report = run_server("--data-dir", backup.path, "--check")
    assert report.returncode == 0 and "datasets/other: ok, 3000 samples" in report.stdout
    if client.describe("d").sample_count == 6010:
        job = client.WaitJob(name=client.start_refine("d").name)
        assert job.state == dataset_pb2.JOB_STATE_FAILED and ".segment" in job.error.message
    else:
        with refused(Code.DATA_LOSS, ".segment"):
            client.start_refine("d")
        with refused(Code.DATA_LOSS, ".segment"):
            client.ingest("d", *planted.draw(1))
    assert client.refine("other").samples_used == 3000
    assert [file.read_bytes() for file in segments(server)] == left
    client.DeleteDataset(name="datasets/d")
    server.stop()
    assert check(server).returncode == 0


def test_a_file_that_shrinks_under_a_reader_does_not_end_the_server(server):
    client = RawClient(server, options=[("grpc.http2.bdp_probe", 0)])
    client.create("d", (100, 100))
    client.ingest("d", np.ones((600, 100, 100)), np.ones(600))
    replies = client.ReadSamples(dataset="datasets/d")
    next(replies)
    os.truncate(segments(server)[0], 4096)
    with refused(Code.DATA_LOSS, "shrank"):
        for reply in replies:
            assert from_array(reply.batch.designs).all()
    assert "shrank" in client.describe("d").fault or "cut short" in client.describe("d").fault


def spoil_entries(server, kind):
    with contextlib.closing(sqlite3.connect(server.data_dir / "catalog.sqlite")) as catalog:
        catalog.execute("UPDATE entries SET value = value || x'00' WHERE dataset = 1 AND kind = ?",
                        [kind])
        catalog.commit()


def test_damaged_catalog_entries_are_named_and_moments_are_rebuilt(server, client, filled):
    settings, moments, estimate = 1, 4, 5
    client.create("other", (2, 2))
    first, version = from_array(client.moments("d").first), client.refine("d").version
    server.stop()
    spoil_entries(server, moments)
    spoil_entries(server, estimate)
    assert "fails its checksum" in check(server).stdout
    server.start()
    assert "fails its checksum" in client.describe("d").fault
    assert np.allclose(from_array(client.moments("d").first), first)
    assert client.refine("d").version > version
    server.stop()
    spoil_entries(server, settings)
    server.start()
    with refused(Code.DATA_LOSS, "catalog.sqlite"):
        client.describe("d")
    assert [bool(dataset.fault) for dataset in client.ListDatasets().datasets] == [True, False]
    backup = client.Backup(backup_id="b")
    assert backup.dataset_count == 1 and "fails its checksum" in backup.skipped[0]


def test_retracting_a_damaged_batch_mends_its_dataset(server, client, planted, filled):
    client.ingest("d", *planted.draw(1000))
    server.stop()
    flip(segments(server)[0], 100_000)
    server.start()
    with refused(Code.DATA_LOSS, "sample 0", "3000 samples"):
        client.read("d")
    client.retract("d", 0, 3000)
    assert client.refine("d").samples_used == 1000 and not client.describe("d").fault


def test_a_lost_catalog_stops_the_server_and_spares_the_samples(server, filled):
    server.stop()
    (server.data_dir / "catalog.sqlite").unlink()
    result = run_server("--data-dir", server.data_dir, "--listen", "127.0.0.1:0")
    assert result.returncode == 1 and "catalog.sqlite is missing" in result.stderr
    assert segments(server)


def test_a_restart_after_a_clean_stop_reads_no_samples(server, client, filled):
    estimate, moments = client.refine("d"), client.moments("d")
    server.stop()
    flip(segments(server)[0], 100_000)  # Any reading of the samples would find it.
    server.start()
    assert (client.estimate("d"), client.moments("d")) == (estimate, moments)
    assert not client.describe("d").fault


def test_a_backup_taken_under_load_restores_whole(client, planted, filled):
    estimate = client.refine("d")
    client.create("window", planted.shape, window=2000, refresh=True)
    batches = [planted.draw(200) for _ in range(300)]
    done = threading.Event()

    def load():
        for index, batch in enumerate(batches):
            for name in ("d", "window") if not done.is_set() else ():
                client.ingest(name, *batch, request_id=str(index))

    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(load)
        wait_for(lambda: client.describe("window").samples.end >= 8000)
        backup = client.Backup(backup_id="nightly")
        done.set()
        loading.result()
    with refused(Code.ALREADY_EXISTS, "nightly"):
        client.Backup(backup_id="nightly")
    assert run_server("--data-dir", backup.path, "--check").returncode == 0
    streamed = np.concatenate([designs for designs, _ in batches])
    with Server(backup.path) as restored:
        copy = RawClient(restored)
        designs = copy.read("d")[1]
        assert len(designs) >= 11_000
        assert np.array_equal(designs, np.concatenate([filled[0], streamed])[:len(designs)])
        first, last, _ = copy.read("window")
        assert first >= 6000 and np.array_equal(last, streamed[first:first + 2000])
        assert (backup.dataset_count, backup.sample_count) == (2, len(designs) + 2000)
        assert copy.estimate("d").components == estimate.components
        assert copy.ListJobs(parent="datasets/d") == client.ListJobs(parent="datasets/d")
        assert copy.ingest("window", *batches[0], request_id="0").duplicate


def test_a_second_server_refuses_the_directory_and_the_port(server, client, tmp_path):
    same_directory = run_server("--data-dir", server.data_dir, "--listen", "127.0.0.1:0")
    assert same_directory.returncode == 1 and "another mixsense-server" in same_directory.stderr
    same_port = run_server("--data-dir", tmp_path / "second", "--listen", server.address)
    assert same_port.returncode == 1 and f"cannot listen on {server.address}" in same_port.stderr
    client.create("d", (2, 2))


def test_a_newer_format_is_refused_by_name(server):
    server.stop()
    (server.data_dir / "FORMAT").write_text("mixsense storage format 3\n")
    result = run_server("--data-dir", server.data_dir, "--listen", "127.0.0.1:0")
    assert result.returncode == 1 and "format 3" in result.stderr and "up to 2" in result.stderr


def test_a_directory_of_format_1_opens(tmp_path):
    """Never regenerate format_1: users have directories like it."""
    shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "data")
    assert run_server("--data-dir", tmp_path / "data", "--check").returncode == 0
    designs = np.sin(np.arange(480.0) ** 2).round(3).reshape(80, 3, 2)
    truth = np.outer([1, 2, 3], [1, -1])
    responses = (np.einsum("nij,ij->n", designs, truth) + 0.01 * np.cos(np.arange(80))).round(4)
    with Server(tmp_path / "data") as server:
        client = RawClient(server)
        dataset = client.describe("old")
        assert (dataset.window, dataset.response_name, dataset.options.components) == (70, "y", 1)
        first, stored_designs, stored_responses = client.read("old")
        assert first == 10 and np.allclose(stored_designs, designs[10:])
        assert np.allclose(stored_responses, responses[10:])
        assert np.allclose(*matrices(client.estimate("old")).values(), truth, atol=0.01)
        assert client.ListJobs(parent="datasets/old").jobs[0].done
        assert client.moments("old").sample_count == 70
        assert client.ingest("old", stored_designs[30:], stored_responses[30:], np.full(40, 2.0),
                             request_id="second").duplicate
        assert client.ingest("old", designs, responses).samples.begin == 80
        assert client.retract("old", 100, 110).sample_count == 10
        server.restart()
        again = client.describe("old")
        assert (again.uid, again.sample_count) == (dataset.uid, 60)
    assert (tmp_path / "data/FORMAT").read_text() == "mixsense storage format 2\n"


@pytest.mark.parametrize("name, kind, designs", [
    ("pairs", "DESIGN_KIND_RANK_ONE", dict(u=np.arange(15, dtype="f4").reshape(5, 3),
                                           v=-np.arange(10, dtype="f4").reshape(5, 2))),
    ("cells", "DESIGN_KIND_ENTRY", dict(index=np.array([[0, 0], [2, 1], [1, 0], [2, 1], [0, 1]])))])
def test_format_1_holds_the_other_kinds_and_groups(tmp_path, name, kind, designs):
    shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "data")
    arrays = designs, np.arange(5) / 4, np.arange(5.0), np.array([7, -2**63, 7, 2**63 - 1, 0])
    with Server(tmp_path / "data") as server:
        client = RawClient(server)
        assert client.describe(name).kind == samples_pb2.DesignKind.Value(kind)
        assert [reply.batch for reply in client.ReadSamples(dataset=f"datasets/{name}")] == [
            to_batch(*arrays)]
        assert client.moments(name).sample_count == 5
        assert client.ingest(name, *arrays, request_id="only").duplicate
