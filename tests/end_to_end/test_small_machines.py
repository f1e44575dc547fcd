"""Machines with an old processor, or with less memory than data."""

import os
import platform
import subprocess

import pytest

from command_line import BUILD, PROGRAM, ROOT, Mixsense, worst_error
from server_process import Server

pytestmark = pytest.mark.skipif(BUILD != ROOT / "build", reason="sanitizers need the real machine")

MODEL = ["--components", 2, "--rank", 1]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it emulates an x86-64 processor")
def test_both_programs_run_on_a_processor_without_avx_or_sse4(offline, tmp_path):
    emulator = ["qemu-x86_64", "-cpu", "qemu64"]
    offline("simulate", "--shape", "8x8", *MODEL, "--samples", 600, "--out", "data")
    subprocess.run([*emulator, PROGRAM, "fit", "data", *map(str, MODEL), "--out", "fitted"],
                   cwd=tmp_path, check=True)
    with Server(tmp_path / "store", prefix=emulator) as server:
        mixsense = Mixsense(tmp_path, MIXSENSE_SERVER=server.address)
        mixsense("ingest", "scans", "data")
        mixsense("refine", "scans", *MODEL, "--out", "refined")
    for model in ["fitted", "refined"]:
        assert worst_error(tmp_path / model, tmp_path / "data") < 1e-8


def test_a_dataset_of_four_times_the_servers_memory_is_ingested_and_refined(offline, tmp_path):
    samples, allowed = 64_000, 64_000 * 64 * 64  # A sample has 4 bytes for each entry.
    offline("simulate", "--shape", "64x64", *MODEL, "--samples", samples, "--out", "data")
    cores = ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))  # Each brings threads' stacks.
    with Server(tmp_path / "store",
                prefix=["prlimit", f"--data={allowed}", "taskset", "-c", cores]) as server:
        mixsense = Mixsense(tmp_path, MIXSENSE_SERVER=server.address)
        mixsense("ingest", "scans", "data")
        (tmp_path / "data/A.npy").unlink()
        assert mixsense.json("refine", "scans", "--out", "model")["samples_used"] == samples
        mixsense("delete", "scans")
    assert worst_error(tmp_path / "model", tmp_path / "data") < 1e-8
