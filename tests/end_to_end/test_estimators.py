"""The scikit-learn estimators, which run the solver in this process."""

import io
import multiprocessing
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import tracemalloc
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import mixsense
from mixsense import Entries, MixtureClassifier, MixtureRegressor, RankOne

matplotlib.use("agg")
HERE = Path(__file__).parent


@pytest.fixture
def lines(lines_table):
    return pd.DataFrame(lines_table).drop(columns="first")


@pytest.fixture
def low_rank():
    """A matrix of rank 2, and the same with a third of it missing."""
    random = np.random.default_rng(0)
    truth = random.normal(size=(40, 2)) @ random.normal(size=(2, 30))
    return truth, np.where(random.random(truth.shape) < 1 / 3, np.nan, truth)


@pytest.mark.parametrize("estimator", [MixtureRegressor, MixtureClassifier])
def test_scikit_learns_checks_pass(estimator):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check_estimator(estimator())


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_fit_starts_no_process_writes_no_file_and_copies_no_design(monkeypatch, dtype):
    random = np.random.default_rng(0)
    A = random.normal(size=(2000, 20, 20)).astype(dtype)
    y = A[:, 0].sum(axis=1)
    A.flags.writeable = False
    MixtureRegressor(1).fit(A[:9, 0, :1], y[:9])
    monkeypatch.delattr(subprocess, "Popen")
    monkeypatch.delattr(tempfile, "mkdtemp")
    tracemalloc.start()
    predicted = MixtureRegressor(1, 1).fit(A, y).predict(A)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < A.nbytes / 8
    np.testing.assert_allclose(predicted, y, atol=1e-4)


def test_python_runs_during_a_fit_and_ctrl_c_ends_it():
    """The solver's call is held until it is cancelled, and then says how it ended."""
    script = """if True:
        import ctypes, signal, threading, numpy as np, mixsense.library
        signal.signal(signal.SIGINT, signal.default_int_handler)  # Background jobs ignore it.
        library = mixsense.library._library()
        fit = library.MixsenseFit
        assert not fit._flags_ & ctypes._FUNCFLAG_PYTHONAPI, "it would keep the GIL"
        interrupted = threading.Event()

        def held_fit(call, *arguments):
            print("running", flush=True)
            interrupted.wait()
            fit(call, *arguments)
            code = library.MixsenseOutput(call, b"code")
            print(ctypes.string_at(code.data, code.size).decode())

        library.MixsenseFit = held_fit
        random = np.random.default_rng(0)
        model = mixsense.MixtureRegressor(2)
        try:
            model.fit(random.normal(size=(500, 3)), random.normal(size=500))
        except KeyboardInterrupt:
            print("interrupted", hasattr(model, "coef_"))
            interrupted.set()
    """
    package = Path(mixsense.__file__).parent.parent
    with subprocess.Popen([sys.executable, "-c", script], cwd=package, text=True,
                          stdout=subprocess.PIPE) as python:
        assert python.stdout.readline() == "running\n"
        python.send_signal(signal.SIGINT)
        try:
            assert python.communicate(timeout=60)[0] == "interrupted False\nCANCELLED\n"
        finally:
            python.kill()
    assert python.returncode == 0


def coefficients(table):
    return MixtureRegressor(2).fit(table, "cost").coef_


def test_threads_and_forked_processes_get_the_same_fit(lines):
    table = pd.concat([lines + shift / 1000 for shift in range(40)])
    found = [coefficients(table)]
    threads = [threading.Thread(target=lambda: found.append(coefficients(table))) for _ in "123"]
    for step in [threading.Thread.start, threading.Thread.join]:
        list(map(step, threads))
    reader, writer = multiprocessing.Pipe(False)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: writer.send(coefficients(table)), daemon=True)
    child.start()
    assert reader.poll(30)
    np.testing.assert_array_equal([*found, reader.recv()], [found[0]] * 5)


def test_cross_validation_splits_entries_and_rank_one_designs(low_rank):
    truth, random = low_rank[0], np.random.default_rng(0)
    index = random.permutation(np.argwhere(np.ones(truth.shape)))
    u, v = random.normal(size=(1200, 40)), random.normal(size=(1200, 30))
    named = Entries(index, None, [f"r{i}" for i in range(40)], range(100, 130))
    cells = truth[tuple(index.T)]
    for X, y in [(Entries(index, truth.shape), cells), (named, cells),
                 (RankOne(u, v), np.einsum("ni,ij,nj->n", u, truth, v))]:
        assert min(cross_val_score(MixtureRegressor(1, 2), X, y, cv=3, error_score="raise")) > 0.99
    search = GridSearchCV(MixtureRegressor(1, shape=np.array(truth.shape)), {"rank": np.r_[1, 2]},
                          cv=2).fit(Entries(index), cells)
    assert search.best_params_ == {"rank": 2}


def test_a_matrix_with_holes_is_completed_in_each_form(low_rank):
    truth, holes = low_rank
    seen = ~np.isnan(holes)
    model = MixtureRegressor(1, 2).fit(sparse.coo_matrix((holes[seen], seen.nonzero())))
    np.testing.assert_allclose(model.predict(sparse.csr_matrix(~seen)), truth[~seen], atol=1e-3)
    frame = pd.DataFrame(holes, [f"r{i}" for i in range(40)], 1990 + np.arange(30))
    for table in [holes, np.ma.masked_invalid(holes), frame.reset_index(), frame]:
        model = MixtureRegressor(1, 2, matrix=True).fit(table)
        filled = model.predict(table)
        np.testing.assert_allclose(filled, truth, atol=1e-3)
        np.testing.assert_array_equal(filled[seen], holes[seen])
    np.testing.assert_allclose(model.predict(frame.iloc[::-1, 5:]), truth[::-1, 5:], atol=1e-3)


def test_an_unseen_name_is_marked_and_less_certain(low_rank, offline, tmp_path):
    rows, cols = np.nonzero(~np.isnan(low_rank[1]))
    ratings = pd.DataFrame({"user": 10**12 + rows, "film": [f"f{j}" for j in cols],
                            "stars": low_rank[0][rows, cols]})
    model = MixtureRegressor(1, 2, row="user", col="film").fit(ratings, "stars")
    new = pd.DataFrame({"film": ["f3", "f3", "new"], "user": [10**12 + 4, 7, 10**12]})
    prediction = model.prediction(new)
    assert prediction.mean[0] == pytest.approx(low_rank[0][4, 3], abs=1e-3)
    assert prediction.unseen.tolist() == [1, 2] and prediction.sd[0] < prediction.sd[1:].min()
    model.save(tmp_path / "model")
    printed = pd.read_csv(io.StringIO(offline("predict", "model", "-", input=new.to_csv()).stdout))
    np.testing.assert_allclose(printed[["mean", "sd"]], np.c_[prediction.mean, prediction.sd])


def test_a_frame_with_factors_gives_the_commands_model_and_shares_its_folder(offline, tmp_path):
    random = np.random.default_rng(0)
    table = pd.DataFrame({"site": random.choice(["west", "East", "north"], 400),
                          "x": random.normal(size=400), "ward": random.choice([10, 9, 2], 400)})
    table["y"] = table.x + 2 * (table.site == "west") - (table.ward == 9) + random.normal(size=400)
    table.to_csv(tmp_path / "table.csv", index=False)
    estimate = offline.json("fit", "table.csv", "--features", "site,x,ward", "--factors", "ward",
                            "--out", "by_command")
    model = MixtureRegressor(factors=["ward"]).fit(table.astype({"site": "category"}), "y")
    assert model.feature_names_ == ["site=north", "site=west", "x", "ward=9", "ward=10"]
    assert model.feature_names_in_.tolist() == ["site", "x", "ward"]
    assert model.estimate_.keys() == estimate.keys() and model.factors_["ward"] == ["2", "9", "10"]
    assert model.log_evidence_ == pytest.approx(estimate["log_evidence"])

    model.save(tmp_path / "by_python")
    printed = pd.read_csv(io.StringIO(offline("predict", "by_python", "table.csv").stdout))
    loaded = MixtureRegressor.load(tmp_path / "by_command")
    for other in [model, loaded, pickle.loads(pickle.dumps(loaded))]:
        np.testing.assert_allclose(other.predict(table, return_std=True),
                                   printed[["mean", "sd"]].T, atol=1e-6)
    with pytest.raises(mixsense.Error, match="estimate.json"):
        MixtureRegressor.load(tmp_path)


def test_what_the_first_release_saved_still_predicts(tmp_path):
    folder = shutil.copytree(HERE / "model_1", tmp_path / "model")
    pickled = pickle.loads((HERE / "regressor_1.pickle").read_bytes())
    new = pd.DataFrame({"b": [1], "a": [3]})
    for model in [MixtureRegressor.load(folder), pickled]:
        np.testing.assert_allclose(model.predict_components(new), [[6, -2]], atol=0.02)
        assert "CONVERGED" in str(model.summary())


def test_the_classifier_agrees_with_logistic_regression(tmp_path):
    random = np.random.default_rng(0)
    X = random.normal(size=(4000, 2))
    y = np.where(random.logistic(size=4000) < 0.5 + X @ [1, -2], "sick", "healthy")
    model = MixtureClassifier().fit(X, y)
    assert (model.classes_.tolist(), len(model.weights_)) == (["healthy", "sick"], 1)
    np.testing.assert_allclose(model.predict_proba(X),
                               LogisticRegression(C=1e9).fit(X, y).predict_proba(X), atol=0.005)
    model.save(tmp_path)
    np.testing.assert_array_equal(MixtureClassifier.load(tmp_path).predict(X), model.predict(X))
    with pytest.raises(ValueError, match="Load it with MixtureRegressor"):
        MixtureClassifier.load(HERE / "model_1")


def test_the_classifier_and_the_command_share_their_classes(offline, tmp_path):
    ward = pd.DataFrame({"x": np.repeat([0, 1], 40), "state": np.repeat(["ill", "well"] * 2,
                                                                        [10, 30, 30, 10])})
    ward.to_csv(tmp_path / "ward.csv", index=False)
    offline("fit", "ward.csv", "--response", "state", "--family", "binomial", "--components", 1,
            "--out", "by_command", status=[0, 3])
    loaded = MixtureClassifier.load(tmp_path / "by_command")
    assert loaded.predict(pd.DataFrame({"x": [0, 1]})).tolist() == ["well", "ill"]
    for labels in [ward.state, ward.state.map({"ill": -1, "well": 7})]:
        table = ward.assign(state=labels)
        MixtureClassifier(1).fit(table, "state").save(tmp_path / "by_python")
        printed = offline("predict", "by_python", "-", input=table.to_csv(index=False)).stdout
        assert pd.read_csv(io.StringIO(printed)).component.notna().all()
        assert MixtureClassifier.load(tmp_path / "by_python").classes_.tolist() == sorted({*labels})


def test_offsets_trials_and_counts_reach_the_solver():
    random = np.random.default_rng(0)
    x, years = random.integers(-2, 3, 3000) / 2, random.integers(1, 4, 3000)
    table = pd.DataFrame({"x": x, "log_years": np.log(years),
                          "y": random.poisson(years * np.exp(0.5 * x))})
    peer = PoissonRegressor(alpha=0, tol=1e-9).fit(table[["x"]], table.y / years, years)
    tally = table.value_counts().rename("n").reset_index()
    model = MixtureRegressor(1, family="poisson", offset="log_years", counts="n").fit(tally, "y")
    np.testing.assert_allclose(model.predict(table), years * peer.predict(table[["x"]]), rtol=1e-3)

    successes = random.binomial(years, 1 / (1 + np.exp(-2 * x)))
    model = MixtureRegressor(1, family="binomial").fit(x[:, None], successes, trials=years)
    assert model.coef_.item() == pytest.approx(2, abs=0.15) and np.isnan(model.noise_sd_[0])
    with pytest.raises(ValueError, match="binomial"):
        MixtureRegressor(family="binomial").fit(x[:, None], successes)


def test_a_gate_chooses_the_component_that_predicts():
    random = np.random.default_rng(0)
    x, age = random.normal(size=(2, 1500))
    y = np.where(random.logistic(size=1500) < 6 * age, 2 * x, -x) + random.normal(size=1500) / 10
    table = pd.DataFrame({"x": x, "age": age})
    by_name = MixtureRegressor(2, features=["x"], gate=["age"]).fit(table, y)
    by_array = MixtureRegressor(2).fit(x[:, None], y, gates=age)
    np.testing.assert_allclose(by_name.predict(pd.DataFrame({"age": [2, -2], "x": 1})), [2, -1],
                               atol=0.05)
    np.testing.assert_allclose(by_array.predict(x[:, None], gates=age), by_name.predict(table))
    assert abs(np.diff(by_name.gate_coef_[:, 0])) == pytest.approx([6], rel=0.25)
    with pytest.raises(ValueError, match="gate"):
        by_array.predict(x[:, None])


def test_each_finding_is_a_warning_with_its_code(lines):
    lines.loc[7, "cost"] = 1e9
    with pytest.warns(mixsense.FitWarning) as caught:
        model = MixtureRegressor().fit(lines, "cost")
    assert [(one.message.code, str(one.message)) for one in caught] == [
        (finding.code, finding.message) for finding in model.findings_]
    assert any(range(7, 8) in finding.samples for finding in model.findings_)
    assert caught[0].filename == __file__


def test_a_column_that_the_components_follow_is_named(lines, lines_table):
    first, random = lines_table["first"], np.random.default_rng(0)
    table = lines.assign(
        site=np.where(first, "east", None), ward=pd.array(np.where(first, 3, 4), "Int64"),
        day=pd.to_datetime(1000 * first + random.integers(1000, size=600), unit="D"),
        colour=random.choice(["red", "blue"], 600), notes=[[1, 2]] * 600, raw=b"\xff")
    with pytest.warns(mixsense.FitWarning):
        model = MixtureRegressor(features=["a", "b"]).fit(table, table.cost)
    assert {(finding.code, finding.column) for finding in model.findings_} == {
        ("left_out_column", "ward"), ("left_out_column", "day")}


def test_a_frame_of_ratings_is_pointed_to_row_and_col():
    random = np.random.default_rng(0)
    ratings = pd.DataFrame({"user": random.integers(90, size=900), "stars": random.random(900),
                            "movie": random.integers(70, size=900)})
    with pytest.warns(mixsense.FitWarning, match="--row user --col movie"):
        assert MixtureRegressor(1).fit(ratings, "stars").findings_[0].code == "looks_like_entries"


def test_a_flags_name_is_a_keyword_and_a_fault_is_named(lines, lines_table):
    table = lines.assign(who=np.arange(600) // 60 + 10 * lines_table["first"], w=1 + lines.a**2)
    by_flag = MixtureRegressor(2).fit(table, response="cost", weights="w", group="who")
    by_array = MixtureRegressor(2).fit(table[["a", "b"]], table.cost, table.w, table.who)
    assert by_flag.log_likelihood_ == by_array.log_likelihood_
    with pytest.raises(ValueError, match="groups is given twice"):
        MixtureRegressor().fit(table, "cost", groups="who", group="w")
    with pytest.raises(ValueError, match="has no rows"):
        by_flag.predict(table[:0])
    with pytest.raises(ValueError, match=r"option components=1\.5"):
        MixtureRegressor(1.5).fit(lines, "cost")
    with pytest.raises(ValueError, match="the column 'b' has NaN or infinity in sample 0"):
        MixtureRegressor().fit(lines.assign(b=lines.b.shift()), "cost")


def test_the_summary_has_the_figures_of_least_squares(lines_table):
    first = lines_table["first"]
    X = pd.DataFrame({"a": lines_table["a"], "<b>": lines_table["b"]})[first]
    y, design = lines_table["cost"][first], np.c_[np.ones(len(X)), X]
    solution, [squares], *_ = np.linalg.lstsq(design, y, rcond=None)
    error = np.sqrt(squares / (len(y) - 3) * np.linalg.inv(design.T @ design)[1, 1])
    model = MixtureRegressor(1)
    assert "<table><caption>" not in model._repr_html_()
    summary = model.fit(X, y).summary()
    [row] = [line.split()[1:] for line in str(summary).splitlines() if line.startswith("a ")]
    assert list(map(float, row)) == pytest.approx(
        [solution[1], error, solution[1] / error, 0, *(solution[1] + np.r_[-1.96, 1.96] * error)],
        rel=0.01)
    page = model._repr_mimebundle_()["text/html"]
    assert page == summary._repr_html_() and "&lt;b&gt;" in page and "<b>" not in page


def test_plots_show_the_model(lines, low_rank):
    model = MixtureRegressor(2).fit(lines, "cost")
    drawn = [bars.lines[0].get_ydata() for bars in model.plot().axes[0].containers]
    np.testing.assert_allclose(np.array(drawn, float), model.coef_[..., 0])
    for points in model.plot(lines, "cost").axes[0].collections:
        assert abs(np.diff(points.get_offsets())).max() < 0.25
    line = lines.assign(cost=3 * lines.a + lines.b / 100)[["a", "cost"]]
    x, curve = MixtureRegressor(1).fit(line, "cost").plot(line, "cost").axes[0].lines[0].get_data()
    np.testing.assert_allclose(curve, 3 * x, atol=0.01)
    figure = MixtureRegressor(1, 2, matrix=True, intercept=False).fit(low_rank[1]).plot()
    np.testing.assert_allclose(figure.axes[0].images[0].get_array(), low_rank[0], atol=1e-3)
    figure.savefig(io.BytesIO())
