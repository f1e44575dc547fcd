"""Runs clang-tidy: tidy.py BUILD_FOLDER FOLDER...

Nearly all of clang-tidy's time goes to the headers of Eigen and gRPC, so the files that one target
has in one folder are checked as a single unit.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCE_FOLDERS = "core|proto|server|client|tests"


def find_units(build: Path, folders: list[Path]) -> dict[tuple[str, ...], list[Path]]:
    """Maps (a unit's name, its compiler flags...) to its source files."""
    units = defaultdict(list)
    for entry in json.loads((build / "compile_commands.json").read_text()):
        source = Path(entry["file"])
        if build in source.parents or not any(folder in source.parents for folder in folders):
            continue
        words = shlex.split(entry["command"])
        flags = words[1:words.index("-o")]
        target = re.findall(r"CMakeFiles/(.+?)\.dir", entry["command"])[0]
        # Highway compiles a file by including it again for each instruction set.
        alone = "foreach_target.h" in source.read_text()
        place = source.with_suffix("") if alone else source.parent
        name = "-".join([*place.relative_to(ROOT).parts, target])
        units[(name, *flags)].append(source)
    return units


def check(unit: Path, flags: list[str]) -> bool:
    result = subprocess.run(
        ["clang-tidy-14", "--quiet", f"--config-file={ROOT / '.clang-tidy'}",
         f"--header-filter=^{re.escape(str(ROOT))}/({SOURCE_FOLDERS})/",
         str(unit), "--", *flags],
        capture_output=True, text=True)
    if result.returncode != 0:
        print(result.stdout + result.stderr, flush=True)
    return result.returncode == 0


def main() -> int:
    build, *folders = (Path(argument).resolve() for argument in sys.argv[1:])
    targets = subprocess.check_output(["ninja", "-C", build, "-t", "targets", "all"], text=True)
    generated = re.findall(r"^([^/].*\.pb\.h):", targets, re.MULTILINE)
    if generated:
        subprocess.run(["ninja", "-C", build, "--quiet", *generated], check=True)
    (build / "lint").mkdir(exist_ok=True)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        checks = []
        for (name, *flags), sources in find_units(build, folders).items():
            # A file with flags of its own is a second unit of the same name.
            unit = build / "lint" / f"{name}-{sources[0].stem}.cc"
            unit.write_text("".join(f'#include "{source}"\n' for source in sources))
            checks.append(pool.submit(check, unit, flags))
    failed = sum(not done.result() for done in checks)
    print(f"clang-tidy: {len(checks) - failed} of {len(checks)} units are clean")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
