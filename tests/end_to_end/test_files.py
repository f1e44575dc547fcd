"""Files that NumPy, pandas and openpyxl write. Delimited text is in tests/client/table_test.cc."""

import bz2
import datetime
import gzip
import json
import lzma
import shlex
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import zstandard

from command_line import save_arrays

DESIGNS = np.arange(5 * 2 * 3).reshape(5, 2, 3)
TABLE = pd.DataFrame(DESIGNS.reshape(5, 6) / 4,
                     columns=[f"a_{i}_{j}" for i in range(2) for j in range(3)])


@pytest.fixture
def read(offline, tmp_path):
    """The designs as the command sees them, through a model whose components pick one entry."""
    save_arrays(tmp_path / "picker", components=np.eye(6).reshape(6, 2, 3))
    (tmp_path / "picker/estimate.json").write_text(json.dumps({
        "status": "CONVERGED",
        "components": [dict(id=k, weight=1 / 6, intercept=0, noise_sd=1) for k in range(1, 7)]}))

    def designs_in(path, says="", **options):
        assert says in offline("predict", "picker", path, "--out", "seen.csv", **options).stderr
        return pd.read_csv(tmp_path / "seen.csv").filter(like="prediction").values.reshape(-1, 2, 3)
    return designs_in


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", "<f2 <f4 >f4 <f8 >f8 i1 <i2 >i4 <i8 u1 >u2 <u4 <u8 ?".split())
def test_every_type_and_layout_of_array(read, tmp_path, dtype, order):
    designs = np.asarray(DESIGNS - (0 if "u" in dtype else 9), dtype, order)
    folder = save_arrays(tmp_path / "data", A=designs, y=np.ones((5, 1), dtype))
    np.testing.assert_array_equal(read(folder), designs)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_every_version_of_npy(read, tmp_path, version):
    with open(save_arrays(tmp_path / "data") / "A.npy", "wb") as file:
        np.lib.format.write_array(file, DESIGNS.reshape(5, 6), version)
    np.testing.assert_array_equal(read("data"), DESIGNS)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_is_read_and_its_damage_is_found(offline, read, tmp_path, save):
    save(tmp_path / "data.npz", A=DESIGNS, y=np.ones(5))
    np.testing.assert_array_equal(read("data.npz"), DESIGNS)
    whole = (tmp_path / "data.npz").read_bytes()
    for damaged in [whole[:-30], whole[:150] + bytes([whole[150] ^ 1]) + whole[151:]]:
        (tmp_path / "data.npz").write_bytes(damaged)
        assert "damaged" in offline.refusal("fit", "data.npz")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zstandard.compress])
def test_compressed_text_is_read_and_its_damage_is_found(offline, read, tmp_path, pack):
    text = TABLE.to_csv().encode()
    packed = pack(text[:70]) + pack(text[70:])
    (tmp_path / "data").write_bytes(packed)
    np.testing.assert_array_equal(read("data", says="row index"), DESIGNS / 4)
    (tmp_path / "data").write_bytes(packed[:-5])
    assert "cut off" in offline.refusal("fit", "data")


def test_a_small_file_may_not_unpack_beyond_the_limit(offline, tmp_path):
    (tmp_path / "data.zst").write_bytes(zstandard.compress(b"1,2\n" * 2**20) * 65)
    assert "unpacks to more than 256 MiB" in offline.refusal("fit", "data.zst")


def test_a_foreign_format_is_named_with_a_command_that_converts_it(offline, read, tmp_path):
    for version in [114, 117]:
        TABLE.to_stata(tmp_path / "old data.dta", version=version, write_index=False)
        refusal = offline.refusal("fit", "old data.dta")
        assert "is a Stata file" in refusal
    command = shlex.split(refusal.split("Convert it with: ")[1])
    subprocess.run([sys.executable, *command[1:]], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(read("table.csv"), DESIGNS / 4)
    for start, name in [(b"PAR1\x15\4", "Parquet"), (b"\x89HDF\r\n\x1a\n", "HDF5"),
                        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls")]:
        (tmp_path / "data").write_bytes(start + bytes(100))
        assert name in offline.refusal("fit", "data")


def test_standard_input(read):
    np.testing.assert_array_equal(read("-", input=TABLE.to_csv(index=False)), DESIGNS / 4)


def test_a_legacy_code_page_keeps_its_names(offline, lines_table, tmp_path):
    table = pd.read_csv(tmp_path / "lines.csv")
    table.columns = ["температура воздуха", "стоимость", "давление в системе"]
    table.to_csv(tmp_path / "old.csv", sep=";", decimal=",", encoding="cp1251", index=False)
    old = offline.json("fit", "old.csv", "--response", "стоимость")
    clean = offline.json("fit", "lines.csv", "--response", "cost")
    assert old["log_likelihood"] == pytest.approx(clean["log_likelihood"])


def test_a_workbook_with_a_cover_a_title_and_dates(read, tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        pd.DataFrame({"Read me": ["The runs follow"]}).to_excel(book, "Cover", index=False)
        TABLE.assign(day=datetime.date(2024, 5, 1), who='a "b"\nc').to_excel(
            book, "Runs", startrow=2, startcol=1)
        book.sheets["Runs"]["A1"] = "Runs of May"
    np.testing.assert_array_equal(read("data.xlsx", says='only "Runs" was read'), DESIGNS / 4)
    read("data.xlsx", says='2 columns of text: "day", "who"')


def test_a_workbooks_bad_cell_is_named_by_its_row(offline, tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y"], [1, 2], [], [3, "=A4*2"], [5, 6]]:
        book.active.append(row)
    book.save(tmp_path / "data.xlsx")
    assert 'line 4, column "y": "a formula without' in offline.refusal("fit", "data.xlsx")
