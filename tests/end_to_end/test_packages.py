"""The product, installed outside the checkout, does its main job."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from command_line import BUILD, ROOT, worst_error

pytestmark = pytest.mark.skipif(BUILD != ROOT / "build", reason="only the plain build is packaged")

MAIN_JOB = """
import sys, numpy as np, mixsense
assert mixsense.__file__.startswith(sys.argv[1])
with mixsense.local() as client:
    client.ingest("scans", np.load(sys.argv[2] + "/A.npy"), np.load(sys.argv[2] + "/y.npy"))
    np.save("components.npy", client.refine("scans", components=3, rank=2).matrices)
print(mixsense.__version__)
"""


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """The files of the .deb, with the wheel beside them."""
    folder = tmp_path_factory.mktemp("dist")
    run(ROOT / "run", "package", folder)
    [deb] = folder.glob("*.deb")
    depends = run("dpkg-deb", "--field", deb, "Depends")
    assert "libgrpc" in depends and "mpi" not in depends
    run("dpkg-deb", "--extract", deb, folder)
    assert not list(folder.rglob("mpi.so"))
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_python_and_the_debs_programs(unpacked, planted, tmp_path, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    package = (next(unpacked.glob("*.whl")) if source == "wheel"
               else f"git+{ROOT.as_uri()}#subdirectory=client/python")
    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation",
        "--target", site, package)
    environment = os.environ | {"PATH": str(unpacked / "usr/bin"), "PYTHONPATH": str(site)}
    version = run(sys.executable, "-c", MAIN_JOB, site, planted, cwd=tmp_path, env=environment)
    assert worst_error(tmp_path, planted) < 1e-8
    for program in ["mixsense", "mixsense-server"]:
        assert run(program, "--version", env=environment) == f"{program} {version}"


def test_find_package_builds_the_example(server, planted, tmp_path):
    run("cmake", "--install", BUILD, "--prefix", tmp_path / "prefix")
    run("cmake", "-S", ROOT / "client/examples/cpp", "-B", tmp_path, "-G", "Ninja",
        "-DCMAKE_CXX_COMPILER=clang++-14", f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}")
    run("cmake", "--build", tmp_path)
    printed = run(tmp_path / "recover", server.address, "scans", planted)
    counts, last = np.array(re.findall(r"explains (\S+) .* predicts (\S+)", printed), float).T
    assert sorted(counts) == pytest.approx(sorted(np.bincount(np.load(planted / "labels.npy"))))
    assert min(abs(last - np.load(planted / "y.npy")[-1])) < 1e-4
