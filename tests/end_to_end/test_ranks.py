"""`mixsense fit` on several ranks."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from command_line import BUILD, PROGRAM, save_arrays
from ranks import FAMILY_CASES, HAS_MPI, TwoHosts, family_samples, launched, mpirun

pytestmark = pytest.mark.skipif(not HAS_MPI, reason="this build has no MPI")

MODEL = ["--components", 2, "--rank", 2]
DENSE = ["--shape", "14x12", "--samples", 3001]
# The flags of `simulate`, and those of `fit`.
CASES = {
    "dense": ([*DENSE, "--noise", 0.05], []),
    "paper": (["--shape", "14x12", "--samples", 20_001], [*MODEL, "--method", "paper"]),
    "rank_one": ([*DENSE, "--kind", "rank_one", "--noise", 0.05], MODEL),
    "entry": (["--kind", "entry", "--shape", "80x70", "--samples", 5001, "--noise", 0.05], MODEL),
    "groups": (["--shape", "12x10", "--samples", 901, "--group-size", 8, "--noise", 0.05], MODEL),
}


def assert_same_fit(first, second, tolerance=1e-8):
    for name in ["components.npy", "responsibilities.npy"]:
        expected = np.load(first / name)
        error = np.linalg.norm(np.load(second / name) - expected)
        assert error <= tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("case", CASES)
def test_any_number_of_ranks_gives_the_single_process_result(offline, tmp_path, case):
    simulation, flags = CASES[case]
    offline("simulate", *simulation, *MODEL, "--seed", 2, "--out", "data")
    offline("fit", "data", *flags, "--out", "single")
    for count in [1, 2, 4]:
        done = launched(offline, mpirun(count))("fit", "data", *flags, "--threads", 1, "--json",
                                                "--out", f"ranks{count}")
        assert json.loads(done.stdout)["status"] == "CONVERGED"
        assert done.stderr.count("fitted them") == 1
        assert (f"Each of {count} ranks" in done.stderr) == (count > 1)
        assert_same_fit(tmp_path / "single", tmp_path / f"ranks{count}")


def test_ranks_fit_a_table_and_draw_its_report(offline, lines_table, tmp_path):
    def points(command, out):
        command("fit", "lines.csv", "--response", "cost", "--out", out, "--report", "fit.html")
        picture = re.search(r"const picture = (.*)", (tmp_path / "fit.html").read_text())[1]
        return [list(point.values()) for point in json.loads(picture)["points"]]

    # A residual multiplies the coefficients' relative 1e-8 by a response of up to 10.
    np.testing.assert_allclose(points(launched(offline, mpirun(3)), "ranks"),
                               points(offline, "single"), atol=1e-7)
    assert_same_fit(tmp_path / "single", tmp_path / "ranks")


@pytest.mark.parametrize("case", FAMILY_CASES)
def test_ranks_give_the_single_process_result_in_each_family(offline, tmp_path, case):
    family, arrays = family_samples(case)
    save_arrays(tmp_path / "data", **arrays)
    single = offline.json("fit", "data", "--family", family, "--out", "single")
    assert len(single["components"]) == 2
    shared = launched(offline, mpirun(3)).json("fit", "data", "--family", family, "--threads", 1,
                                               "--out", "ranks", "--report", "fit.html")
    # Ranks add in another order. That shows where sums are in float32, as over narrow designs, and
    # where the likelihood has corners.
    slack = 1e3 if family == "flexible" else 1
    tolerance = 1e-3 if family == "flexible" else 1e-6 if "bytes" in case else 1e-8
    assert_same_fit(tmp_path / "single", tmp_path / "ranks", tolerance)
    assert shared["log_evidence"] == pytest.approx(single["log_evidence"], abs=1e-4 * slack)
    assert ([finding["code"] for finding in shared["findings"]]
            == [finding["code"] for finding in single["findings"]])
    for one, other in zip(single["components"], shared["components"]):
        for key in ["weight", "intercept", "relative_error", "gate", "gate_intercept",
                    "dispersion"]:
            assert other[key] == pytest.approx(one[key], rel=1e-5 * slack, abs=1e-8 * slack), key


def test_ranks_fit_counts_with_a_factor_an_offset_and_a_gate(offline, tmp_path):
    random = np.random.default_rng(0)
    (x, base, age), arm = random.normal(size=(3, 400)), random.integers(2, size=400)
    y = random.poisson(np.exp(base + arm + np.where(random.logistic(size=400) < age, 3 + x, -x)))
    np.savetxt(tmp_path / "a.csv", np.c_[x, base, age, arm, y], delimiter=",",
               header="x,base,age,arm,y", comments="")
    for command, out in [(offline, "single"), (launched(offline, mpirun(2)), "ranks")]:
        command("fit", "a.csv", "--family", "poisson", "--features", "x", "--factors", "arm",
                "--offset", "base", "--gate", "age", "--components", 2, "--out", out)
    assert_same_fit(tmp_path / "single", tmp_path / "ranks")


def on_two_ranks(command, first, second, **options):
    """Gives each rank its own arguments."""
    return launched(command, mpirun(1))(*first, ":", "-n", 1, PROGRAM, *second, **options)


@pytest.mark.parametrize("case, dtype", [("dense", "<f4"), ("dense", ">f4"), ("rank_one", "<f4")])
def test_a_rank_uses_no_design_outside_its_share(offline, tmp_path, case, dtype):
    offline("simulate", *CASES[case][0], *MODEL, "--out", "data")
    offline("fit", "data", *MODEL, "--out", "single")
    for rank, others in enumerate([slice(1500, None), slice(1500)]):
        for path in shutil.copytree(tmp_path / "data", tmp_path / f"data{rank}").glob("[Auv].npy"):
            designs = np.load(path).astype(dtype)
            designs[others] = np.nan
            np.save(path, designs)
    on_two_ranks(offline, *(["fit", f"data{rank}", *MODEL, "--out", "ranks"] for rank in (0, 1)))
    assert_same_fit(tmp_path / "single", tmp_path / "ranks")


def complaint(done):
    [line] = re.findall("^mixsense: .*", done.stderr, re.MULTILINE)
    return line


def test_a_fault_on_any_rank_is_reported_once(offline, tmp_path):
    designs = np.random.default_rng(0).normal(size=(100, 3))
    save_arrays(tmp_path / "good", A=designs, y=designs[:, 0])
    save_arrays(tmp_path / "other", A=designs, y=designs[:, 1])
    save_arrays(tmp_path / "bad", A=np.r_[designs[:99], [[1, np.nan, 1]]], y=designs[:, 0])
    pair = launched(offline, mpirun(2))
    assert "sample 99 (counting from 0): A[1, 0] is NaN" in complaint(pair("fit", "bad", status=2))
    assert "--rank" in complaint(pair("fit", "good", "--rank", "x", status=2))
    assert "standard input" in complaint(pair("fit", "-", status=2, input=""))
    assert "good/y.npy/model" in complaint(pair("fit", "good", "--out", "good/y.npy/model",
                                                status=(1, 2)))
    assert "rank 1: missing: cannot be read" in complaint(
        on_two_ranks(offline, ["fit", "good"], ["fit", "missing"], status=2))
    assert "the ranks differ" in complaint(
        on_two_ranks(offline, ["fit", "good"], ["fit", "other"], status=2))
    offline.environment["MIXSENSE_MPI"] = "off"
    done = on_two_ranks(offline, ["fit", "good"], ["fit", "other"])
    assert done.stderr.count("fitted them") == 2


def test_the_programs_link_no_mpi_and_say_when_the_module_is_missing(offline, planted, tmp_path):
    for name in ["mixsense", "mixsense-server"]:
        assert "libmpi" not in subprocess.check_output(["ldd", BUILD / "bin" / name], text=True)
    (tmp_path / "bin").mkdir()
    done = subprocess.run([*mpirun(2), shutil.copy(PROGRAM, tmp_path / "bin"), "fit", planted],
                          capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and "cannot run on several ranks" in done.stderr


def test_a_fit_runs_over_tcp_between_two_network_namespaces(offline, planted, tmp_path):
    flags = [planted, "--components", 3, "--rank", 2, "--threads", 1]
    offline("fit", *flags, "--out", "single")
    try:
        with TwoHosts(tmp_path) as hosts:
            done = launched(offline, hosts.mpirun())("fit", *flags, "--out", "ranks")
            carried = hosts.bytes_on_the_cable()
    except PermissionError as error:
        pytest.skip(str(error))
    assert_same_fit(tmp_path / "single", tmp_path / "ranks")
    given = int(re.search(r"about ([\d,]+) bytes", done.stderr)[1].replace(",", ""))
    assert given < carried < (planted / "A.npy").stat().st_size / 2
