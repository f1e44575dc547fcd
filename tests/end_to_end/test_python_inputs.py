"""Data frames, sparse matrices and names in the Python client."""

import datetime
import os
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import mixsense
from mixsense import NO_GROUP, Entries, Samples, batches, group_labels


@pytest.fixture
def trial():
    """The site adds 0, 3 or -2 to y = 1 + 2 x."""
    random = np.random.default_rng(0)
    site, x = random.choice(["west", "east", "north"], 300), random.normal(size=300)
    shift = pd.Series(site).map({"east": 0, "north": 3, "west": -2})
    y = 1 + 2 * x + shift + random.normal(size=300) / 20
    return pd.DataFrame({"site": site, "x": x, "y": y})


def test_a_masked_value_is_refused_by_name(client):
    A, y = np.ones((6, 2)), np.arange(6.0)
    hidden = np.ma.array(A, mask=np.arange(12).reshape(6, 2) == 9)
    for arguments, what in [((hidden, y), "A"), ((list(hidden), y), "A"),
                            ((A, np.ma.masked_equal(y, 4)), "y"),
                            ((A, y, np.ma.masked_equal(y, 4)), "weights"),
                            ((mixsense.RankOne(A, hidden), y), "v")]:
        with pytest.raises(ValueError, match=f"{what} is a masked array .* in sample 4"):
            client.ingest("d", *arguments)
    assert client.ingest("d", np.ma.array(A), np.ma.masked_equal(y, 99)) == 6


def test_long_ids_in_any_container_keep_their_own_labels():
    ids = [2**53, 2**53 + 1, None]
    for groups in [ids, pd.array(ids, "Int64"), pd.Series(ids, dtype="UInt64"),
                   pd.Series(ids, dtype="Int64").astype("category"),
                   pd.DataFrame({"id": pd.array(ids, "Int64")}),
                   np.ma.masked_equal([2**53, 2**53 + 1, 0], 0)]:
        assert group_labels(groups).tolist() == [2**53, 2**53 + 1, NO_GROUP]


def test_a_time_has_one_label_in_every_unit_and_zone():
    texts = ["2024-01-05", "2024-01-05 09:30:00", None]
    times = np.array(texts, "M8[s]")
    for groups in [times, times.astype("M8[us]"), times.astype("M8[ns]"), pd.Series(times),
                   [datetime.date(2024, 1, 5), datetime.datetime(2024, 1, 5, 9, 30), pd.NaT]]:
        assert group_labels(groups).tolist() == group_labels(texts).tolist()
    zoned = pd.Series(times).dt.tz_localize("UTC")
    labels = group_labels(zoned).tolist()
    assert labels == group_labels(zoned.dt.tz_convert("Asia/Tokyo")).tolist()
    assert len(set(labels)) == 3 and labels[2] == NO_GROUP
    assert len({*group_labels(np.array([1], "m8[s]")), *group_labels([pd.Timedelta("1s")])}) == 1


def test_a_private_server_outlives_the_thread_that_started_it():
    context, clients = mixsense.local(), []
    starter = threading.Thread(target=lambda: clients.append(context.__enter__()))
    starter.start()
    starter.join()
    try:
        while os.path.exists(f"/proc/self/task/{starter.native_id}"):
            pass
        clients[0].ingest("d", np.eye(3), np.ones(3))
        assert clients[0].describe("d").sample_count == 3
    finally:
        context.__exit__(None, None, None)


def test_later_frames_are_matched_to_a_datasets_levels(client, trial):
    client.ingest("d", trial[:200].astype({"site": "category"}), "y")
    client.ingest("d", trial[200:].query("site != 'east'")[["y", "x", "site"]], "y")
    dataset = client.describe("d")
    assert dataset.feature_names == ["site=north", "site=west", "x"]
    assert dataset.factors == [{"name": "site", "levels": ["east", "north", "west"]}]
    np.testing.assert_allclose(client.refine("d", components=1).matrices.ravel(), [3, -2, 2],
                               atol=0.03)
    new = pd.DataFrame({"x": [1, 0], "site": ["west", "south"]})
    assert client.predict("d", new[:1]).mean == pytest.approx([1], abs=0.03)
    with pytest.raises(ValueError, match="'site' has the new level 'south' in sample 1"):
        client.ingest("d", new, [0, 0])


def test_levels_can_be_declared_before_they_occur(client, trial):
    levels = {"site": ["west", "east", "north"]}
    client.create("made", feature_names=["site", "x"], factors=levels)
    for name in ["made", "ingested"]:
        client.ingest(name, trial.query("site == 'west'"), "y", factors=levels)
        client.ingest(name, trial, "y")
        assert client.describe(name).feature_names == ["site=north", "site=west", "x"]


def test_a_response_of_two_levels_is_0_and_1_in_every_later_frame(client):
    client.ingest("d", pd.DataFrame({"x": [1, 2, 3], "state": ["well", "ill", "well"]}), "state")
    client.ingest("d", [[4]], ["well"])
    client.ingest("d", [[5]], [0])
    assert client.export("d").y.tolist() == [1, 0, 1, 1, 0]
    with pytest.raises(ValueError, match="'state' has the new level 'dead' in sample 0"):
        client.ingest("d", [[6]], ["dead"])
    with pytest.raises(ValueError, match="or two levels such as yes and no, but it has 3"):
        client.ingest("e", np.eye(3), ["a", "b", "c"])


def test_columns_that_cannot_be_factors_are_refused(client, trial):
    for column, complaint in [([f"id{i}" for i in range(300)], "is an identifier"),
                              ([None] + ["a", "b"] * 149 + ["a"], "no value in sample 0"),
                              (["n/a?"] + ["1.5"] * 299, "must hold real numbers")]:
        with pytest.raises(ValueError, match=f"'extra'.* {complaint}"):
            client.ingest("d", trial.assign(extra=column), "y")
    client.create("bare", (3, 1))
    with pytest.raises(ValueError, match="cannot keep the levels of 'site'"):
        client.ingest("bare", trial, "y")


def test_the_further_arrays_come_back_and_can_be_copied(client, trial):
    table = trial.assign(y=np.arange(300) % 3, n=5, times=2, exposure=trial.x**2)
    client.ingest("d", table, "y", features=["x"], trials="n", counts="times", offset="exposure",
                  gate=["site", "x"])
    client.ingest("d", table, "y")
    assert client.describe("d").gate_names == ["site=north", "site=west", "x"]
    client.ingest("copy", client.export("d"))
    A, y, weights, groups = copy = client.export("copy")
    assert (copy.trials == 5).all() and (copy.counts == 2).all() and A.shape == (600, 1, 1)
    np.testing.assert_array_equal(copy.offsets[300:], table.exposure)
    np.testing.assert_array_equal(copy.gates[300:, 1:], np.c_[table.site == "west", table.x])
    with pytest.raises(ValueError, match="no column 'exposure'"):
        client.ingest("d", table.drop(columns="exposure"), "y")
    with pytest.raises(ValueError, match="counts is 0.5 in sample 0"):
        client.ingest("e", A, y, counts=np.full(600, 0.5))
    with pytest.raises(TypeError, match="'trails' is no keyword"):
        client.ingest("e", A, y, trails=y)


def test_named_entries_span_batches(client, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 20_000)
    random = np.random.default_rng(0)
    truth = pd.DataFrame(random.normal(size=(40, 1)) @ random.normal(size=(1, 30)),
                         10**12 + 7 * np.arange(40), [f"film {j}" for j in range(30)])
    cells = truth.stack().rename_axis(["user", "film"]).rename("stars").reset_index()
    cells = cells.sample(frac=1, random_state=0)
    client.ingest("d", cells[:500], "stars", row="user", col="film")
    client.ingest("d", cells[500:1000], "stars")
    A, y, *_ = client.export("d")
    assert [A.col_names[j] for j in A.index[:, 1]] == cells.film[:1000].tolist()
    estimate = client.refine("d", components=1, rank=1)
    assert sorted(estimate.row_names) == list(map(str, truth.index))
    new = pd.concat([cells[1000:], pd.DataFrame({"user": [5], "film": ["film 3"]})])
    prediction = client.predict("d", new)
    np.testing.assert_allclose(prediction.mean[:-1], cells.stars[1000:], atol=1e-3)
    assert prediction.unseen.tolist() == [200] and prediction.sd[-1] > prediction.sd[:-1].max()


def test_a_sparse_matrix_and_a_matrix_with_holes_are_entries(client):
    holes = np.array([[1, np.nan, 0], [np.nan, 4, np.nan]])
    stored = sparse.csr_matrix(([1, 0, 4], ([0, 0, 1], [0, 2, 1])), (2, 3))
    client.ingest("d", stored)
    client.ingest("d", holes, matrix=True)
    client.ingest("d", np.ma.masked_invalid(holes), matrix=True)
    client.ingest("d", Samples(Entries([[0, 0], [0, 2], [1, 1]]), [1, 0, 4]))
    A, y, *_ = client.export("d")
    assert (A.shape, A.index.tolist(), y.tolist()) == ((2, 3), [[0, 0], [0, 2], [1, 1]] * 4,
                                                       [1, 0, 4] * 4)
    with pytest.raises(ValueError, match="Sparse features are not supported"):
        client.ingest("e", stored, [1, 2])
    with pytest.raises(ValueError, match="matrix=True"):
        client.ingest("e", holes)


def test_an_upload_and_a_range_can_be_retracted(client, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 200)
    x = np.arange(30.0)
    uploads = [client.ingest("d", x, x + shift) for shift in (0, 100, 200)]
    assert uploads[1].samples == [range(30, 60)]
    assert client.retract("d", request_id=uploads[1].request_id).sample_count == 30
    assert client.retract("d", range(0, 5)) == mixsense.Retraction([range(0, 5)], 5)
    assert client.describe("d").retracted == [range(0, 5), range(30, 60)]
    np.testing.assert_array_equal(client.export("d").y, np.r_[x[5:], x + 200])


def test_a_poll_and_a_watch_notice_a_dataset_that_was_made_again(client, trial):
    def make(refinements):
        client.create("d", (1, 1), refresh=False)
        client.ingest("d", trial.x, 2 * trial.x + trial.y / 100)
        return [client.refine("d", components=1) for _ in range(refinements)][-1]

    old = make(4)
    assert client.get_if_newer("d", old) is None
    client.delete("d")
    new = make(1)
    assert new.version < old.version and new.dataset_uid == client.describe("d").uid
    assert client.get_if_newer("d", old).dataset_uid == new.dataset_uid != old.dataset_uid
    assert next(client.watch("d", old.version, old.dataset_uid)).version == new.version
