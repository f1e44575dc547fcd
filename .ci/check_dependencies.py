"""Fails if a source file includes a header from a folder or library that its layer may not use."""

import re
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# The project folders that each folder may include, besides itself. The longest match applies.
ALLOWED_FOLDERS: dict[str, list[str]] = {
    "core": [],
    "server/machine": [],
    "server/ranks": ["core"],
    "proto": ["core"],
    "server/pictures": ["core", "proto"],
    "server/store": ["core"],
    "server/log": [],
    "server/launcher": ["core", "proto", "server/ranks", "server/log", "server/store"],
    "server/datasets": ["core", "proto", "server/log", "server/store", "server/launcher"],
    "server/jobs": ["core", "proto", "server/machine", "server/log", "server/store",
                    "server/launcher", "server/datasets"],
    "server": ["core", "proto"],
    "client/formats": ["core"],
    "client/model": ["core", "proto", "client/formats"],
    "client/cpp": ["core", "proto"],
    "client": ["core", "server/machine", "server/ranks", "proto", "server/pictures"],
}
PROJECT_FOLDERS = ("core/", "proto/", "server/", "client/", "tests/")

# The parts of core/solver, lowest first. Each may include itself and those before it.
SOLVER = "core/solver"
SOLVER_PARTS = ["options.h", "options.cc", "judge", "problem", "score", "em", "search", "method",
                "designs/dense", "designs/table", "designs/outer", "designs/entries",
                "designs/kinds.h", "fit.h", "paper", "fit.cc"]
# The folders of core that build on the solver. All others lie below it.
SOLVER_USERS = ["core/online"]

# The libraries that a folder must do without.
FORBIDDEN_LIBRARIES = {
    "core": "mpi\\.h|grpc|google/protobuf|sqlite|spdlog|fstream|filesystem|.*\\.pb\\.h",
    "server/store": "grpc",
    "client/model": "grpc",
    "client/formats": "grpc|google/protobuf|.*\\.pb\\.h",
}


def lies_in(path: str, folder: str) -> bool:
    return path.startswith(folder + "/")


def solver_level(path: str) -> int | None:
    """The place in SOLVER_PARTS, if the file is in one of them."""
    inner = path.removeprefix(SOLVER + "/")
    return next((level for level, part in enumerate(SOLVER_PARTS)
                 if inner == part or lies_in(inner, part)), None)


def may_include_solver(source: str, header: str) -> bool:
    if not lies_in(source, SOLVER):
        return any(lies_in(source, folder) for folder in SOLVER_USERS)
    own, other = solver_level(source), solver_level(header)
    if own is None or other is None:
        return False
    # The public header shows none of the parts.
    return other <= (0 if SOLVER_PARTS[own] == "fit.h" else own)


def may_include(source: str, header: str) -> bool:
    if lies_in(source, "core") and lies_in(header, SOLVER):
        return may_include_solver(source, header)
    if header.startswith(PROJECT_FOLDERS):
        layer = max((folder for folder in ALLOWED_FOLDERS if lies_in(source, folder)), key=len)
        return any(lies_in(header, folder) for folder in [layer, *ALLOWED_FOLDERS[layer]])
    return not any(
        lies_in(source, folder) and re.match(pattern, header)
        for folder, pattern in FORBIDDEN_LIBRARIES.items()
    )


def main() -> int:
    faults = 0
    for top in ("core", "proto", "server", "client"):
        for path in sorted([*(ROOT / top).rglob("*.h"), *(ROOT / top).rglob("*.cc")]):
            source = path.relative_to(ROOT).as_posix()
            for header in re.findall(r'^#include [<"](.+?)[>"]', path.read_text(), re.MULTILINE):
                if not may_include(source, header):
                    print(f"{source} must not include {header}; see docs/architecture.md.")
                    faults += 1
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
