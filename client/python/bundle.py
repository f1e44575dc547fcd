"""Builds the compiled part of the wheel: both programs, the solver's library, and all they load.

The bundle takes nothing from the machine that runs it but glibc, libstdc++ and libgcc_s, as the
manylinux tags ask. It is built on Debian, whose packages supply the licences.
"""

import os
import platform
import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent.parent
PROGRAMS = ["bin/mixsense", "bin/mixsense-server"]
LIBRARY = "lib/mixsense/libmixsense.so"
TOOLS = ["cmake", "ninja", "clang++-14", "ld.lld", "pkg-config", "patchelf", "strip", "dpkg-query"]
SYSTEM_LIBRARY = re.compile(r"(libc|libm|libmvec|libdl|librt|libpthread|libresolv|libstdc\+\+"
                            r"|libgcc_s)\.so|ld-linux")
# Debian's packages with files other than headers and archives that are compiled in.
EMBEDDED = ["grpc-proto", "libjs-chart.js"]


class Lacking(Exception):
    """What this machine lacks to build the bundle."""


def _run(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def platform_tag() -> str:
    return f"manylinux_{platform.libc_ver()[1].replace('.', '_')}_{platform.machine()}"


def configure(scratch: Path) -> Path:
    """A build folder: that in MIXSENSE_BUILD, the checkout's own, or a new one."""
    if os.environ.get("MIXSENSE_BUNDLE") == "off":
        raise Lacking("MIXSENSE_BUNDLE was off.")
    if not (ROOT / "client/c/mixsense.h").exists():
        raise Lacking("its source distribution has no C++ source.")
    if missing := [tool for tool in TOOLS if not shutil.which(tool)]:
        raise Lacking(f"the machine lacked {', '.join(missing)}. On Debian 12, "
                      "`./run install-packages` in a checkout installs all that it needs.")
    if given := os.environ.get("MIXSENSE_BUILD"):
        return Path(given)
    if (ROOT / "build/build.ninja").exists():
        return ROOT / "build"
    done = subprocess.run(
        ["cmake", "-S", ROOT, "-B", scratch, "-G", "Ninja", "-DCMAKE_CXX_COMPILER=clang++-14",
         "-DCMAKE_EXE_LINKER_FLAGS=-fuse-ld=lld", "-DMIXSENSE_TESTS=OFF", "-DMIXSENSE_MPI=OFF"],
        capture_output=True, text=True)
    if done.returncode != 0:
        raise Lacking(f"{' '.join(done.stderr.split('Call Stack')[0].split())} On Debian 12, "
                      "`./run install-packages` in a checkout installs all that it needs.")
    return scratch


def _loaded_by(binaries: Iterable[Path]) -> dict[str, Path]:
    """The shared libraries to bundle for these, by their sonames."""
    found = re.findall(r"^\s+(\S+) => (/\S+)", _run("ldd", *binaries), re.MULTILINE)
    return {soname: Path(path) for soname, path in found if not SYSTEM_LIBRARY.match(soname)}


def _opened_on_demand() -> dict[str, Path]:
    """The command opens some libraries only for the files that need them, by these literals."""
    sources = "".join(path.read_text() for path in (ROOT / "client/formats").rglob("*.cc"))
    return {soname: Path(_run("clang++-14", f"-print-file-name={soname}").strip())
            for soname in re.findall(r'"(lib\w+\.so\.\d+)"', sources)}


def _compiled_in(build: Path) -> list[Path]:
    """Debian's static libraries in the command, and one header of each library that was read."""
    link = _run("ninja", "-C", build, "-t", "commands", "-s", PROGRAMS[0])
    inputs = _run("ninja", "-C", build, "-t", "inputs", *PROGRAMS, LIBRARY).split()
    read = _run("ninja", "-C", build, "-t", "deps", *(name for name in inputs if name[-2:] == ".o"))
    headers = {top: path for path, top in re.findall(r" (/usr/include/([^/\s]+)\S*)", read)}
    return list(map(Path, [*re.findall(r"(?<=\s)/usr/\S+\.a\b", link), *headers.values()]))


def _packages_of(files: Iterable[Path]) -> set[str]:
    # dpkg may know a file under /usr/lib by its path under /lib, and fails for the other one.
    paths = {str(file.resolve()).removeprefix("/usr") for file in files}
    found = subprocess.run(["dpkg-query", "--search", *paths, *(f"/usr{path}" for path in paths)],
                           capture_output=True, text=True).stdout
    owners = {path: owner for owner, path in re.findall(r"^([^:,\s]+).*: (?:/usr)?(/\S+)$", found,
                                                        re.MULTILINE)}
    if unknown := paths - owners.keys():
        raise SystemExit(f"No Debian package holds {min(unknown)}, so its licence is unknown. "
                         "Build with Debian's libraries, or set MIXSENSE_BUNDLE=off.")
    return set(owners.values())


def _copy_licences(files: Iterable[Path], folder: Path) -> None:
    packages = sorted({*_packages_of(files), *EMBEDDED})
    folder.mkdir()
    for package in packages:
        text = Path("/usr/share/doc", package, "copyright").read_text(errors="replace")
        (folder / f"{package}.txt").write_text(text)
        for common in Path("/usr/share/common-licenses").iterdir():
            if f"common-licenses/{common.name}" in text:
                shutil.copyfile(common, folder / common.name)
    shutil.copyfile(ROOT / "LICENSE", folder / "mixsense.txt")
    sources = _run("dpkg-query", "--show", "--showformat",
                   "${Package}: ${source:Package}=${source:Version}\n", *packages)
    (folder / "README").write_text(
        "This bundle holds code from the Debian packages below, each under the terms in its file.\n"
        "`apt-get source SOURCE=VERSION` on Debian fetches a package's source.\n\n" + sources)


def _patch(binary: Path, search_path: str, renamed: dict[str, str]) -> None:
    """Makes a binary look for its libraries in the bundle, under their names there."""
    if needed := sorted(renamed.keys() & _run("patchelf", "--print-needed", binary).split()):
        _run("patchelf", *(word for name in needed
                           for word in ["--replace-needed", name, renamed[name]]), binary)
    if binary.name in renamed.values():
        _run("patchelf", "--set-soname", binary.name, binary)
    _run("patchelf", "--set-rpath", search_path, binary)


def assemble(build: Path, bundle: Path) -> None:
    """Builds in `build`, and fills the folder `bundle`."""
    subprocess.run(["ninja", "-C", build, f"-j{len(os.sched_getaffinity(0))}", *PROGRAMS, LIBRARY],
                   check=True)
    own = [build / name for name in [*PROGRAMS, LIBRARY]]
    on_demand = _opened_on_demand()
    shared = _loaded_by([*own, *on_demand.values()]) | on_demand
    # Python may hold other builds of the solver's libraries, which the loader would take for these.
    renamed = {soname: soname.replace(".so", "-mixsense.so", 1)
               for soname in _loaded_by([build / LIBRARY]) if soname not in on_demand}
    libraries = (bundle / LIBRARY).parent
    libraries.mkdir(parents=True)
    (bundle / "bin").mkdir()
    for name in [*PROGRAMS, LIBRARY]:
        _run("strip", "-o", bundle / name, build / name)
        _patch(bundle / name, "$ORIGIN" if name == LIBRARY else "$ORIGIN/../lib/mixsense", renamed)
    for soname, path in shared.items():
        _patch(shutil.copyfile(path, libraries / renamed.get(soname, soname)), "$ORIGIN", renamed)
    _copy_licences([*shared.values(), *_compiled_in(build)], bundle / "licenses")
