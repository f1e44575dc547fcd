import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

import mixsense
from command_line import save_arrays, worst_error


@pytest.fixture
def arrays(planted):
    return np.load(planted / "A.npy"), np.load(planted / "y.npy")


@pytest.fixture
def frame(lines_table):
    return pd.DataFrame(lines_table).drop(columns="first")


def test_a_private_server_recovers_a_mixture(arrays, planted, tmp_path, capsys):
    A, y = arrays
    with mixsense.local(progress=True) as client:
        assert client.ingest("scans", A, y) == len(y)
        estimate = client.refine("scans", components=3, rank=2)
        classified = client.classify("scans", A, y, estimate.version)
        labels = classified.responsibilities.argmax(axis=1)
        assert classified.log_likelihoods.sum() == pytest.approx(estimate.log_likelihood, rel=1e-4)
        prediction = client.predict("scans", A)
        with pytest.raises(mixsense.PermissionDenied):
            mixsense.Client(client.server).list()
    assert "Sending 20,000 samples" in capsys.readouterr().err
    assert (estimate.status, estimate.shape) == ("CONVERGED", (20, 20))
    assert estimate.samples == range(20_000)
    assert worst_error(save_arrays(tmp_path, components=estimate.matrices), planted) < 1e-8
    np.testing.assert_allclose(prediction.by_component[np.arange(len(y)), labels], y, atol=1e-6)


def test_samples_come_back_exactly_and_a_repeat_adds_none(client, arrays):
    A, y = arrays[0][::2, ::-1], arrays[1][::2]
    assert [client.ingest("scans", A, y, abs(y), request_id="once") for _ in "12"] == [len(y), 0]
    for sent, returned in zip([A, y, abs(y)], client.export("scans")):
        np.testing.assert_array_equal(sent, returned, strict=True)
    first = client.moments("scans", full=True).first
    np.testing.assert_allclose(first, np.tensordot(y * abs(y), A, 1) / abs(y).sum(), atol=1e-4)


def test_data_frames_are_matched_by_name(client, frame):
    client.ingest("lines", frame[:300], "cost")
    client.ingest("lines", frame[["b", "a"]][300:].assign(note="text"), frame.cost[300:])
    dataset = client.describe("lines")
    assert (dataset.feature_names, dataset.response_name) == (["a", "b"], "cost")
    np.testing.assert_array_equal(client.export("lines").A[..., 0], frame[["a", "b"]])
    with pytest.raises(mixsense.InvalidArgument, match="no column 'b'"):
        client.ingest("lines", frame[["a", "cost"]], "cost")
    with pytest.raises(mixsense.InvalidArgument, match="the column 'note' must hold real numbers"):
        client.ingest("other", frame.assign(note="text"), "cost")


def test_datasets_jobs_and_versions(client, server, frame):
    client.create("lines", (2, 1), refresh=False, rank=1, seed=3)
    day = datetime.timedelta(days=1)
    dataset = client.update("lines", window_age=day, components=2, seed=None)
    assert (dataset.window_age, dataset.options) == (day, {"components": 2, "rank": [1]})
    client.ingest("lines", frame, "cost")
    job = client.wait(client.start_refine("lines"))
    assert job.state == "SUCCEEDED" and client.jobs("lines") == [client.job(job)] == [job]
    assert client.cancel(job) == job and client.get_if_newer("lines", job.estimate_version) is None

    watch = client.watch("lines")
    assert next(watch).version == job.estimate_version
    server.stop()
    server.start()
    with pytest.warns(mixsense.FitWarning, match="fit no component"):
        version = client.refine("lines", components=1).version
    assert next(watch).version == client.history("lines")[0].version == version
    assert client.backup("nightly").sample_count == 600
    client.delete("lines")
    assert client.list() == []


def test_faults_raise_clear_exceptions_and_store_nothing(client, arrays, vacant_address):
    A, y = arrays
    A[-1, 3, 4] = np.inf
    with pytest.raises(ValueError, match="A has NaN or infinity in sample 19999"):
        client.ingest("scans", A, y)
    with pytest.raises(ValueError, match=r"5 designs, but y has the shape \(4,\)"):
        client.ingest("scans", A[:5], y[:4])
    with pytest.raises(mixsense.NotFound, match="scans"):
        client.get("scans")
    with pytest.raises(mixsense.InvalidArgument, match="colour"):
        client.create("scans", (2, 2), colour=1)
    with pytest.raises(mixsense.Unavailable, match=f"no server answers at {vacant_address}"):
        mixsense.Client(vacant_address).list()


def test_the_regressor_follows_scikit_learn(frame, lines_table):
    X, y = frame[["a", "b"]], frame.cost
    model = clone(mixsense.MixtureRegressor().set_params(components=2)).fit(X, y)
    np.testing.assert_allclose(model.coef_[..., 0], [[2, -1], [-1, 4]], atol=0.02)
    restored = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(restored.predict(frame[["b", "a"]]), model.predict(X.values))
    first = lines_table["first"]
    assert min(cross_val_score(mixsense.MixtureRegressor(), X[first], y[first], cv=3)) > 0.99
    with pytest.raises(ValueError, match="rank"):
        mixsense.MixtureRegressor(rank=2).fit(X, y)
    with pytest.raises(ValueError, match="Reshape your data"):
        model.predict([1, 2])


def test_the_regressor_folds_flat_designs(arrays, planted, tmp_path):
    A, y = arrays
    model = mixsense.MixtureRegressor(3, 2, shape=(20, 20)).fit(A.reshape(len(A), -1), y)
    assert worst_error(save_arrays(tmp_path, components=model.coef_), planted) < 1e-8
