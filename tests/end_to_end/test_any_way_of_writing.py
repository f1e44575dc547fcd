"""One table, written in any supported way, gives the same samples."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import zstandard

from command_line import exported
from mixsense import group_labels

FLAGS = ["--response", "yield", "--features", "dose,plant height,site,treated", "--group", "day"]


def draw_table(random):
    count = int(random.integers(12, 90))
    return pd.DataFrame({
        "plot": [f'Plot {i}, "new"; a|b' if i % 5 == 4 else f"Plot {i}" for i in range(count)],
        "day": pd.Timestamp("2024-02-20") + pd.to_timedelta(random.integers(20, size=count), "D"),
        "dose": random.integers(-4000, 4000, count) / 16 + 1 / 32,
        "yield": np.where(random.random(count) < 0.1, np.nan, random.integers(0, 9e6, count) / 4),
        "site": np.resize(["West 2", "Zürich", "None"], count),
        "plant height": random.integers(1, 50, count),
        "treated": random.random(count) < 0.5,
    }).sample(frac=1, axis=1, random_state=int(random.integers(1000)))


def spelt_rows(table, pick, decimal_mark):
    """Every cell as text."""
    missing, thousands = pick("", "NA", "n/a", "."), pick("", "", "'", " ")
    money, truth = pick("{}", "{}", "${}", "{} €"), pick(str, lambda value: str(value).upper(), int)
    spell = {
        "day": lambda day: f"{day:%Y-%m-%d}",
        "dose": lambda dose: str(dose).replace(".", decimal_mark),
        "yield": lambda value: missing if np.isnan(value) else money.format(
            f"{value:_.2f}".replace(".", decimal_mark).replace("_", thousands)),
        "treated": lambda value: str(truth(value))}
    return [list(table.columns), *zip(*(map(spell.get(name, str), table[name]) for name in table))]


def with_surroundings(rows, pick):
    title = pick([], [["Field trial of 2024"], []])
    notes = pick([], [["Source: our own plots"]], [[], ["* Measured on 3 days"], ["Draft 2"]])
    return [*title, *rows, *notes]


def as_text(table, pick):
    separator = pick(",", ";", "\t", "|", " ", "::")
    text = io.StringIO()
    csv.writer(text, delimiter=separator.replace("::", "\x1f"), lineterminator=pick("\n", "\r\n"),
               quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)).writerows(
        with_surroundings(spelt_rows(table, pick, pick(".", ",")), pick))
    return text.getvalue().replace("\x1f", "::").encode(pick("utf-8", "utf-8-sig", "utf-16"))


def as_workbook(table, pick):
    typed = [list(table.columns), *table.astype(object).where(table.notna(), None).values.tolist()]
    book, file, margin = openpyxl.Workbook(), io.BytesIO(), pick([], [None])
    for row in with_surroundings(pick(typed, typed, spelt_rows(table, pick, pick(".", ","))), pick):
        book.active.append([*margin, *row])
    book.save(file)
    return file.getvalue()


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("trial/README.txt", "The plots of 2024.")
        archive.writestr("trial/plots", content)
    return file.getvalue()


@pytest.mark.parametrize("seed", range(4))
def test_a_table_gives_the_same_samples_however_it_is_written(mixsense, tmp_path, seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    for _ in range(12):
        table = draw_table(random)
        pack = pick(bytes, bytes, gzip.compress, bz2.compress, lzma.compress, zstandard.compress,
                    zipped)
        (tmp_path / "table").write_bytes(pack(pick(as_text, as_text, as_workbook)(table, pick)))
        arrays, kept = exported(mixsense, "table", *FLAGS), table.dropna()
        np.testing.assert_array_equal(arrays["A"][..., 0], np.c_[
            kept["dose"], kept["plant height"], kept.site == "West 2", kept.site == "Zürich",
            kept["treated"]])
        np.testing.assert_array_equal(arrays["y"], kept["yield"])
        np.testing.assert_array_equal(arrays["groups"],
                                      group_labels(kept.day.dt.strftime("%Y-%m-%d")))
