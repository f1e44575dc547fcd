import json
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from command_line import BUILD, ROOT, Mixsense, save_arrays, worst_error
from server_process import FaultyServer, Server


@pytest.fixture
def faulty(tmp_path):
    with FaultyServer(tmp_path) as running:
        yield running


def command_for(server, folder):
    return Mixsense(folder, MIXSENSE_SERVER=server.address)


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def sample_count(mixsense, name):
    return sum(d["sample_count"] for d in mixsense.json("list") if d["name"].endswith("/" + name))


def assert_holds(mixsense, name, folder):
    mixsense("export", name, "--out", "exported")
    for file in ["A.npy", "y.npy"]:
        np.testing.assert_array_equal(np.load(mixsense.folder / "exported" / file),
                                      np.load(folder / file), strict=True)


def test_the_papers_method_through_the_server(mixsense, server, planted, tmp_path):
    mixsense("create", "scans", "--shape", "20x20", "--components", 3, "--rank", 2,
             "--refresh", "off")
    assert "Stored 20,000 samples" in mixsense("ingest", "scans", planted).stdout
    assert mixsense.json("watch", "scans", "--count", 1)["status"] == "PROVISIONAL"
    refined = mixsense.json("refine", "scans", "--method", "paper")
    assert (refined["status"], refined["method"]) == ("CONVERGED", "paper")

    server.stop()
    server.start()
    assert mixsense.json("get", "scans", "--out", "model") == refined
    assert worst_error(tmp_path / "model", planted) < 1e-8
    assert re.search(r"sample_count +20000", mixsense("describe", "scans").stdout)
    assert re.search(r"scans +20x20 +dense +20000", mixsense("list").stdout)
    assert re.search(r"scans +SUCCEEDED", mixsense("jobs").stdout)
    assert_holds(mixsense, "scans", planted)
    mixsense("delete", "scans")
    assert mixsense.json("list") == []


def test_the_demo_improves_and_then_recovers_the_truth():
    shown = subprocess.run([sys.executable, ROOT / "client/examples/demo.py", BUILD / "bin"],
                           check=True, capture_output=True, text=True, timeout=600).stdout
    errors = [max(map(float, line.split())) for line in
              re.findall(r"(?:PROVISIONAL|against the truth:) +([\d.e +-]+)$", shown, re.MULTILINE)]
    assert len(errors) == 5 and errors[-1] < 1e-8 < errors[-2] < errors[0]


def test_later_tables_are_matched_by_name(mixsense, lines_table, tmp_path):
    mixsense("ingest", "lines", "lines.csv", "--response", "cost")
    mixsense("ingest", "lines", "-", input="B;extra;Cost;A\n1;9;2;1\n")
    mixsense("export", "lines", "--out", "copy")
    assert np.load(tmp_path / "copy/A.npy")[-1].ravel().tolist() == [1, 1]
    mixsense("refine", "lines", "--out", "model")
    assert (mixsense("predict", "lines", "lines.csv").stdout.splitlines()[0]
            == "mean,prediction_1,prediction_2,responsibility_1,responsibility_2,component,sd")
    mixsense("predict", "lines", "lines.csv", "--out", "served.npy")
    mixsense("predict", "model", "lines.csv", "--out", "saved.npy")
    np.testing.assert_allclose(np.load(tmp_path / "served.npy"), np.load(tmp_path / "saved.npy"))


def test_export_keeps_mixed_types_and_weights_exactly(mixsense, tmp_path):
    parts = [dict(A=np.float32([[0.1, 0.2]]), y=[1]), dict(A=[[0.1, 0.2]], y=[2], weights=[3]),
             dict(A=np.float32([[0.3, 0.4]]), y=[4])]
    for arrays in parts:
        np.savez(tmp_path / "part.npz", **arrays)
        mixsense("ingest", "mixed", "part.npz")
    mixsense("export", "mixed", "--out", "copy")
    np.testing.assert_array_equal(np.load(tmp_path / "copy/A.npy")[..., 0],
                                  np.concatenate([arrays["A"] for arrays in parts]))
    assert np.load(tmp_path / "copy/weights.npy").tolist() == [1, 3, 1]


def test_a_job_can_be_detached_and_cancelled(faulty, lines_table, tmp_path):
    mixsense = command_for(faulty, tmp_path)
    mixsense("ingest", "lines", "lines.csv", "--response", "cost")
    with faulty.fault("held_fit"):
        jobs = [mixsense("refine", "lines", "--detach").stdout.strip() for _ in range(2)]
        assert mixsense("cancel", jobs[1]).stdout == f"Job {jobs[1]}: CANCELLED\n"
        assert mixsense("cancel", "lines").stdout == f"Job {jobs[0]}: CANCELLED\n"
    assert [job["state"] for job in mixsense.json("jobs", "lines")] == ["CANCELLED"] * 2


@pytest.fixture(scope="module")
def long_upload(tmp_path_factory):
    designs = np.random.default_rng(0).standard_normal((5000, 100, 100), np.float32)
    folder = save_arrays(tmp_path_factory.mktemp("long"), A=designs, y=np.arange(5000.0))
    yield folder
    (folder / "A.npy").unlink()


def start_and_hold(server, mixsense, folder, *flags):
    """Starts an upload, and freezes it once the server has some of it.

    Without a sync, the server takes no more than 128 MiB of it.
    """
    mixsense("create", "scans", "--shape", "100x100", "--refresh", "off")
    with server.fault("slow_sync"):
        upload = mixsense.start("ingest", "scans", folder, *flags)
        wait_until(lambda: mixsense.json("describe", "scans")["disk_bytes"] > 1000)
        upload.send_signal(signal.SIGSTOP)
    wait_until(lambda: sample_count(mixsense, "scans") > 0)
    return upload


def test_an_upload_outlasts_a_killed_server(faulty, long_upload, tmp_path):
    mixsense = command_for(faulty, tmp_path)
    upload = start_and_hold(faulty, mixsense, long_upload)
    faulty.kill()
    upload.send_signal(signal.SIGCONT)
    assert "Waiting for the server" in upload.stderr.readline()
    faulty.start()
    upload.communicate(timeout=60)
    assert upload.returncode == 0
    assert_holds(mixsense, "scans", long_upload)


@pytest.mark.parametrize("cause", ["interrupt", "lost server"])
def test_a_broken_upload_says_how_to_go_on(faulty, long_upload, tmp_path, cause):
    mixsense = command_for(faulty, tmp_path)
    upload = start_and_hold(faulty, mixsense, long_upload, "--retry-timeout", "0s")
    if cause == "interrupt":
        upload.send_signal(signal.SIGINT)
    else:
        faulty.kill()
    upload.send_signal(signal.SIGCONT)
    complaint = upload.communicate(timeout=60)[1]
    assert upload.returncode == 1 and "of 5000 samples are stored" in complaint
    if cause != "interrupt":
        faulty.start()
    mixsense("ingest", "scans", long_upload, *complaint.split("repeat the command with")[1].split())
    assert_holds(mixsense, "scans", long_upload)


def test_an_upload_waits_while_the_server_is_overloaded(long_upload, planted, tmp_path):
    with FaultyServer(tmp_path, "--max-streams", 1) as server:
        mixsense = command_for(server, tmp_path)
        first = start_and_hold(server, mixsense, long_upload)
        mixsense.refusal("ingest", "other", planted, "--retry-timeout", "0s", status=1)
        second = mixsense.start("ingest", "other", planted)
        assert "Waiting for the server" in second.stderr.readline()
        first.send_signal(signal.SIGCONT)
        assert [first.wait(60), second.wait(60)] == [0, 0]
        assert_holds(mixsense, "other", planted)


def test_a_pipe_is_sent_while_it_stays_open(mixsense, tmp_path):
    feed = mixsense.start("ingest", "live", "-")
    for count, text in enumerate(['Log\nnote;x;y\n"a";1,5;2\n"two\n', 'lines";2;3\nb;3', ",5;4\n"]):
        feed.stdin.write(text)
        feed.stdin.flush()
        wait_until(lambda: sample_count(mixsense, "live") == count + 1)
    complaint = feed.communicate("c;oops;5\n", timeout=60)[1]
    assert feed.returncode == 2
    assert 'line 7, column "x": "oops"' in complaint and "--skip 3" in complaint
    mixsense("ingest", "live", "-", "--skip", 3, input="x,y\n1.5,2\n2,3\n3.5,4\n4,5\n")
    mixsense("export", "live", "--out", "copy")
    assert np.load(tmp_path / "copy/A.npy").ravel().tolist() == [1.5, 2, 3.5, 4]


def test_a_window_keeps_the_last_samples(mixsense, lines_table, tmp_path):
    mixsense("create", "lines", "--shape", 2, "--window", 500)
    mixsense("ingest", "lines", "lines.csv", "--response", "cost")
    wait_until(lambda: sample_count(mixsense, "lines") == 500)
    mixsense("update", "lines", "--window", 100, "--components", 2)
    wait_until(lambda: sample_count(mixsense, "lines") == 100)
    assert mixsense.json("describe", "lines")["options"]["components"] == 2
    mixsense("export", "lines", "--out", "copy")
    np.testing.assert_array_equal(np.load(tmp_path / "copy/y.npy"), lines_table["cost"][-100:])


def test_versions_can_be_polled_listed_and_watched_across_a_restart(mixsense, server, lines_table):
    mixsense("create", "lines", "--shape", 2, "--refresh", "off")
    mixsense("ingest", "lines", "lines.csv", "--response", "cost")
    first = mixsense.json("refine", "lines")["version"]
    assert mixsense("get", "lines", "--newer-than", first).stdout == ""
    watch = mixsense.start("watch", "lines", "--json", "--count", 2)
    assert json.loads(watch.stdout.readline())["version"] == first

    server.stop()
    server.start()
    second = mixsense.json("refine", "lines", "--components", 1)["version"]
    assert json.loads(watch.communicate(timeout=60)[0])["version"] == second
    assert mixsense.json("get", "lines", "--newer-than", first)["version"] == second
    assert [entry["version"] for entry in mixsense.json("history", "lines")][:2] == [second, first]
    assert len(mixsense.json("get", "lines", "--version", first)["components"]) == 2


def test_a_backup_serves_the_same_samples(mixsense, planted, tmp_path):
    mixsense("ingest", "scans", planted)
    assert "1 dataset with 20,000 samples" in mixsense("backup", "nightly").stdout
    with Server(tmp_path / "backups/nightly") as restored:
        assert_holds(Mixsense(tmp_path, MIXSENSE_SERVER=restored.address), "scans", planted)
