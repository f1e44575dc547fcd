"""Rank-one designs, entries and groups in the Python package."""

import io

import numpy as np
import pandas as pd
import pytest

import mixsense
from command_line import save_arrays
from mixsense import Entries, MixtureRegressor, RankOne, Samples, batches
from planted import pair_up


@pytest.fixture(params=["rank_one", "entry"])
def problem(request):
    """The designs, y, the true matrices, and each sample's product with each of them."""
    random = np.random.default_rng(1)
    shape = (14, 10) if request.param == "rank_one" else (80, 70)
    truth = random.normal(size=(2, shape[0], 2)) @ random.normal(size=(2, 2, shape[1]))
    if request.param == "rank_one":
        designs = RankOne(random.normal(size=(3000, 14)), random.integers(-2, 3, (3000, 10)))
        products = np.einsum("ni,kij,nj->nk", designs.u, truth, designs.v)
    else:
        designs = Entries(np.argwhere(np.ones(shape)).astype("u1"))
        products = truth.reshape(2, -1).T
    labels = random.integers(2, size=len(products))
    return designs, products[np.arange(len(labels)), labels], truth, products


@pytest.fixture
def visits():
    """Scattered groups of four noisy rows, so that one row says little of its component."""
    random = np.random.default_rng(0)
    patient, dose = random.permutation(np.arange(1200) // 4), random.uniform(0, 2, 1200)
    effect = np.where(patient % 3, 0.5, 2) * dose + 0.7 * random.normal(size=1200)
    return pd.DataFrame({"who": [f"P{p}" for p in patient], "dose": dose, "effect": effect})


def test_the_client_carries_each_kind(client, problem, monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 50_000)
    designs, y, truth, products = problem
    client.ingest("d", designs, y)
    partners, errors = pair_up(client.refine("d", components=2, rank=2).matrices, truth)
    assert errors.max() < 1e-5
    np.testing.assert_allclose(client.predict("d", designs).by_component, products[:, partners],
                               atol=1e-4)
    client.ingest("copy", *client.export("d"))
    copy = client.export("copy")
    assert client.describe("copy").shape == truth.shape[1:] and copy.groups is None
    for name, array in vars(designs).items():
        assert array is None or np.array_equal(getattr(copy.A, name), array)


def test_the_regressor_takes_each_kind(problem):
    designs, y, truth, products = problem
    model = MixtureRegressor(2, 2).fit(designs, y)
    partners, errors = pair_up(model.coef_, truth)
    assert errors.max() < 1e-5
    np.testing.assert_allclose(model.predict_components(designs), products[:, partners], atol=1e-4)


def test_entries_are_checked_whole_before_any_is_sent(client):
    client.ingest("d", pd.DataFrame({"col": [4, 0], "row": [0, 2], "y": [1, 2]}), "y")
    assert (client.describe("d").kind, client.describe("d").shape) == ("entry", (3, 5))
    with pytest.raises(ValueError, match="the row of sample 1 is 3, out of range"):
        client.ingest("d", Entries([[0, 0], [3, 0]]), [1, 2])
    with pytest.raises(ValueError, match="holds entry designs, but this batch has dense"):
        client.ingest("d", [[0, 0]], [1])
    with pytest.raises(ValueError, match="2 designs, but 1 groups"):
        client.ingest("d", Entries([[0, 0], [1, 0]]), [1, 2], groups=["a"])
    with pytest.raises(ValueError, match="not a design kind"):
        client.create("e", (2, 2), kind="sparse")
    assert client.describe("d").sample_count == 2


def test_splitting_a_request_never_cuts_a_group(client, visits, monkeypatch):
    client.ingest("d", visits, "effect", groups="who")
    np.testing.assert_array_equal(client.export("d").groups, mixsense.group_labels(visits.who))
    version = client.refine("d", components=2, outliers="off").version
    visits.loc[:50, "who"] = None
    visits.loc[visits.who > "P8", "who"] = "larger than a batch"

    def apply():
        known = Samples(visits[::2], "effect", groups="who")
        return (client.classify("d", visits, "effect", version, groups="who").responsibilities,
                client.predict("d", visits[1::2], version, groups="who", known=known).mean)

    whole = apply()
    assert (pd.DataFrame(whole[0]).groupby(visits.who).nunique() == 1).all(axis=None)
    monkeypatch.setattr(batches, "BATCH_BYTES", 500)
    for split, expected in zip(apply(), whole):
        np.testing.assert_allclose(split, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::mixsense.FitWarning")
@pytest.mark.parametrize("outliers", ["off", "on"])
def test_the_regressor_uses_known_samples_as_the_command_does(offline, visits, tmp_path, outliers):
    visits.loc[::40, "effect"] += 30 * (outliers == "on")
    X, y, groups = visits[["dose"]].values, visits.effect.values, visits.who.to_numpy(str)
    weights = 1.0 + np.arange(len(y)) % 3
    model = MixtureRegressor(2, outliers=outliers).fit(X, y, groups=groups)
    np.testing.assert_allclose(model.coef_.ravel(), [0.5, 2], atol=0.15)
    offline("fit", save_arrays(tmp_path / "all", A=X, y=y, groups=groups), "--components", 2,
            "--outliers", outliers, "--out", "model")
    save_arrays(tmp_path / "known", A=X[:600], y=y[:600], weights=weights[:600],
                groups=groups[:600])
    table = offline("predict", "model", save_arrays(tmp_path / "new", A=X, groups=groups),
                    "--known", "known").stdout
    informed = model.predict(X, groups, Samples(X[:600], y[:600], weights[:600], groups[:600]))
    np.testing.assert_allclose(informed, pd.read_csv(io.StringIO(table))["mean"], atol=1e-9)
    assert abs(informed - y).mean() < 0.9 * abs(model.predict(X) - y).mean()
