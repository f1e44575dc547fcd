"""The worked examples of docs/examples.md."""

import os
import re
import subprocess
import sys

import pytest
from matplotlib import image

from command_line import ROOT, SANITIZED

pytestmark = pytest.mark.skipif(SANITIZED, reason="Python cannot load an instrumented solver")


def figures_of(name, folder):
    """Runs an example, and gives the numbers in its closing sentences."""
    done = subprocess.run(
        [sys.executable, ROOT / f"client/examples/{name}.py", folder / "picture.png"], text=True,
        capture_output=True, timeout=300, env=os.environ | {"PYTHONPATH": ROOT / "client/python"})
    assert done.returncode == 0, done.stderr
    assert image.imread(folder / "picture.png").std() > 0.02
    return [float(figure) for figure in re.findall(r"\d+(?:\.\d+)?", done.stdout.splitlines()[-1])]


def test_the_responders_are_the_weeks_before_and_after_insulation(tmp_path):
    lines, told_apart, weeks = figures_of("responders", tmp_path)
    assert lines == 2 and told_apart >= 0.9 * weeks


def test_both_photographs_are_recovered(tmp_path):
    components, percent_error = figures_of("photographs", tmp_path)
    assert components == 2 and percent_error < 0.2


def test_ratings_improve_and_a_faulty_batch_does_no_harm(tmp_path):
    first, last, before_fault, with_fault, retracted = figures_of("ratings", tmp_path)
    assert last < first < 1 and max(with_fault, retracted) < before_fault + 0.005
