import os

import numpy as np
import pytest

from command_line import save_arrays

DESIGNS = np.random.default_rng(0).normal(size=(50, 4, 3))
RESPONSES = DESIGNS[:, 0, 0]


def with_value(array, index, value):
    changed = array.copy()
    changed[index] = value
    return changed


@pytest.mark.parametrize("arrays, says", [
    (dict(A=DESIGNS, y=RESPONSES[:49]), "A.npy holds 50 samples, but y.npy has the shape (49,)"),
    (dict(A=DESIGNS[..., None], y=RESPONSES), "A.npy has the shape (50, 4, 3, 1)"),
    (dict(A=DESIGNS[:0], y=RESPONSES[:0]), "A.npy holds no samples"),
    (dict(A=DESIGNS), "has no y.npy"),
    (dict(X=DESIGNS, y=RESPONSES), 'has no A.npy. It holds "X.npy", "y.npy"'),
    (dict(A=with_value(DESIGNS, (49, 2, 1), np.nan), y=RESPONSES), "sample 49"),
    (dict(A=DESIGNS, y=with_value(RESPONSES, 7, np.inf)), "sample 7"),
    (dict(A=DESIGNS, y=RESPONSES, weights=with_value(np.ones(50), 3, -1)), "sample 3"),
    (dict(A=DESIGNS.astype(object), y=RESPONSES), "A.npy: holds pickled Python objects"),
    (dict(A=DESIGNS.astype(complex), y=RESPONSES), "A.npy: holds complex numbers. Keep both parts"),
])
def test_bad_arrays_are_named_and_nothing_is_stored(mixsense, tmp_path, arrays, says):
    save_arrays(tmp_path / "data", **arrays)
    assert says in mixsense.refusal("fit", "data")
    assert says in mixsense.refusal("ingest", "scans", "data")
    assert mixsense.json("list") == []


def test_a_design_beyond_the_limit_is_refused(offline, tmp_path):
    save_arrays(tmp_path / "data", A=np.zeros((2, 2049, 2049), "i1"), y=[1, 2])
    assert "at most 4,194,304 numbers" in offline.refusal("fit", "data")


@pytest.mark.parametrize("size, says", [(3, "not a .npy"), (40, "header"), (999, "is cut off")])
def test_a_truncated_file_is_named(offline, tmp_path, size, says):
    os.truncate(save_arrays(tmp_path / "data", A=DESIGNS, y=RESPONSES) / "A.npy", size)
    refusal = offline.refusal("fit", "data")
    assert refusal.startswith("mixsense: data: A.npy: ") and says in refusal


@pytest.mark.parametrize("arguments, says", [
    ("fit missing.csv", "missing.csv: cannot be read: No such file"),
    ("fit data/A.npy", "Give the folder"),
    ("fit data --components 0", "components"),
    ("fit data --components -1", '--components: "-1" is not a whole number'),
    ("fit data --rank 4", "rank"),
    ("fit data --rank 1,two", '--rank: "two"'),
    ("fit data --components 3 --rank 1,2", "rank"),
    ("fit data --method best", '--method: "best"'),
    ("fit data --ridge nan", '--ridge: "nan"'),
    ("fit data --shape 3x4", "holds 4x3 designs, but --shape is 3x4"),
    ("fit data --features a", "name the columns of a table"),
    ("fit data --out data/A.npy", "data/A.npy: cannot be written"),
    ("fit data --colour", "--colour. See mixsense fit --help"),
    ("fit", "INPUT is required"),
    ("fits data", "See mixsense --help"),
    ("predict data/ data", "estimate.json: cannot be read"),
    ("simulate --shape 4x --samples 5 --out x", '"4x" is not a shape'),
    ("simulate --shape 4x4 --rank 5 --samples 5 --out x", "rank"),
    ("simulate --shape 900x900 --samples 9000000000 --out x", "GB are free"),
    ("list --server nowhere", "Write HOST:PORT"),
])
def test_bad_usage_gets_one_line(offline, tmp_path, arguments, says):
    save_arrays(tmp_path / "data", A=DESIGNS, y=RESPONSES)
    assert says in offline.refusal(*arguments.split())


def test_no_server_is_a_failure_that_names_the_address(offline, vacant_address):
    assert f"no server answers at {vacant_address}" in offline.refusal("list", status=1)


@pytest.mark.parametrize("command", ["get", "refine", "describe", "delete", "watch", "history",
                                     "jobs", "cancel", "export --out x", "update --window 5"])
def test_an_unknown_dataset_is_named(mixsense, command):
    assert '"ghost"' in mixsense.refusal(*command.split(), "ghost")


def test_the_servers_refusals_change_nothing(mixsense, tmp_path):
    mixsense("create", "scans", "--shape", "4x4")
    assert "already" in mixsense.refusal("create", "scans", "--shape", "4x4")
    assert "rank" in mixsense.refusal("create", "other", "--shape", "4x4", "--rank", 5)
    assert "no samples" in mixsense.refusal("refine", "scans")
    assert "no samples" in mixsense.refusal("export", "scans", "--out", "copy")
    assert "no samples" in mixsense.refusal("get", "scans")
    save_arrays(tmp_path / "data", A=DESIGNS, y=RESPONSES)
    assert "holds 4x4 designs, but those in data are 4x3" in mixsense.refusal(
        "ingest", "scans", "data")
    assert [(d["name"], d["sample_count"]) for d in mixsense.json("list")] == [
        ("datasets/scans", 0)]
