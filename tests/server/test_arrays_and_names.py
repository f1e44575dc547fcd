"""Trials, offsets, counts, gates, families and named entries on the server."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from mixsense.v1 import dataset_pb2

from raw_client import PROVISIONAL, Code, RawClient, from_array, refused, to_array, to_batch
from server_process import Server, run_server

ENTRY = "DESIGN_KIND_ENTRY"
ONES = np.ones((3, 2))


def send(client, name, batch, request_id=""):
    return client.Ingest(dataset=f"datasets/{name}", batch=batch, request_id=request_id)


def stored(client, name):
    return [reply.batch for reply in client.ReadSamples(dataset=f"datasets/{name}")]


def named_batch(rows, cols, responses=None):
    (row_names, row_index), (col_names, col_index) = (np.unique(side, return_inverse=True)
                                                      for side in (rows, cols))
    batch = to_batch(dict(index=np.stack([row_index, col_index], axis=1)), responses)
    batch.row_names.extend(row_names)
    batch.col_names.extend(col_names)
    return batch


def triples(batches):
    return [(batch.row_names[row], batch.col_names[col], y) for batch in batches
            for (row, col), y in zip(from_array(batch.index), from_array(batch.responses))]


def create_named(client, name, **settings):
    return client.CreateDataset(dataset_id=name, dataset=dict(kind=ENTRY, named=True, **settings))


def test_every_array_and_setting_comes_back_after_a_restart(server, client):
    settings = dict(feature_names=["x", "site=west"], gate_names=["age", "site=west"],
                    factors=[dict(name="site", levels=["east", "west"])], trials_name="n",
                    offset_name="exposure", counts_name="copies")
    created = client.create("d", (2, 1), **settings)
    assert all(getattr(created, key) == getattr(dataset_pb2.Dataset(**settings), key)
               for key in settings)
    random = np.random.default_rng(0)
    batches = []
    for arrays in (["trials"], ["counts"], ["weights", "offsets"], ["trials", "offsets", "counts"]):
        batch = to_batch(random.normal(size=(3, 2, 1)), np.arange(3.0), None, np.arange(3))
        batch.gates.CopyFrom(to_array(random.normal(size=(3, 2))))
        for array in arrays:
            getattr(batch, array).CopyFrom(to_array(random.integers(3, 9, 3).astype(float)))
        send(client, "d", batch, request_id=str(len(batches)))
        batches.append(batch)
    server.restart()
    assert stored(client, "d") == batches
    assert client.describe("d").factors == created.factors
    batches[0].counts.CopyFrom(batches[0].trials)
    batches[0].ClearField("trials")
    with refused(Code.ALREADY_EXISTS):
        send(client, "d", batches[0], request_id="0")


@pytest.mark.parametrize("arrays, words", [
    (dict(), ["1 gate_names", "0 gates"]),
    (dict(gates=ONES), ["1 gate_names", "2 gates"]),
    (dict(gates=ONES[:2, :1]), ["2 rows of gates"]),
    (dict(gates=ONES[:, :1], trials=np.ones(2)), ["2 trials"]),
    (dict(gates=ONES[:, :1], counts=np.array([1, 1, 0.5])), ["sample 2", "count"]),
])
def test_a_bad_further_array_is_refused_by_name(client, arrays, words):
    client.create("d", (2, 1), gate_names=["g"])
    with refused(Code.INVALID_ARGUMENT, *words):
        client.ingest("d", dict(designs=ONES, **arrays), np.ones(3))


def test_a_response_outside_the_family_is_refused_with_its_number(client):
    client.create("d", (2, 1), options=dict(family="FAMILY_BINOMIAL"))
    with refused(Code.INVALID_ARGUMENT, "sample 2", "binomial"):
        client.ingest("d", ONES, np.arange(3.0))
    client.ingest("d", dict(designs=ONES, trials=np.full(3, 2.0)), np.arange(3.0))
    for ask in (client.estimate, client.moments):
        with refused(Code.FAILED_PRECONDITION, "gaussian, not binomial"):
            ask("d")
    client.update("d", options={})
    client.ingest("d", ONES, np.array([1, 0.5, 1]))
    client.RetractSamples(dataset="datasets/d", samples=dict(begin=0, end=2))
    with refused(Code.INVALID_ARGUMENT, "stored sample 4", "poisson"):
        client.update("d", options=dict(family="FAMILY_POISSON"))


def test_the_moments_count_copies_and_take_off_offsets(client, planted):
    designs, responses = planted.draw(600)
    counts, offsets = np.arange(600.0) % 3, np.arange(600.0)
    for name in ("tallied", "long"):
        client.create(name, planted.shape)
    client.ingest("tallied", dict(designs=designs, counts=counts, offsets=offsets),
                  responses + offsets)
    client.ingest("long", *(array.repeat(counts.astype(int), 0) for array in (designs, responses)))
    assert np.allclose(*(from_array(client.moments(name).first) for name in ("tallied", "long")))
    assert client.estimate("tallied").status == PROVISIONAL


def test_a_named_dataset_grows_and_keeps_its_names(server, client):
    assert not create_named(client, "d").shape.rows
    first = named_batch(["zoe", "al", "zoe"], ["tea", "tea", "jam"], np.arange(3.0))
    second = named_batch(["bo", "zoe"], ["jam", "ale"], np.arange(2.0))
    second.row_names.append("unused")
    send(client, "d", first, request_id="first")
    with refused(Code.ALREADY_EXISTS):
        send(client, "d", second, request_id="first")
    assert client.describe("d").shape.rows == 2
    server.kill()
    server.start()
    send(client, "d", second)
    assert send(client, "d", first, request_id="first").duplicate
    shape = client.describe("d").shape
    assert (shape.rows, shape.cols) == (3, 3)
    assert triples(stored(client, "d")) == triples([first, second])
    assert from_array(client.moments("d").first).shape == (3, 3)


def test_names_are_required_exactly_where_the_dataset_has_them(client):
    create_named(client, "named")
    client.create("plain", (2, 2), kind=ENTRY)
    batch = named_batch(["a", "b"], ["c", "c"], np.ones(2))
    with refused(Code.INVALID_ARGUMENT, "have no names"):
        send(client, "plain", batch)
    with refused(Code.INVALID_ARGUMENT, "row_names"):
        client.ingest("named", dict(index=np.zeros((1, 2), "i8")), np.ones(1))
    with refused(Code.INVALID_ARGUMENT, "empty name"):
        send(client, "named", named_batch([""], ["c"], np.ones(1)))
    send(client, "named", batch)
    with refused(Code.FAILED_PRECONDITION, "one column"):
        client.start_refine("named")
    del batch.row_names[1]
    with refused(Code.INVALID_ARGUMENT, "sample 1", "the row is 1"):
        send(client, "named", batch)
    with refused(Code.INVALID_ARGUMENT, "only entries"):
        client.CreateDataset(dataset_id="dense", dataset=dict(named=True))


def rated(random, users, count):
    rows, cols = random.integers(*users, count), random.integers(20, size=count)
    return ([f"user {row}" for row in rows], [f"film {col}" for col in cols],
            (1 + rows % 5) * (1.0 + cols % 3) + 0.01 * random.normal(size=count))


def test_a_named_estimate_predicts_by_name(client):
    random = np.random.default_rng(0)
    create_named(client, "d", options=dict(components=1, rank=[1]), refresh=False)
    for users in ((15, 30), (0, 15)):
        send(client, "d", named_batch(*rated(random, users, 600)))
    estimate = client.refine("d")
    (component,) = estimate.components
    matrix = from_array(component.left) @ from_array(component.right).T + component.intercept
    row, col = list(estimate.row_names).index("user 4"), list(estimate.col_names).index("film 2")
    assert matrix[row, col] == pytest.approx(15, abs=0.05)
    rows, cols, truth = rated(random, (0, 30), 9)
    mean = client.Predict(dataset="datasets/d", batch=named_batch(rows, cols)).mean
    assert np.allclose(from_array(mean), truth, atol=0.1)


def format_2_table(part):
    numbers = np.arange(12.0)[part]
    arrays = dict(designs=np.sin(numbers).round(3).reshape(-1, 1, 1), trials=numbers + 1,
                  offsets=-numbers, counts=numbers % 3, gates=np.stack([numbers, numbers**2], 1))
    return to_batch(arrays, numbers // 2, numbers / 4, numbers.astype("i8") // 5)


FORMAT_2_RATINGS = [(["zoë", "al", "zoë", "al"], ["tea", "tea", "jam", "jam"], np.arange(1.0, 5)),
                    (["bo", "bo"], ["jam", "ale"], np.array([2.5, 3]))]


def test_a_directory_of_format_2_opens(tmp_path):
    """Never regenerate format_2: users have directories like it."""
    shutil.copytree(Path(__file__).parent / "format_2", tmp_path / "data")
    assert run_server("--data-dir", tmp_path / "data", "--check").returncode == 0
    with Server(tmp_path / "data") as server:
        client = RawClient(server)
        table = client.describe("table")
        assert (table.gate_names, table.trials_name, table.sample_count) == (["g", "h"], "n", 9)
        assert table.uid == "65890860bc39f90e"
        assert stored(client, "table") == [format_2_table(slice(4)), format_2_table(slice(7, 12))]
        assert send(client, "table", format_2_table(slice(12)), request_id="all").duplicate
        assert triples(stored(client, "ratings")) == triples(
            named_batch(*batch) for batch in FORMAT_2_RATINGS)[1:]
        estimate = client.estimate("ratings")
        assert (estimate.row_names, estimate.col_names) == (["al", "zoë"], ["jam", "tea"])
        assert estimate.findings[-1].code == "stale"
