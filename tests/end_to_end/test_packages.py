"""The product, installed outside the checkout, does its main job."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from command_line import BUILD, ROOT, worst_error

pytestmark = pytest.mark.skipif(BUILD != ROOT / "build", reason="only the plain build is packaged")

MAIN_JOB = """
import sys, numpy as np, mixsense
assert mixsense.__file__.startswith(sys.argv[1])
A, y = np.load(sys.argv[2] + "/A.npy"), np.load(sys.argv[2] + "/y.npy")
with mixsense.local() as client:
    client.ingest("scans", A, y)
    np.save("components.npy", client.refine("scans", components=3, rank=2).matrices)
mixsense.MixtureRegressor(3, 2).fit(A, y).save("fitted")
print(mixsense.__version__)
"""
CHECK_ESTIMATORS = """
import warnings, mixsense
from sklearn.utils.estimator_checks import check_estimator
warnings.simplefilter("ignore")
check_estimator(mixsense.MixtureRegressor())
check_estimator(mixsense.MixtureClassifier())
"""
# What a manylinux wheel may take from the machine, as far as this one does.
SYSTEM_LIBRARIES = {"libc", "libm", "libresolv", "libstdc++", "libgcc_s"}
PIP_INSTALL = ["-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation"]


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def bare_environment(**variables):
    return {name: value for name, value in os.environ.items()
            if not name.startswith(("PYTHON", "MIXSENSE_"))} | variables


def check_main_job(python, site, planted, folder, environment):
    version = run(python, "-c", MAIN_JOB, site, planted, cwd=folder, env=environment)
    assert max(worst_error(folder, planted), worst_error(folder / "fitted", planted)) < 1e-8
    for program in ["mixsense", "mixsense-server"]:
        assert run(program, "--version", env=environment) == f"{program} {version}"


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    """The files of the .deb, with the wheel beside them."""
    folder = tmp_path_factory.mktemp("dist")
    run(ROOT / "run", "package", folder)
    [deb] = folder.glob("*.deb")
    depends = run("dpkg-deb", "--field", deb, "Depends")
    assert "libgrpc" in depends and "libmatio" in depends and "mpi" not in depends
    run("dpkg-deb", "--extract", deb, folder)
    assert not list(folder.rglob("mpi.so"))
    return folder


@pytest.fixture
def wheel(unpacked):
    return next(unpacked.glob("*.whl"))


@pytest.fixture
def clone(tmp_path):
    """What a new clone has of the Python package and the protos, and no C++."""
    shutil.copytree(ROOT / "proto", tmp_path / "clone/proto")
    shutil.copytree(ROOT / "client/python", tmp_path / "clone/client/python",
                    ignore=shutil.ignore_patterns("build", "*.egg-info", "v1"))
    return tmp_path / "clone/client/python"


def test_the_wheel_is_small_and_its_tag_and_licences_are_true(wheel, tmp_path):
    assert wheel.stat().st_size < 40e6
    glibc = int(re.fullmatch(r"mixsense-[\d.]+-py3-none-manylinux_2_(\d+)_\w+\.whl", wheel.name)[1])
    zipfile.ZipFile(wheel).extractall(tmp_path)
    bundle = tmp_path / "mixsense/native"
    libraries = list((bundle / "lib/mixsense").iterdir())
    headers = run("objdump", "-p", *libraries, *(bundle / "bin").iterdir())
    outside = set(re.findall(r"NEEDED +(\S+)", headers)) - {library.name for library in libraries}
    assert {name.split(".so")[0] for name in outside if "ld-linux" not in name} <= SYSTEM_LIBRARIES
    assert max(map(int, re.findall(r"GLIBC_2\.(\d+)", headers))) <= glibc
    licences = {path.name for path in (bundle / "licenses").iterdir()}
    assert licences >= {"mixsense.txt", "libssl3.txt", "libtbb12.txt", "libmatio11.txt",
                        "libpugixml-dev.txt", "libeigen3-dev.txt", "Apache-2.0"}


def test_the_wheel_is_the_whole_product(wheel, planted, tmp_path):
    site = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", site)
    run(site / "bin/python", *PIP_INSTALL, wheel, env=bare_environment())
    environment = bare_environment(PATH=str(site / "bin"))
    check_main_job(site / "bin/python", site, planted, tmp_path, environment)
    # This loads the deepest of the bundled libraries.
    savemat(tmp_path / "line.mat", {"A": np.arange(9.0)[:, None], "y": 2 * np.arange(9.0)})
    loaded = subprocess.run(["mixsense", "fit", "line.mat", "--components", "1"], cwd=tmp_path,
                            env=environment | {"LD_DEBUG": "libs"}, capture_output=True, text=True)
    assert "CONVERGED" in loaded.stdout
    assert re.search(f"calling init: {site}/.*/libhdf5", loaded.stderr)


def test_the_wheel_works_with_the_newest_python_and_libraries(wheel, planted, tmp_path):
    if not shutil.which("micromamba"):
        pytest.skip("micromamba is not on PATH, so the wheel was not tried on conda-forge's Python")
    site = tmp_path / "newest"
    run("micromamba", "create", "--quiet", "--yes", "--prefix", site, "--override-channels",
        "--channel", "conda-forge", "python>=3.14", "numpy", "pandas", "scikit-learn", "grpcio",
        "protobuf", "pip")
    environment = bare_environment(PATH=str(site / "bin"))
    run(site / "bin/python", *PIP_INSTALL, wheel, env=environment)
    check_main_job(site / "bin/python", site, planted, tmp_path, environment)
    run(site / "bin/python", "-c", CHECK_ESTIMATORS, cwd=tmp_path, env=environment)
    shutil.rmtree(site)


def test_a_client_from_git_says_what_it_lacks_and_works_beside_the_deb(unpacked, planted, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    site, tools = tmp_path / "site", tmp_path / "tools"
    tools.mkdir()
    for tool in ["git", "protoc", "grpc_python_plugin"]:
        (tools / tool).symlink_to(shutil.which(tool))
    run(sys.executable, *PIP_INSTALL, "--target", site,
        f"git+{ROOT.as_uri()}#subdirectory=client/python", env=bare_environment(PATH=str(tools)))
    assert not (site / "bin").exists()
    alone = subprocess.run([sys.executable, "-c", MAIN_JOB, site, planted], capture_output=True,
                           text=True, env=bare_environment(PATH=str(tools), PYTHONPATH=str(site)))
    assert re.search(r"is not installed.* lacked cmake, ninja, clang\+\+-14", alone.stderr)
    check_main_job(sys.executable, site, planted, tmp_path,
                   bare_environment(PATH=str(unpacked / "usr/bin"), PYTHONPATH=str(site)))


def test_an_unbuilt_clone_installs_as_editable(clone, tmp_path):
    site = tmp_path / "venv"
    run(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", site)
    run(site / "bin/python", *PIP_INSTALL, "--editable", clone, env=bare_environment())
    found = run(site / "bin/python", "-c", "import mixsense.v1.service_pb2 as m; print(m.__file__)",
                cwd=tmp_path, env=bare_environment())
    assert found.startswith(str(clone))


def test_a_wheel_builds_from_the_source_distribution(clone, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, clone,
        env=bare_environment())
    [source], [built] = tmp_path.glob("*.tar.gz"), tmp_path.glob("*-py3-none-any.whl")
    assert any(name.endswith("/service.proto") for name in tarfile.open(source).getnames())
    assert "mixsense/v1/service_pb2.py" in zipfile.ZipFile(built).namelist()


def test_the_command_starts_with_few_shared_libraries():
    loaded = re.findall(r"(\S+)\.so\S* =>", run("ldd", BUILD / "bin/mixsense"))
    assert set(loaded) <= SYSTEM_LIBRARIES | {"libtbb"}


def test_find_package_builds_the_example(server, planted, tmp_path):
    run("cmake", "--install", BUILD, "--prefix", tmp_path / "prefix")
    run("cmake", "-S", ROOT / "client/examples/cpp", "-B", tmp_path, "-G", "Ninja",
        "-DCMAKE_CXX_COMPILER=clang++-14", f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}")
    run("cmake", "--build", tmp_path)
    printed = run(tmp_path / "recover", server.address, "scans", planted)
    counts, last = np.array(re.findall(r"explains (\S+) .* predicts (\S+)", printed), float).T
    assert sorted(counts) == pytest.approx(sorted(np.bincount(np.load(planted / "labels.npy"))))
    assert min(abs(last - np.load(planted / "y.npy")[-1])) < 1e-4
