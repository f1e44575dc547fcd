"""Where the compiled parts are: in this package, beside the programs on PATH, or in a checkout."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from .errors import Error

PACKAGE = Path(__file__).resolve().parent
BUNDLE = PACKAGE / "native"  # Laid out like /usr, and like a build folder.
LIBRARY = "lib/mixsense/libmixsense.so"


def _checkout_build() -> Iterator[Path]:
    checkout = PACKAGE.parent.parent.parent
    if (checkout / "proto/mixsense").is_dir():
        yield checkout / "build"


def _missing(what: str) -> Error:
    note = BUNDLE / "absent.txt"
    reason = f" This package was built without it: {note.read_text()}" if note.exists() else ""
    return Error(f"{what} is not installed.{reason} Install mixsense's wheel or its .deb, or "
                 "build a checkout and add its build/bin to PATH.")


def find_program(name: str) -> str:
    for path in [BUNDLE / "bin", None, *(build / "bin" for build in _checkout_build())]:
        if found := shutil.which(name, path=path):
            return found
    raise _missing(f"the program {name}")


def find_library() -> Path:
    command = shutil.which("mixsense")
    installed = [Path(command).resolve().parent.parent] if command else []
    for prefix in [BUNDLE, *installed, *_checkout_build()]:
        if (prefix / LIBRARY).exists():
            return prefix / LIBRARY
    raise _missing("the solver's library")
