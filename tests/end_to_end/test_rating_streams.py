"""Entries that reach a server over time."""

import numpy as np
import pandas as pd
import pytest

from mixsense import Entries
from raw_client import wait_for

pytestmark = pytest.mark.filterwarnings("ignore::mixsense.FitWarning")


def caught_up(client, accept=lambda estimate: True):
    def is_ready():
        if not client.describe("d").estimate_version:
            return False
        estimate = client.get("d")
        return estimate.status == "CONVERGED" and estimate.samples_behind == 0 and accept(estimate)

    wait_for(is_ready, seconds=60)
    return client.get("d")


def test_a_new_user_is_predicted_without_a_full_pass(client):
    rng = np.random.default_rng(0)
    tastes = 3 + rng.normal(size=(201, 2)) @ rng.normal(size=(2, 60))
    users, films = np.divmod(np.arange(tastes.size), 60)
    names = pd.DataFrame({"user": [f"u{user}" for user in users], "film": 1000 * films})
    stars = tastes.ravel() + 0.2 * rng.normal(size=tastes.size)
    known, given, rest = users < 200, (users == 200) & (films < 20), (users == 200) & (films >= 20)
    client.create("d", row="user", col="film")
    client.ingest("d", names[known], stars[known])
    caught_up(client)
    assert len(client.predict("d", names[rest]).unseen) == 40

    client.ingest("d", names[given], stars[given])
    assert caught_up(client).log_likelihood is None
    prediction = client.predict("d", names[rest])
    assert len(prediction.unseen) == 0
    np.testing.assert_allclose(prediction.mean, tastes[200, 20:], atol=0.35)
    np.testing.assert_allclose(prediction.sd, 0.21, atol=0.04)


def test_a_shape_far_too_large_does_not_hold_back_the_first_fit(client):
    rng = np.random.default_rng(0)
    index = np.argwhere(np.ones((30, 30)))
    matrix = np.outer(*rng.normal(size=(2, 30)))
    client.create("d", (9000, 9000), kind="entry")
    client.ingest("d", Entries(300 * index), matrix.ravel())
    caught_up(client)
    np.testing.assert_allclose(client.predict("d", Entries(300 * index)).mean, matrix.ravel(),
                               atol=1e-6)


def test_a_new_column_of_several_subspaces_is_placed_at_the_next_pause(client):
    rng = np.random.default_rng(0)
    subspaces = rng.normal(size=(2, 30, 2)) @ rng.normal(size=(2, 2, 101))
    points = np.where(np.arange(101) % 2, *subspaces) + 0.05 * rng.normal(size=(30, 101))
    index = np.argwhere(np.ones((101, 30)))[:, ::-1]
    client.create("d", points.shape, kind="entry", components=2, rank=2)
    for part in (index[:-30], index[-30:]):
        client.ingest("d", Entries(part), points[tuple(part.T)], groups=part[:, 1])
        caught_up(client, lambda estimate: estimate.log_likelihood is not None)
    prediction = client.predict("d", Entries(index[-30:]))
    assert len(prediction.unseen) == 0
    assert abs(prediction.by_component - subspaces[1, :, 100:]).max(0).min() < 0.15
