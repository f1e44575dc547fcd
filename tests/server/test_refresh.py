"""Estimates that keep up with a stream, and those who watch them."""

import numpy as np
from mixsense.v1 import estimate_pb2

from http_client import metric
from raw_client import CONVERGED, PROVISIONAL, Code, Planted, RawClient, nearest, refused, wait_for


def converged_stream(client, count=1500, **settings):
    planted = Planted((12, 12), 2, rank=1, noise=0.05)
    client.create("d", planted.shape, refresh=True, **settings)
    client.ingest("d", *planted.draw(count))
    return planted, nearest(client.caught_up("d"), planted.truths)[0]


def feed(client, planted, count):
    client.ingest("d", *planted.draw(count))
    return client.caught_up("d")


def test_a_stream_is_tracked_as_well_as_a_cold_fit_under_the_same_ids(server, client):
    planted, ids = converged_stream(client)
    for index in range(12):
        if index == 3:
            server.restart()
        estimate = feed(client, planted, 100)
        assert nearest(estimate, planted.truths)[0] == ids
    assert estimate.samples_used == 2700 and not estimate.warnings
    assert not estimate.HasField("log_likelihood"), "it came from the new samples alone"
    assert estimate.forecast.sample_count == 100
    assert 0.04 < estimate.forecast.residual_rms < 0.06
    tracked, cold = (np.mean(nearest(e, planted.truths)[1]) for e in (estimate, client.refine("d")))
    assert tracked < 1.1 * cold


def test_a_newcomer_raises_a_warning_and_then_gets_a_new_id(client):
    planted, ids = converged_stream(client, 4000)
    planted.truths.append(planted.new_matrix())
    estimates = [feed(client, planted, 50) for _ in range(20)]
    assert any("explained by no component" in warning for e in estimates for warning in e.warnings)
    found, errors = nearest(estimates[-1], planted.truths)
    assert found[:2] == ids and found[2] > max(ids) and max(errors) < 0.05
    assert len(estimates[-1].components) == 3 and not estimates[-1].warnings


def test_under_a_window_a_replaced_component_is_retired(client):
    planted, ids = converged_stream(client, window=1500)
    planted.truths[1] = planted.new_matrix()
    for _ in range(15):
        feed(client, planted, 100)
    wait_for(lambda: len(client.estimate("d").components) == 2)
    found, errors = nearest(client.estimate("d"), planted.truths)
    assert found[0] == ids[0] and found[1] not in ids and max(errors) < 0.03
    history = client.ListEstimates(parent="datasets/d").estimates
    assert [key for estimate in history for key in estimate.retired_ids].count(ids[1]) == 1


def test_refreshes_keep_the_options_of_the_last_refine(server, client):
    planted, _ = converged_stream(client)
    refined = client.refine("d", components=2, rank=[2], intercept=False)
    server.restart()
    client.moments("d")
    assert client.estimate("d") == refined
    later = feed(client, planted, 1500)
    assert [(c.rank, c.intercept) for c in later.components] == [(2, 0), (2, 0)]


def test_refresh_can_be_switched_on_later(client, filled):
    client.caught_up("d", PROVISIONAL)
    client.update("d", refresh=True)
    assert client.caught_up("d").samples_used == 3000


def test_the_history_is_bounded(client):
    planted, _ = converged_stream(client)
    for _ in range(130):
        newest = feed(client, planted, 1)
    history = client.ListEstimates(parent="datasets/d", page_size=999).estimates
    versions = [estimate.version for estimate in history]
    assert versions == list(range(newest.version, newest.version - 128, -1))


def test_a_stalled_watcher_holds_up_none_of_500_and_skips_to_the_newest(server, client):
    planted = Planted((100, 100), 1, rank=1, noise=0.05)
    client.create("d", planted.shape, refresh=True, options=dict(components=1, rank=[1]))
    feed(client, planted, 1500)
    slow_client = RawClient(server, options=[("grpc.http2.bdp_probe", 0)])
    stalled = slow_client.WatchEstimates(dataset="datasets/d",
                                         view=estimate_pb2.ESTIMATE_VIEW_DENSE)
    first = next(stalled).version
    clients = [RawClient(server) for _ in range(10)]
    watchers = [clients[i % 10].WatchEstimates(dataset="datasets/d") for i in range(499)]
    assert {next(watcher).version for watcher in watchers} == {first}
    for _ in range(12):
        final = feed(client, planted, 5).version
    for watcher in watchers:
        assert next(e for e in watcher if e.version == final).status == CONVERGED
    assert metric(server, "dataset_watchers") == 500
    seen = [next(stalled).version]
    while seen[-1] < final:
        seen.append(next(stalled).version)
    assert len(seen) < final - first, "it skipped to the newest"


def test_a_watcher_resumes_across_a_restart_and_ends_with_its_dataset(server, client):
    planted, _ = converged_stream(client)
    watcher = client.WatchEstimates(dataset="datasets/d")
    version = next(watcher).version
    server.restart()
    with refused(Code.UNAVAILABLE):
        next(watcher)
    watcher = client.WatchEstimates(dataset="datasets/d", newer_than=version)
    feed(client, planted, 10)
    assert next(watcher).version == version + 1
    client.DeleteDataset(name="datasets/d")
    with refused(Code.NOT_FOUND, "deleted"):
        next(watcher)
