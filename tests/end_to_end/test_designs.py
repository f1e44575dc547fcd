"""Rank-one designs, entries and groups through the command, with and without a server."""

import io

import numpy as np
import pandas as pd
import pytest

from command_line import Mixsense, save_arrays, worst_error
from mixsense import NO_GROUP, group_labels
from raw_client import wait_for

KINDS = {
    "rank_one": ("--kind", "rank_one", "--shape", "16x12", "--samples", 3000),
    "entry": ("--kind", "entry", "--shape", "90x70", "--samples", 6000),
    "grouped": ("--shape", "12x10", "--samples", 800, "--group-size", 8),
    "grouped entries": ("--kind", "entry", "--shape", "70x90", "--samples", 6000,
                        "--group-size", 7),
}
MODEL = ("--components", 2, "--rank", 2)
SAMPLE_ARRAYS = ["A", "u", "v", "index", "y", "weights", "groups"]


def arrays_in(folder):
    return {name: np.load(folder / f"{name}.npy") for name in SAMPLE_ARRAYS
            if (folder / f"{name}.npy").exists()}


def products(arrays, matrices):
    """N x K: each sample's inner product with each matrix."""
    if "index" in arrays:
        return matrices[:, arrays["index"][:, 0], arrays["index"][:, 1]].T
    if "u" in arrays:
        return np.einsum("ni,kij,nj->nk", arrays["u"], matrices, arrays["v"])
    return np.einsum("nij,kij->nk", arrays["A"], matrices)


def save_part(folder, arrays, part):
    return save_arrays(folder, **{name: array[part] for name, array in arrays.items()})


def assert_same_arrays(found, expected):
    assert found.keys() == expected.keys()
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], strict=True)


@pytest.fixture(scope="module", params=KINDS)
def data(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    Mixsense(folder)("simulate", *KINDS[request.param], *MODEL, "--seed", 1, "--out", folder)
    return folder


def test_simulated_samples_follow_their_truth(data):
    arrays, labels = arrays_in(data), np.load(data / "labels.npy")
    exact = products(arrays, np.load(data / "truth.npy"))[np.arange(len(labels)), labels]
    np.testing.assert_allclose(arrays["y"], exact, atol=1e-9)
    assert 0.35 < labels.mean() < 0.65 and 1.2 < exact.std() < 1.6
    if "index" in arrays:
        assert len(np.unique(arrays["index"], axis=0)) == len(labels)
    if "groups" in arrays:
        assert pd.Series(labels).groupby(arrays["groups"]).nunique().max() == 1


def test_a_fit_recovers_the_matrices_and_predicts(offline, data, tmp_path):
    assert offline.json("fit", data, *MODEL, "--out", "model",
                        "--report", "fit.html")["status"] == "CONVERGED"
    assert worst_error(tmp_path / "model", data) < 1e-5
    assert '"heat_maps"' in (tmp_path / "fit.html").read_text()
    few = {name: array[:3] for name, array in arrays_in(data).items() if name != "y"}
    np.savez(tmp_path / "few.npz", **few)
    table = pd.read_csv(io.StringIO(offline("predict", "model", "few.npz").stdout))
    np.testing.assert_allclose(table.filter(like="prediction"),
                               products(few, np.load(tmp_path / "model/components.npy")))


def test_a_dataset_survives_a_crash_and_is_refined(mixsense, server, data, tmp_path):
    arrays = arrays_in(data)
    mixsense("ingest", "d", save_part(tmp_path / "head", arrays, slice(0, 603)))
    mixsense("update", "d", "--refresh", "off")
    mixsense("ingest", "d", save_part(tmp_path / "tail", arrays, slice(603, None)))
    server.kill()
    server.start()
    mixsense("export", "d", "--out", save_arrays(tmp_path / "copy", A=[1], u=[1], groups=[1]))
    assert_same_arrays(arrays_in(tmp_path / "copy"), arrays)
    assert mixsense.json("refine", "d", *MODEL, "--out", "served")["status"] == "CONVERGED"
    assert worst_error(tmp_path / "served", data) < 1e-5
    assert mixsense("predict", "d", data).stdout == mixsense("predict", "served", data).stdout


def test_refreshes_follow_a_window(mixsense, data, tmp_path):
    arrays, shape = arrays_in(data), np.load(data / "truth.npy").shape
    count = len(arrays["y"])
    kind = {"u": "rank_one", "index": "entry", "A": "dense"}[next(iter(arrays))]
    mixsense("create", "d", "--kind", kind, "--shape", f"{shape[1]}x{shape[2]}", *MODEL,
             "--window", count * 9 // 10)

    def is_current():
        if not mixsense.json("describe", "d")["estimate_version"]:
            return False
        estimate = mixsense.json("get", "d", "--out", "model", status=(0, 3))
        return estimate["status"] == "CONVERGED" and estimate["samples_behind"] == 0

    for part in np.split(np.arange(count), [count * 4 // 5 + 1, count * 9 // 10 + 1]):
        mixsense("ingest", "d", save_part(tmp_path / "part", arrays, part))
        wait_for(is_current, seconds=60)
    assert worst_error(tmp_path / "model", data) < 1e-5
    mixsense("export", "d", "--out", "kept")
    assert_same_arrays(arrays_in(tmp_path / "kept"),
                       {name: array[count // 10:] for name, array in arrays.items()})


def test_the_papers_method_takes_grouped_samples_singly(offline, planted, tmp_path):
    arrays = arrays_in(planted)
    save_arrays(tmp_path / "data", **arrays,
                groups=np.arange(len(arrays["y"])) // 30 * 3 + np.load(planted / "labels.npy"))
    for folder, out in [(planted, "single"), ("data", "grouped")]:
        offline("fit", folder, "--method", "paper", "--components", 3, "--rank", 2, "--out", out)
        assert worst_error(tmp_path / out, planted) < 1e-6


def test_u_and_v_may_differ_in_type_and_widen_on_export(mixsense, tmp_path):
    u, v = np.arange(12).reshape(4, 3) / 3, np.arange(8, dtype="i1").reshape(4, 2)
    mixsense("ingest", "d", save_arrays(tmp_path / "a", u=u.astype("f4"), v=v, y=np.ones(4)))
    mixsense("ingest", "d", save_arrays(tmp_path / "b", u=u, v=np.asfortranarray(v), y=np.ones(4),
                                        groups=np.arange(4, dtype=">u2")))
    mixsense("export", "d", "--out", "copy")
    assert_same_arrays(arrays_in(tmp_path / "copy"), dict(
        u=np.r_[u.astype("f4"), u], v=np.r_[v, v].astype(float), y=np.ones(8),
        groups=np.r_[[NO_GROUP] * 4, 0:4]))


def test_a_table_of_entries_from_a_file_and_from_a_pipe(mixsense, tmp_path):
    table = "when,Col,row,y\nMay,4,0,1.5\nMay,1,,2\nJune,0,6,-3\n"
    (tmp_path / "t.csv").write_text(table)
    assert '"when"' in mixsense("ingest", "d", "t.csv").stderr
    mixsense("ingest", "d", "-", input=table)
    dataset = mixsense.json("describe", "d")
    assert (dataset["kind"], dataset["shape"]) == ("entry", {"rows": 7, "cols": 5})
    mixsense("export", "d", "--out", "copy")
    assert np.load(tmp_path / "copy/index.npy").tolist() == [[0, 4], [6, 0]] * 2
    assert "Give --shape" in mixsense.refusal("ingest", "e", "-", input="row,col,y\n1,2,3\n")
    mixsense("ingest", "e", "-", "--shape", "9x9", input=table)
    mixsense("ingest", "f", "t.csv", "--features", "row,col")
    assert [dataset["kind"] for dataset in mixsense.json("list")] == ["entry", "entry", "dense"]


SAME_GROUP = [["7", "7.0", "007", " 7", "7.000e+00"], ["100000", "1e+05"], ["1.5", "1.50"], ["-3"],
              ["1234567890123456789", "1234567890123456789.0"], ["1234567890123456788"],
              ["18446744073709551615"], ["18446744073709551614"], ["12e34"], ["120e33"], ["inf"],
              ["1e+999"], ["Ann", "Ann "], ["ann"], ["Zoë 🙂"], ['a,"b"\nc'], ["", "NA", "null"]]


def test_a_groups_label_depends_on_its_name_alone(mixsense, tmp_path):
    names = sum(SAME_GROUP, [])
    labels = group_labels(names)
    assert [set(group_labels(same)) for same in SAME_GROUP] == [{x} for x in pd.unique(labels)]
    # The third is -2^62 - FNV-1a("a") // 4.
    assert list(group_labels([7.0, None, "a", 1.5])) == [
        7, NO_GROUP, -2**62 - 0xAF63DC4C8601EC8C // 4, *group_labels(["1.5"])]

    ones = np.ones(len(names))
    pd.DataFrame({"x": ones, "who": names, "y": ones}).to_csv(tmp_path / "t.csv", index=False)
    assert "in 3 rows" in mixsense("ingest", "d", "t.csv", "--group", "who").stderr
    mixsense("ingest", "d", "-", "--group", "who", input=(tmp_path / "t.csv").read_text())
    arrays = [np.array(names), np.array(names, ">U30"), np.char.encode(names),
              np.array([7, 1.5, np.nan, 1e300]), np.array([7, 2**64 - 1], "u8")]
    for groups in arrays:
        np.savez(tmp_path / "a.npz", A=ones[:len(groups)], y=ones[:len(groups)], groups=groups)
        mixsense("ingest", "d", "a.npz")
    mixsense("export", "d", "--out", "copy")
    np.testing.assert_array_equal(np.load(tmp_path / "copy/groups.npy"),
                                  np.concatenate([labels, labels, *map(group_labels, arrays)]))


def test_known_samples_choose_a_groups_component(offline, tmp_path):
    random = np.random.default_rng(0)
    patient, dose = random.permutation(np.arange(400) // 4), random.uniform(0, 10, 400)
    effect = np.where(patient % 4, 0.5, 2) * dose + 0.1 * random.normal(size=400)
    pd.DataFrame({"who": [f"P{p}" for p in patient], "dose": dose, "y": effect}).to_csv(
        tmp_path / "visits.csv", index=False)
    offline("fit", "visits.csv", "--group", "who", "--outliers", "off", "--out", "model")
    posteriors = pd.DataFrame(np.load(tmp_path / "model/responsibilities.npy"))
    assert (posteriors.groupby(patient).nunique() == 1).all(axis=None)

    def predict(table, *flags):
        done = offline("predict", "model", "-", "--group", "who", *flags, input=table)
        return pd.read_csv(io.StringIO(done.stdout))

    mixed = 0.25 * 2 + 0.75 * 0.5
    table = predict("who,dose,y\na,8,\nb,8,\nc,8,\na,4,8\nb,4,2\n")
    np.testing.assert_allclose(table["mean"], [16, 4, 8 * mixed, 4 * mixed, 4 * mixed], atol=0.1)
    np.testing.assert_array_equal(table.component, [np.nan, np.nan, np.nan, 2, 1])
    table = predict("who,dose\nP0,8\nP1,8\nnew,8\n", "--known", "visits.csv")
    np.testing.assert_allclose(table["mean"], [16, 4, 8 * mixed], atol=0.1)
    assert "Give groups for both" in offline.refusal("predict", "model", "visits.csv", "--known",
                                                     "visits.csv")


U, V, INDEX = np.ones((3, 4)), np.ones((3, 2)), np.array([[0, 0], [1, 5], [2, 1]])


@pytest.mark.parametrize("arrays, flags, complaint", [
    (dict(u=U), [], "has no v.npy"),
    (dict(u=U, v=V, A=U), [], "has both A.npy (dense designs) and u.npy (rank_one designs)"),
    (dict(u=U, v=V[:2]), [], "u.npy holds 3 samples, but v.npy holds 2"),
    (dict(u=U, v=V[:, 0]), [], "v.npy has the shape (3,). It must be N x n2"),
    (dict(u=U, v=V[:, :1]), [], "at least two rows and two columns"),
    (dict(u=U, v=V * [1, np.nan]), [], "sample 0 (counting from 0): v[1] is NaN"),
    (dict(u=U, v=V), ["--shape", "2x4"], "hold 4x2 designs, but --shape is 2x4"),
    (dict(u=U, v=V), ["--method", "paper"], "rank_one"),
    (dict(u=U, v=V, groups=[1, 2]), [], "groups.npy has the shape (2,)"),
    (dict(u=U, v=V), ["--group", "g"], "groups.npy"),
    (dict(index=U), [], "It must be N x 2"),
    (dict(index=INDEX[:0]), [], "index.npy holds no samples"),
    (dict(index=INDEX), ["--shape", "3x5"], "sample 1 (counting from 0): the column is 5, out of"),
    (dict(index=-INDEX), [], "sample 1 (counting from 0): the row is -1"),
    (dict(index=INDEX / 2), [], "the row is 0.5"),
    (dict(index=INDEX * 10**12), [], "the row is 1000000000000"),
])
def test_bad_arrays_are_named(offline, tmp_path, arrays, flags, complaint):
    folder = save_arrays(tmp_path / "data", y=np.ones(3), **arrays)
    assert complaint in offline.refusal("fit", folder, *flags)


def test_input_that_does_not_suit_the_dataset_stores_nothing(mixsense, tmp_path):
    mixsense("create", "d", "--kind", "entry", "--shape", "2x2")
    mixsense("create", "e", "--shape", "2x2")
    (tmp_path / "far.csv").write_text("row,col,y\n0,0,1\n\n1,2,1\n")
    (tmp_path / "dense.csv").write_text("a,b,y\n0,0,1\n")
    assert 'far.csv, line 4, column "col": the index is 2, out of range for the shape 2x2' in (
        mixsense.refusal("ingest", "d", "far.csv"))
    assert 'needs the columns "row" and "col"' in mixsense.refusal("ingest", "d", "dense.csv")
    assert "holds rank_one designs, but the dataset holds dense" in mixsense.refusal(
        "ingest", "e", save_arrays(tmp_path / "pairs", u=V, v=V, y=np.ones(3)))
    assert [dataset["sample_count"] for dataset in mixsense.json("list")] == [0, 0]
