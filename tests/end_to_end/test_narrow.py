"""Designs of uint8, int8 and float16, which keep their type in files, on the wire and on disk."""

import numpy as np
import pytest

from command_line import save_arrays
from mixsense import InvalidArgument, MixtureRegressor, RankOne
from raw_client import Code, RawClient, refused

MODEL = ["--components", 2, "--rank", 1]
NARROW = ["u1", "i1", "f2"]


def narrow_values(random, dtype, *shape):
    if dtype == "f2":
        return random.normal(size=shape).astype(dtype)
    return random.integers(256, size=shape).astype(dtype)


def draw(dtype, count=1500, kind="dense", shape=(9, 7), seed=0):
    """The arrays of samples from two matrices of rank 1."""
    truths = [np.outer(*(np.random.default_rng([k, side]).normal(size=side) for side in shape))
              for k in range(2)]
    random = np.random.default_rng(seed)
    if kind == "dense":
        arrays = dict(A=narrow_values(random, dtype, count, *shape))
        whole = arrays["A"].astype(float)
    else:
        arrays = dict(zip("uv", (narrow_values(random, dtype, count, side) for side in shape)))
        whole = arrays["u"][:, :, None].astype(float) * arrays["v"][:, None]
    y = np.einsum("nij,nij->n", whole, np.array(truths)[random.integers(2, size=count)])
    return arrays | dict(y=y + 0.01 * y.std() * random.normal(size=count))


def as_floats(arrays):
    return {name: array if name == "y" else array.astype("f4") for name, array in arrays.items()}


def export(mixsense, name, *flags):
    mixsense("export", name, "--out", "exported", *flags)
    return {file.stem: np.load(file) for file in (mixsense.folder / "exported").glob("*.npy")}


def assert_identical(found, expected):
    assert found.keys() == expected.keys()
    for name, array in expected.items():
        assert found[name].dtype == array.dtype and np.array_equal(found[name], array), name


@pytest.mark.parametrize("kind", ["dense", "rank_one"])
@pytest.mark.parametrize("dtype", NARROW)
def test_a_fit_and_its_predictions_are_those_of_float32(offline, tmp_path, dtype, kind):
    arrays = draw(dtype, kind=kind)
    save_arrays(tmp_path / "narrow", **arrays)
    save_arrays(tmp_path / "wide", **as_floats(arrays))
    for name in ["narrow", "wide"]:
        assert offline.json("fit", name, *MODEL, "--out", f"{name}-model")["status"] == "CONVERGED"
    assert np.array_equal(*(np.load(tmp_path / f"{name}-model/components.npy")
                            for name in ["narrow", "wide"]))
    assert (offline("predict", "wide-model", "narrow").stdout
            == offline("predict", "wide-model", "wide").stdout)


@pytest.mark.parametrize("kind", ["dense", "rank_one"])
@pytest.mark.parametrize("dtype", NARROW)
def test_a_dataset_keeps_the_type_and_gives_float32_unless_asked(mixsense, server, tmp_path, dtype,
                                                                 kind):
    arrays = draw(dtype, kind=kind)
    mixsense("ingest", "d", save_arrays(tmp_path / "narrow", **arrays))
    server.restart()
    assert_identical(export(mixsense, "d", "--narrow"), arrays)
    assert_identical(export(mixsense, "d"), as_floats(arrays))
    assert mixsense.json("refine", "d", *MODEL)["status"] == "CONVERGED"
    wide = save_arrays(tmp_path / "wide", **as_floats(arrays))
    assert mixsense("predict", "d", "narrow").stdout == mixsense("predict", "d", wide).stdout


def test_the_store_is_hardly_larger_than_the_data(mixsense, server, tmp_path):
    arrays = draw("u1", 20_000, shape=(28, 28))
    mixsense("create", "d", "--shape", "28x28", "--refresh", "off")
    mixsense("ingest", "d", save_arrays(tmp_path / "data", **arrays))
    stored = sum(file.stat().st_size for file in server.data_dir.rglob("*.segment"))
    assert arrays["A"].nbytes < stored < 1.05 * arrays["A"].nbytes


def test_a_dataset_takes_every_type_in_turn(mixsense, tmp_path):
    parts = []
    for dtype, common in [("u1", "u1"), ("?", "u1"), ("i1", "f4"), ("f2", "f4"), ("f8", "f8")]:
        parts.append(draw(dtype, 50, seed=len(parts)))
        mixsense("ingest", "d", save_arrays(tmp_path / "part", **parts[-1]))
        assert_identical(export(mixsense, "d", "--narrow"), dict(
            A=np.concatenate([part["A"].astype(common) for part in parts]),
            y=np.concatenate([part["y"] for part in parts])))


def test_any_layout_is_read_and_mixed_vectors_lose_nothing(mixsense, tmp_path):
    halves = draw("f2", 40)
    turned = halves | dict(A=np.asfortranarray(halves["A"].astype(">f2")))
    np.savez_compressed(tmp_path / "halves.npz", **turned)
    mixsense("ingest", "halves", "halves.npz")
    assert_identical(export(mixsense, "halves", "--narrow"), halves)
    mixed = draw("u1", 40, "rank_one") | dict(v=draw("i1", 40, "rank_one")["v"])
    mixsense("ingest", "mixed", save_arrays(tmp_path / "mixed", **mixed))
    assert_identical(export(mixsense, "mixed", "--narrow"), as_floats(mixed))


def test_an_upload_that_was_sent_as_float32_may_be_repeated_narrow(mixsense, tmp_path):
    arrays = draw("u1", 20_000)
    mixsense("ingest", "d", save_arrays(tmp_path / "wide", **as_floats(arrays)),
             "--request-id", "once")
    mixsense("ingest", "d", save_arrays(tmp_path / "narrow", **arrays), "--request-id", "once")
    assert mixsense.json("describe", "d")["sample_count"] == 20_000


def test_what_is_not_finite_or_no_design_is_refused(mixsense, server, tmp_path):
    arrays = draw("f2", 40)
    arrays["A"][31, 2, 5] = np.inf
    save_arrays(tmp_path / "data", **arrays)
    assert "sample 31 (counting from 0): A[2, 5] is infinite" in mixsense.refusal("fit", "data")
    client = RawClient(server)
    client.create("d", (9, 7))
    with refused(Code.INVALID_ARGUMENT, "A[2, 5] is infinite"):
        client.ingest("d", arrays["A"], arrays["y"])
    with refused(Code.INVALID_ARGUMENT, "responses", "is uint8. Send float64"):
        client.ingest("d", arrays["A"][:3], np.ones(3, "u1"))
    client.create("e", (9, 7), kind="DESIGN_KIND_ENTRY")
    with refused(Code.INVALID_ARGUMENT, "Send int64"):
        client.ingest("e", dict(index=np.ones((3, 2), "u1")), np.ones(3))
    save_arrays(tmp_path / "entries", index=np.array([[0, 200], [1, 0]], "u1"), y=np.ones(2))
    mixsense("ingest", "indexed", "entries")
    assert export(mixsense, "indexed")["index"].tolist() == [[0, 200], [1, 0]]


@pytest.mark.parametrize("kind", ["dense", "rank_one"])
@pytest.mark.parametrize("dtype", NARROW)
def test_python_fits_sends_and_reads_them_as_they_are(client, dtype, kind):
    def designs(arrays):
        return arrays["A"] if kind == "dense" else RankOne(arrays["u"], arrays["v"])

    def arrays_of(samples):
        return (dict(A=samples.A) if kind == "dense" else vars(samples.A)) | dict(y=samples.y)

    arrays = draw(dtype, kind=kind)
    narrow, wide, y = designs(arrays), designs(as_floats(arrays)), arrays["y"]
    assert np.array_equal(*(MixtureRegressor(components=2, rank=1).fit(A, y).coef_
                            for A in [narrow, wide]))
    client.ingest("d", narrow, y)
    assert_identical(arrays_of(client.export("d", narrow=True)), arrays)
    assert_identical(arrays_of(client.export("d")), as_floats(arrays))
    client.refine("d", components=2, rank=1)
    assert np.array_equal(client.predict("d", narrow).mean, client.predict("d", wide).mean)


def test_python_repeats_a_float32_upload_mixes_types_and_names_a_bad_half_float(client):
    arrays = draw("u1", 20_000)
    assert client.ingest("d", arrays["A"].astype("f4"), arrays["y"], request_id="once") == 20_000
    assert client.ingest("d", arrays["A"], arrays["y"], request_id="once") == 0
    for A in [np.full((1, 3), 200, "u1"), np.full((1, 3), -100, "i1"), np.ones((1, 3), bool)]:
        client.ingest("mixed", A, [0])
    mixed = client.export("mixed", narrow=True).A
    assert mixed.dtype == "f4" and mixed[:, 0, 0].tolist() == [200, -100, 1]
    for value in [np.inf, -np.inf, np.nan, -np.nan]:
        halves = np.full((9, 3), -65504, "f2")
        halves[7, 1] = value
        with pytest.raises(InvalidArgument, match="in sample 7"):
            client.ingest("mixed", halves, np.zeros(9))
