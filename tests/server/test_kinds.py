"""Rank-one designs, entries and groups on the wire."""

import numpy as np
import pytest

from raw_client import Code, Planted, from_array, refused, to_batch

RANK_ONE, ENTRY = "DESIGN_KIND_RANK_ONE", "DESIGN_KIND_ENTRY"
ONES = np.ones((3, 2))
INDEX = np.array([[0, 0], [1, 1], [0, 1]])


@pytest.mark.parametrize("kind, designs, words", [
    (None, dict(u=ONES, v=ONES), ["holds dense designs", "has rank_one designs", '"designs"']),
    (RANK_ONE, np.ones((3, 4)), ["holds rank_one designs", "has dense designs", '"u" and "v"']),
    (ENTRY, dict(index=INDEX, u=ONES), ["holds entry designs", "has rank_one designs"]),
    (RANK_ONE, dict(u=ONES), ["has no v"]),
    (RANK_ONE, dict(u=ONES, v=ONES[:2]), ['"v" has the shape (2, 2). Send 3 x 2']),
    (RANK_ONE, dict(u=ONES.T, v=ONES), ['"u" has the shape (2, 3). Send N x 2']),
    (RANK_ONE, dict(u=ONES, v=ONES.astype("f4")), ['"v" has the wrong type']),
    (RANK_ONE, dict(u=ONES, v=ONES * np.inf), ["v[0] is infinite"]),
    (ENTRY, dict(index=ONES), ['"index"', "int64"]),
    (ENTRY, dict(index=INDEX * [1, 2]), ["sample 1", "the column is 2, out of range"]),
    (ENTRY, dict(index=INDEX - 1), ["sample 0", "the row is -1"]),
    (ENTRY, dict(index=INDEX * (2**32 + 1)), ["the row is 4294967297"]),
    (None, dict(designs=np.ones((3, 2, 2), "i8")), ['"designs" has the wrong type']),
])
def test_a_bad_batch_is_refused_by_name(client, kind, designs, words):
    client.create("d", (2, 2), kind=kind)
    with refused(Code.INVALID_ARGUMENT, *words):
        client.ingest("d", designs, np.ones(3))
    assert client.describe("d").sample_count == 0


def test_groups_are_checked_and_belong_to_a_batchs_identity(client):
    client.create("d", (2, 1))
    for groups, complaint in [(np.ones(3), "is float64. Send int64"), (np.arange(2), "2 groups")]:
        with refused(Code.INVALID_ARGUMENT, complaint):
            client.ingest("d", ONES, np.ones(3), None, groups)
    client.ingest("d", ONES, np.ones(3), None, np.zeros(3, "i8"), request_id="a")
    for weights, groups in [(None, np.arange(3)), (np.zeros(3), None), (None, None)]:
        with refused(Code.ALREADY_EXISTS):
            client.ingest("d", ONES, np.ones(3), weights, groups, request_id="a")


def test_each_kind_has_its_own_limits(client):
    for kind, shape in [(RANK_ONE, (2049, 2048)), (ENTRY, (2**19 - 1, 2))]:
        with refused(Code.RESOURCE_EXHAUSTED, "the limit is"):
            client.create("d", shape, kind=kind)
    for words, settings in [(["two rows"], dict(shape=(5, 1))),
                            (["feature_names"], dict(shape=(2, 2), feature_names=["a", "b"])),
                            (["paper", "entry"], dict(shape=(2, 2),
                                                      options=dict(method="METHOD_PAPER")))]:
        with refused(Code.INVALID_ARGUMENT, *words):
            client.create("d", kind=ENTRY, **settings)


def test_a_huge_matrix_of_entries_gives_its_spectrum_and_refuses_to_be_formed(client):
    client.create("d", (20_000, 30_000), kind=ENTRY)
    client.ingest("d", dict(index=np.array([[19_999, 5], [3, 29_999]])), np.array([8.0, -2]))
    moments = client.GetMoments(dataset="datasets/d")
    np.testing.assert_allclose(from_array(moments.spectrum)[:3], [4, 1, 0], atol=1e-9)
    assert abs(from_array(moments.left_basis)[:, 0]).argmax() == 19_999
    with refused(Code.RESOURCE_EXHAUSTED, "600000000 entries"):
        client.moments("d")
    with refused(Code.FAILED_PRECONDITION, "entry designs give no provisional"):
        client.estimate("d")


@pytest.mark.parametrize("kind", [RANK_ONE, ENTRY])
def test_stage_one_follows_the_window_across_restarts(client, server, kind):
    random = np.random.default_rng(0)
    u, v = random.normal(size=(900, 9)), random.normal(size=(900, 7))
    designs = dict(u=u, v=v)
    if kind == ENTRY:
        designs = dict(index=np.c_[u.argmax(axis=1), v.argmax(axis=1)])
        u, v = np.eye(9)[u.argmax(axis=1)], np.eye(7)[v.argmax(axis=1)]
    y, weights = random.normal(size=900), random.random(900)
    client.create("d", (9, 7), kind=kind, window=400, options=dict(components=1, rank=[2]))
    for end in range(100, 1000, 100):
        new, held = slice(end - 100, end), slice(max(end - 400, 0), end)
        client.ingest("d", {name: array[new] for name, array in designs.items()}, y[new],
                      weights[new], np.arange(100) // 3)
        if end == 500:
            server.restart()
        if end == 700:
            server.kill()
            server.start()
        moments = client.moments("d")
        mean = u[held].T * (y * weights)[held] @ v[held] / weights[held].sum()
        left, spectrum, _ = np.linalg.svd(mean)
        np.testing.assert_allclose(from_array(moments.first), mean, atol=1e-12)
        np.testing.assert_allclose(from_array(moments.spectrum), spectrum, atol=1e-7)
        np.testing.assert_allclose(abs(from_array(moments.left_basis)), abs(left[:, :2]), atol=1e-6)
        assert moments.epoch == 0 and not moments.HasField("second")


def test_groups_leave_the_moments_and_the_provisional_estimate_alone(client, planted):
    designs, y = planted.draw(5000)
    for name, groups in [("single", None), ("grouped", planted.labels)]:
        client.create(name, planted.shape)
        client.ingest(name, designs, y, None, groups)
    assert client.moments("single") == client.moments("grouped")
    assert client.estimate("single").components == client.estimate("grouped").components


def test_known_samples_are_checked_and_used(client):
    planted = Planted((8, 6), components=2, rank=1, noise=0.01)
    client.create("d", planted.shape)
    client.ingest("d", *planted.draw(2000))
    client.refine("d", components=2, rank=[1])
    designs, y = planted.draw(40)
    new = to_batch(designs[20:], None, None, planted.labels[20:])
    reply = client.Predict(dataset="datasets/d", batch=new,
                           known=to_batch(designs[:20], y[:20], None, planted.labels[:20]))
    np.testing.assert_allclose(from_array(reply.mean), y[20:], atol=0.05)
    with refused(Code.INVALID_ARGUMENT, 'in "known"', "no responses"):
        client.Predict(dataset="datasets/d", batch=new, known=new)
    with refused(Code.INVALID_ARGUMENT, "Give groups"):
        client.Predict(dataset="datasets/d", batch=new, known=to_batch(designs, y))
