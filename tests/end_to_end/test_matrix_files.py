"""MATLAB's files, Matrix Market, and matrices with holes."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from command_line import exported

RANDOM = np.random.default_rng(0)
DESIGNS, RESPONSES = RANDOM.normal(size=(5, 2, 3)), RANDOM.normal(size=5)
WHOLE = RANDOM.normal(size=(40, 2)) @ RANDOM.normal(size=(2, 30))
HOLED = np.where(RANDOM.random(WHOLE.shape) < 0.6, WHOLE, np.nan)


def save_version_5(path, variables):
    scipy.io.savemat(path, variables)


def save_version_7(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def save_version_7_3(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            kind = array.dtype.name.replace("float64", "double").replace("float32", "single")
            # MATLAB's strings are of C's type, where h5py's own are padded.
            text = h5py.h5t.C_S1.copy()
            text.set_size(len(kind))
            variable = file.create_dataset(name, data=np.atleast_2d(array).T)
            h5py.h5a.create(variable.id, b"MATLAB_class", text, h5py.h5s.create(h5py.h5s.SCALAR)
                            ).write(np.array(kind, "S"), text)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.mark.parametrize("save", [save_version_5, save_version_7, save_version_7_3])
def test_a_mat_file_has_its_samples_on_the_axis_as_long_as_y(mixsense, tmp_path, save):
    for designs in [DESIGNS, np.moveaxis(DESIGNS, 0, -1)]:
        save(tmp_path / "a.mat", dict(A=designs, y=RESPONSES, groups=np.arange(5, dtype="i4")))
        arrays = exported(mixsense, "a.mat")
        np.testing.assert_array_equal(arrays["A"], DESIGNS)
        np.testing.assert_array_equal(arrays["y"], RESPONSES)
        np.testing.assert_array_equal(arrays["groups"], np.arange(5))
    whole = (tmp_path / "a.mat").read_bytes()
    (tmp_path / "a.mat.gz").write_bytes(gzip.compress(whole))
    np.testing.assert_array_equal(exported(mixsense, "a.mat.gz")["A"], DESIGNS)
    (tmp_path / "a.mat").write_bytes(whole[:-20])
    assert "cut off or damaged" in mixsense.refusal("fit", "a.mat")


def test_version_4_is_read_and_octaves_own_format_is_named(mixsense, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", dict(A=DESIGNS[:, 0], y=RESPONSES), format="4")
    np.testing.assert_array_equal(exported(mixsense, "a.mat")["A"][..., 0], DESIGNS[:, 0])
    assert "save -v7" in mixsense.refusal(
        "fit", "-", input="# Created by Octave 7.3.0\n# name: A\n# rows: 2\n 1 2\n 3 4\n")


def test_if_both_ends_are_as_long_as_y_the_last_holds_the_samples(mixsense, tmp_path):
    square = RANDOM.normal(size=(5, 5)).astype("f4")
    scipy.io.savemat(tmp_path / "a.mat", dict(u=square, v=DESIGNS[:, 0], y=RESPONSES, note="May"))
    arrays = exported(mixsense, "a.mat")
    np.testing.assert_array_equal(arrays["u"], square.T)
    np.testing.assert_array_equal(arrays["v"], DESIGNS[:, 0])


@pytest.mark.parametrize("variables, says", [
    (dict(X=DESIGNS, y=RESPONSES), 'has no A. It holds "X", "y"'),
    (dict(A=DESIGNS * 1j, y=RESPONSES), "A: holds complex numbers"),
    (dict(A=dict(field=1), y=RESPONSES), "A: is no array of numbers"),
    (dict(A=DESIGNS[:4], y=RESPONSES), "A holds 4 samples, but y has the shape (5, 1)"),
])
def test_a_mat_file_that_holds_no_samples_says_why(offline, tmp_path, variables, says):
    scipy.io.savemat(tmp_path / "a.mat", variables)
    assert says in offline.refusal("fit", "a.mat")


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.coo_matrix])
def test_matrix_market_gives_the_entries_that_scipy_wrote(mixsense, tmp_path, form, symmetry):
    lower = np.array([[0, 0, 0, 0], [1.5, 0, 0, 0], [0, -2, 0, 0], [0, 0, 0, 0]])
    matrix = {"general": lower[:, :3], "symmetric": lower + lower.T + np.diag([7, 0, 0, 0]),
              "skew-symmetric": lower - lower.T}[symmetry]
    scipy.io.mmwrite(tmp_path / "a.mtx", form(matrix), comment='a "quote', symmetry=symmetry)
    mixsense("ingest", "kept", "a.mtx")
    assert tuple(mixsense.json("describe", "kept")["shape"].values()) == matrix.shape
    arrays, found = exported(mixsense, "a.mtx"), np.zeros_like(matrix)
    np.add.at(found, tuple(arrays["index"].T), arrays["y"])
    np.testing.assert_array_equal(found, matrix)


@pytest.mark.parametrize("body, says", [
    ("3 3 2\n1 1 5\n", "is cut off"),
    ("3 3 1\n0 1 5\n", "line 3: row 0, column 1 is not in a 3x3 matrix"),
    ("3 3 1\n1 1 five\n", 'line 3: "five" is not a finite number'),
    ("3 3 1\n1 1 5\n2 2 6\n", "more entries follow"),
])
def test_a_damaged_matrix_market_file_is_refused(offline, body, says):
    banner = "%%MatrixMarket matrix coordinate real general\n"
    assert says in offline.refusal("fit", "-", input=banner + body)


def test_a_table_with_holes_is_filled_under_its_own_names(offline, tmp_path):
    table = pd.DataFrame(HOLED, pd.Index([f"=sample {i}" for i in range(40)], name="sample"),
                         [f"gene, {j}" for j in range(30)])
    table.to_csv(tmp_path / "holes.csv")
    assert "--matrix" in offline.refusal("fit", "holes.csv")
    offline("fit", "holes.csv", "--matrix", "--components", 1, "--out", "model")
    assert np.load(tmp_path / "model/col_names.npy").tolist() == list(table.columns)

    table.iloc[::-1, 5:].to_csv(tmp_path / "turned.csv")
    offline("predict", "model", "turned.csv", "--matrix", "--out", "filled.csv")
    filled = pd.read_csv(tmp_path / "filled.csv", index_col="sample", float_precision="round_trip")
    assert filled.index[0] == "'=sample 39" and list(filled.columns) == list(table.columns[5:])
    np.testing.assert_allclose(filled, WHOLE[::-1, 5:], atol=0.01)
    given = ~np.isnan(HOLED[::-1, 5:])
    np.testing.assert_array_equal(filled.values[given], HOLED[::-1, 5:][given])


def test_an_array_with_nan_is_filled(offline, tmp_path):
    np.save(tmp_path / "holes.npy", HOLED)
    assert "--matrix" in offline.refusal("fit", "holes.npy")
    offline("fit", "holes.npy", "--matrix", "--components", 1, "--out", "model")
    offline("predict", "model", "holes.npy", "--matrix", "--out", "filled.npy")
    np.testing.assert_allclose(np.load(tmp_path / "filled.npy"), WHOLE, atol=0.01)


def test_every_form_of_a_matrix_gives_the_same_entries(mixsense, tmp_path):
    holed = HOLED.copy()
    holed[[0, 7]] = np.nan
    table = pd.DataFrame(holed)
    table.to_csv(tmp_path / "bare.csv", header=False, index=False)
    table.to_csv(tmp_path / "numbered.csv")
    table.rename_axis("user").to_excel(tmp_path / "book.xlsx")
    table.rename(columns="c{}".format).rename_axis("id").to_csv(tmp_path / "ids.csv", na_rep="NA")
    np.savez(tmp_path / "one.npz", anything=holed)
    scipy.io.savemat(tmp_path / "full.mat", dict(M=holed, seed=1))
    scipy.io.savemat(tmp_path / "sparse.mat", dict(M=scipy.sparse.csc_matrix(np.nan_to_num(holed))))
    for name in "bare.csv numbered.csv book.xlsx ids.csv one.npz full.mat sparse.mat".split():
        arrays = exported(mixsense, name, "--matrix", "--group", "row")
        rows, cols = arrays["index"].T
        if "row_names" in arrays:
            rows = arrays["row_names"].astype(int)[rows]
            cols = np.char.lstrip(arrays["col_names"], "c").astype(int)[cols]
        found = np.full_like(holed, np.nan)
        found[rows, cols] = arrays["y"]
        np.testing.assert_allclose(found, holed, rtol=1e-14, err_msg=name)
        np.testing.assert_array_equal(arrays["groups"], rows)
