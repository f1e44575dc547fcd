"""Refreshes on streams that go wrong: garbage, windows, lulls, drift and changed settings."""

import re
import time

import numpy as np
import pytest

from http_client import metric
from raw_client import CONVERGED, Planted, matrices, nearest, wait_for


def findings(estimate):
    return {finding.code: finding for finding in estimate.findings}


def start(client, count=2000, noise=0.05, shape=(12, 12), **settings):
    planted = Planted(shape, 2, rank=1, noise=noise)
    client.create("d", planted.shape, refresh=True, **settings)
    client.ingest("d", *planted.draw(count))
    return planted, client.caught_up("d")


def worst_error(estimate, planted):
    return max(nearest(estimate, planted.truths)[1])


GARBAGE = {
    "shuffled": lambda designs, y: (designs, np.roll(y, 1)),
    "a dead sensor": lambda designs, y: (designs, 0 * y),
    "huge responses": lambda designs, y: (designs, 1e6 * np.roll(y, 1)),
    "huge designs": lambda designs, y: (1e3 * designs[::-1], y),
}


@pytest.mark.parametrize("kind, count", [("shuffled", 100), ("shuffled", 5000),
                                         *((kind, 300) for kind in list(GARBAGE)[1:])])
def test_garbage_is_named_and_left_out_until_it_is_retracted(server, client, kind, count):
    planted, good = start(client)
    client.ingest("d", *GARBAGE[kind](*planted.draw(count)))
    for more in (0, 100, 8000):  # The last calls for a full pass.
        if more:
            client.ingest("d", *planted.draw(more))
        estimate = client.caught_up("d")
        assert len(estimate.components) == 2
        assert worst_error(estimate, planted) < 1.1 * worst_error(good, planted)
        (span,) = findings(estimate)["misfit_samples"].samples
        assert (span.begin, span.end) == (2000, 2000 + count)
        if more == 100:
            server.restart()
    command = re.search(r"mixsense retract d --samples (\d+):(\d+)$", "".join(estimate.warnings))
    client.retract("d", *map(int, command.groups()))
    wait_for(lambda: not client.estimate("d").findings)
    assert client.estimate("d").samples_used == 10_100


def test_garbage_that_precedes_the_first_fit_is_named_by_its_numbers(client):
    planted = Planted((12, 12), 2, rank=1, noise=0.05)
    client.create("d", planted.shape)
    client.ingest("d", *planted.draw(1500))
    client.ingest("d", *GARBAGE["shuffled"](*planted.draw(150)))
    client.ingest("d", *planted.draw(1500))
    client.retract("d", 100, 300)
    client.update("d", refresh=True)
    for estimate in (client.caught_up("d"), client.refine("d")):
        (span,) = findings(estimate)["misfit_samples"].samples
        assert (span.begin, span.end) == (1500, 1650)


def test_batches_of_a_new_component_alone_are_no_garbage(client):
    planted, _ = start(client)
    known, planted.truths = planted.truths, [planted.new_matrix()]
    for _ in range(8):
        client.ingest("d", *planted.draw(100))
        estimate = client.caught_up("d")
    planted.truths += known
    assert len(estimate.components) == 3 and worst_error(estimate, planted) < 0.03
    assert not estimate.findings


@pytest.mark.parametrize("kind", ["DESIGN_KIND_DENSE", "DESIGN_KIND_ENTRY"])
def test_a_small_window_is_fitted_while_the_stream_runs(client, kind):
    planted = Planted((20, 20), 1, rank=2, noise=0.002)
    client.create("d", planted.shape, refresh=True, window=1000, kind=kind,
                  options=dict(components=1, rank=[2]))

    def feed_and_look():
        designs, responses = planted.draw(200)
        if kind == "DESIGN_KIND_ENTRY":
            designs = dict(index=planted.random.integers(20, size=(200, 2)))
            responses = planted.truths[0][tuple(designs["index"].T)] + 1e-3 * responses
        client.ingest("d", designs, responses)
        time.sleep(0.05)
        return client.describe("d").estimate_version and client.estimate("d").status == CONVERGED

    wait_for(feed_and_look)
    assert worst_error(client.estimate("d"), planted) < 0.05


def test_new_options_and_a_narrower_window_bring_a_new_fit(server, client):
    _, first = start(client)
    client.update("d", options={}, response_name="y", window=5000)
    assert client.estimate("d") == first
    client.update("d", options=dict(components=3))
    server.kill()
    server.start()
    wait_for(lambda: len(client.estimate("d").components) == 3)
    client.update("d", options={}, window=800)
    wait_for(lambda: client.estimate("d").samples_used == 800)
    assert len(client.estimate("d").components) == 2 and not client.estimate("d").findings


def test_a_lull_leaves_the_estimate_in_place_and_stale(server, client):
    planted = Planted((3, 1), 2, rank=1, noise=0.05)
    client.create("d", planted.shape, refresh=True, window_age=dict(seconds=1))

    def fitted_and_expired():
        """A batch may expire before its refresh begins."""
        client.ingest("d", *planted.draw(2000))
        wait_for(lambda: not client.describe("d").sample_count
                 and not metric(server, "dataset_refresh_pending"))
        return client.describe("d").estimate_version and client.estimate("d").status == CONVERGED

    wait_for(fitted_and_expired)
    good = client.estimate("d")
    client.update("d", window_age=dict(seconds=3600))
    client.ingest("d", *planted.draw(30))
    wait_for(lambda: not metric(server, "dataset_refresh_pending"))
    estimate = client.estimate("d")
    assert estimate.components == good.components and estimate.samples_behind == 30
    assert list(findings(estimate)) == ["stale"]
    client.ingest("d", *planted.draw(1500))
    assert not client.caught_up("d").findings


@pytest.mark.parametrize("window", [0, 3000])
def test_drift_is_named_and_the_stated_errors_hold(client, window):
    planted = Planted((10, 10), 2, rank=1, noise=0.05)
    client.create("d", planted.shape, refresh=True, window=window)
    factors = planted.random.normal(size=(2, 2, 2, 10))
    for step in range(40):
        moved = factors[0] + 0.006 * step * factors[1]
        planted.truths = [np.outer(*pair) / 10 for pair in moved]
        client.ingest("d", *planted.draw(300))
        if step < 5:
            continue
        estimate = client.caught_up("d")
        if step >= 20:
            assert "--window" in findings(estimate)["drift"].message
            for component, matrix in zip(estimate.components, matrices(estimate).values()):
                error = min(np.linalg.norm(matrix - truth) / np.linalg.norm(truth)
                            for truth in planted.truths)
                assert error < 3 * component.relative_error


def test_a_poller_can_tell_that_its_dataset_was_made_again(client, planted, filled):
    client.refine("d")
    old = client.refine("d")
    assert old.dataset_uid == client.describe("d").uid != ""
    client.DeleteDataset(name="datasets/d")
    client.create("d", planted.shape)
    client.ingest("d", *filled)
    new = client.estimate("d", newer_than=old.version, dataset_uid=old.dataset_uid)
    assert 0 < new.version < old.version and new.dataset_uid == client.describe("d").uid
    assert not client.estimate("d", newer_than=new.version, dataset_uid=new.dataset_uid).version
