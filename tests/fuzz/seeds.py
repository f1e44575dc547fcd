"""Writes the inputs that a fuzzer starts from: seeds.py NAME FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd


def npy(folder):
    for index, dtype in enumerate(["<f4", ">f8", "<f2", "i1", ">u4", "?"]):
        for shape in [(3,), (3, 1), (2, 3, 2)]:
            np.save(folder / f"{index}-{len(shape)}", np.ones(shape, dtype, "CF"[index % 2]))
    for dtype in ["<U4", ">U4", "S4"]:
        np.save(folder / f"names-{dtype}", np.array(["a", "b 12"], dtype))


def model(folder):
    for file in Path(__file__).parents[1].glob("end_to_end/model_*/**/estimate.json"):
        (folder / file.parent.name).write_bytes(file.read_bytes())


def table(folder):
    frame = pd.DataFrame({"who": ['a "b"', "é\nc", "Total"], "a_0_0": [1.5, None, 2e3],
                          "a_0_1": [1, 2, 3], "w": [1, 0, 2], "y": [-1234.5, 0, 1]})
    for index, options in enumerate([
            {}, dict(sep=";", decimal=","), dict(sep=" ", header=False), dict(encoding="utf-16"),
            dict(sep="\t", encoding="cp1252", lineterminator="\r"), dict(compression="gzip")]):
        frame.to_csv(folder / f"{index}.csv", **options)
    for packing in ["bz2", "xz", "zip", "zst"]:
        frame.to_csv(folder / f"packed.csv.{packing}")
    (folder / "ratings.dat").write_text("1::2::$3::true\n4::2::(5%)::.\n\n* A note\n")
    frame.to_excel(folder / "book.xlsx")
    for index, lines in enumerate(["coordinate real symmetric\n% a\n3 3 2\n1 1 2.5\n3 2 -1",
                                   "array integer general\n2 2\n1\n2\n3\n4"]):
        (folder / f"{index}.mtx").write_text(f"%%MatrixMarket matrix {lines}\n")
    np.savez(folder / "arrays.npz", A=np.ones((2, 2)), y=np.ones(2))


if __name__ == "__main__":
    writer = {"model": model, "npy": npy, "table": table}.get(sys.argv[1])
    if writer:
        writer(Path(sys.argv[2]))
