"""Runs the real `mixsense` command, for tests and benchmarks."""

import itertools
import json
import os
import subprocess
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("MIXSENSE_BUILD", ROOT / "build"))
SANITIZED = BUILD.name in ("build-address", "build-thread")
PROGRAM = BUILD / "bin" / "mixsense"
REAL_DATA = Path(os.environ.get("MIXSENSE_DATA", ROOT.parent / "shared" / "data"))


class Mixsense:
    """The command, in a working folder and with an environment of its own."""

    def __init__(self, folder, **environment):
        self.folder = Path(folder)
        self.prefix = []  # A command that starts it, such as mpirun.
        self.environment = {
            name: value for name, value in os.environ.items() if not name.startswith("MIXSENSE_")
        } | environment

    def start(self, *arguments, **options):
        pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
        return subprocess.Popen([*self.prefix, PROGRAM, *map(str, arguments)], cwd=self.folder,
                                text=True, env=self.environment, **(pipes | options))

    def __call__(self, *arguments, status=0, **options):
        """Runs to the end, and checks the exit status against one or several."""
        done = subprocess.run([*self.prefix, PROGRAM, *map(str, arguments)], cwd=self.folder,
                              text=True, env=self.environment, capture_output=True, timeout=600,
                              **options)
        assert done.returncode in np.atleast_1d(status), (done.returncode, done.stderr, done.stdout)
        return done

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options).stdout)

    def refusal(self, *arguments, status=2, **options):
        """The one line that a refused command prints."""
        done = self(*arguments, status=status, **options)
        assert done.stdout == "" and done.stderr.count("\n") == 1, done
        assert done.stderr.startswith("mixsense: ")
        return done.stderr


def worst_error(model, planted):
    """The largest relative error of a model folder against a folder from `simulate`."""
    found, truth = np.load(Path(model, "components.npy")), np.load(Path(planted, "truth.npy"))
    assert found.shape == truth.shape
    return min(max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(order, truth))
               for order in itertools.permutations(found))


def save_arrays(folder, **arrays):
    Path(folder).mkdir(exist_ok=True)
    for name, array in arrays.items():
        np.save(Path(folder, name), array)
    return folder


def exported(mixsense, path, *flags, **options):
    """The samples that the command reads from a file: what a new dataset then exports."""
    mixsense("ingest", "scratch", path, *flags, **options)
    folder = mixsense.folder / "exported"
    mixsense("export", "scratch", "--out", folder)
    mixsense("delete", "scratch")
    arrays = {file.stem: np.load(file) for file in folder.glob("*.npy")}
    if (folder / "columns.json").exists():
        arrays["columns"] = json.loads((folder / "columns.json").read_text())
    return arrays
