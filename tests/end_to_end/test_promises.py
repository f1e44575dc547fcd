"""What programs and folders of earlier releases rely on.

Run as a script, this adds new flags and variables to client/promised.txt.
"""

import io
import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from command_line import BUILD, ROOT

PROMISED = ROOT / "client/promised.txt"
# The model folders that are kept here must never be written again.
FOLDERS = Path(__file__).parent


def help_of(command):
    program, *words = command.split()
    return subprocess.run([BUILD / "bin" / program, *words, "--help"], check=True, text=True,
                          stdout=subprocess.PIPE).stdout


def offered():
    """A line for each flag and variable of each command."""
    listing = help_of("mixsense").split("Subcommands:\n")[1].split("\n\n")[0]
    commands = ["mixsense " + line.split()[0] for line in listing.splitlines()]
    return {f"{command} {flag or variable}" for command in [*commands, "mixsense-server"]
            for flag, variable in re.findall(r"^  (--[\w-]+)|\(Env:(\w+)\)", help_of(command),
                                             re.MULTILINE)}


def promised():
    return set(PROMISED.read_text().splitlines())


def predict(offline, folder, table):
    return pd.read_csv(io.StringIO(offline("predict", FOLDERS / folder, "-", input=table).stdout))


def test_every_promised_flag_is_there():
    assert promised() - offered() == set()


def test_every_flag_is_promised():
    assert offered() - promised() == set(), f"Record them: PYTHONPATH=tests python3 {__file__}"


def test_a_model_of_release_0_1_predicts(offline):
    """It holds cost = 1 + 2 a - b and cost = -3 - a + 4 b."""
    found = predict(offline, "model_1", "b,a,cost\n1,2,-1\n").iloc[0]
    assert (found.prediction_1, found.prediction_2) == pytest.approx((4, -1), abs=0.01)
    assert found.component == 2


def test_a_tables_model_of_release_0_2_predicts(offline):
    """The log of the mean count is base + 3 + x + [west] if age is high, else base + 1 - x."""
    found = predict(offline, "model_2/table", "age,site,base,x\n9,west,-1,1\n-9,west,2,1\n")
    assert list(found) == ["mean", "prediction_1", "prediction_2", "sd"]
    np.testing.assert_allclose(np.log(found["mean"]), [4, 2], atol=0.1)
    np.testing.assert_allclose(found.sd, np.sqrt(found["mean"]), rtol=0.1)


def test_a_model_of_named_entries_of_release_0_2_predicts(offline):
    """User "u<i>" gives film "f<j>" i j / 10 stars, for i and j from 1 to 12."""
    found = predict(offline, "model_2/entries", "film,user\nf10,u3\nf2,u11\nf10,someone\n")
    np.testing.assert_allclose(found["mean"][:2], [3, 2.2], atol=0.05)
    assert found.unseen.tolist() == [0, 0, 1] and 0 < found.sd[0] < found.sd[2]


if __name__ == "__main__":
    PROMISED.write_text("".join(line + "\n" for line in sorted(promised() | offered())))
