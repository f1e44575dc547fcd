import json
import os
import pty

import numpy as np
import pandas as pd
import pytest

from command_line import save_arrays, worst_error

LINES = ["lines.csv", "--response", "cost"]


def test_simulate_writes_samples_of_its_truth(planted):
    designs, y, truth, labels = (np.load(planted / f"{name}.npy")
                                 for name in ["A", "y", "truth", "labels"])
    assert designs.dtype == np.float32 and designs.shape == (20_000, 20, 20)
    assert np.linalg.matrix_rank(truth).tolist() == [2, 2, 2]
    np.testing.assert_allclose(np.einsum("nij,nij->n", designs, truth[labels]), y, atol=1e-12)


@pytest.mark.parametrize("flags", [
    "", "--method paper --components 3 --rank 2",
    "--method paper --components 3 --rank 2 --component-weights 0.333,0.333,0.334"])
def test_recovers_a_planted_mixture(offline, planted, tmp_path, flags):
    printed = offline("fit", planted, *flags.split(), "--out", "model", "--json").stdout
    assert worst_error(tmp_path / "model", planted) < 1e-8
    assert printed == (tmp_path / "model/estimate.json").read_text()
    estimate = json.loads(printed)
    assert estimate["status"] == "CONVERGED" and estimate["samples_used"] == 20_000
    assert estimate["method"] == ("paper" if flags else "auto")
    assert [(c["id"], c["rank"]) for c in estimate["components"]] == [(1, 2), (2, 2), (3, 2)]
    left, right, dense, responsibilities = (
        np.load(tmp_path / f"model/{name}.npy")
        for name in ["left", "right", "components", "responsibilities"])
    np.testing.assert_allclose(left @ right.transpose(0, 2, 1), dense, atol=1e-14)
    assert len(set(zip(responsibilities.argmax(axis=1), np.load(planted / "labels.npy")))) == 3


def test_every_figure_describes_the_returned_model(offline, lines_table):
    estimate = offline.json("fit", *LINES)
    assert estimate["feature_names"] == ["a", "b"] and estimate["response_name"] == "cost"
    first, second = estimate["components"]
    assert [first["intercept"], *first["coefficients"]] == pytest.approx([1, 2, -1], abs=0.02)
    assert [second["intercept"], *second["coefficients"]] == pytest.approx([-3, -1, 4], abs=0.02)
    assert first["standard_errors"] == pytest.approx([0.05 / np.sqrt(420)] * 2, rel=0.25)
    density = 0
    for c in estimate["components"]:
        mean = c["intercept"] + np.c_[lines_table["a"], lines_table["b"]] @ c["coefficients"]
        z = (lines_table["cost"] - mean) / c["noise_sd"]
        density += c["weight"] * np.exp(-z * z / 2) / (c["noise_sd"] * np.sqrt(2 * np.pi))
    assert estimate["log_likelihood"] == pytest.approx(np.log(density).sum(), abs=1e-6)
    assert min(estimate["selection"], key=lambda row: row["bic"])["components"] == 2


def test_the_summary_is_complete_and_repeats(offline, lines_table):
    summary = offline("fit", *LINES).stdout
    for part in ["CONVERGED: 2 components", "noise_sd", "standard error", "bic", "<- chosen"]:
        assert part in summary
    assert offline("fit", *LINES, "--threads", 1).stdout == summary


def test_a_weight_of_two_counts_a_row_twice(offline, lines_table, tmp_path):
    table = pd.read_csv(tmp_path / "lines.csv")
    table.assign(w=np.where(table.index < 200, 2, 1)).to_csv(tmp_path / "weighted.csv")
    pd.concat([table, table[:200]]).to_csv(tmp_path / "repeated.csv")
    flags = ["--response", "cost", "--components", 2]
    weighted = offline.json("fit", "weighted.csv", "--weights", "w", *flags)
    repeated = offline.json("fit", "repeated.csv", *flags)
    assert weighted["log_likelihood"] == pytest.approx(repeated["log_likelihood"], abs=1e-3)


def test_too_few_samples_exit_with_3_and_still_predict(offline):
    offline("simulate", "--shape", "20x20", "--samples", 60, "--out", "few")
    done = offline("fit", "few", "--out", "model", status=3)
    assert "INSUFFICIENT_SAMPLES" in done.stdout and "Warning:" in done.stderr
    assert len(offline("predict", "model", "few").stdout.splitlines()) == 61


def test_progress_shows_only_on_a_terminal(offline, planted):
    assert "Fitting" not in offline("fit", planted).stderr
    screen, terminal = pty.openpty()
    offline.start("fit", planted, stderr=terminal).communicate()
    assert b"Fitting: " in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


def test_predict_matches_columns_by_name_and_keeps_rows_in_line(offline, lines_table, tmp_path):
    estimate = offline.json("fit", *LINES, "--out", "model")
    (tmp_path / "new.csv").write_text("B,note,cost,a\n1,x,2,1\n,x,0,1\n0,x,-4,1\n2,x,,0\n")
    offline("predict", "model", "new.csv", "--out", "out.csv")
    out = pd.read_csv(tmp_path / "out.csv")
    np.testing.assert_allclose(out.prediction_1, [2, np.nan, 3, -1], atol=0.05)
    np.testing.assert_allclose(out.responsibility_2, [0, np.nan, 1, np.nan], atol=1e-6)
    np.testing.assert_array_equal(out.component, [1, np.nan, 2, np.nan])
    weights = [component["weight"] for component in estimate["components"]]
    np.testing.assert_allclose(out["mean"], out[["prediction_1", "prediction_2"]].values @ weights)

    save_arrays(tmp_path / "designs", A=[[1, 1]])
    offline("predict", "model", "designs", "--out", "means.npy")
    np.testing.assert_allclose(np.load(tmp_path / "means.npy"), out["mean"][:1])
    assert 'has no column "b"' in offline.refusal("predict", "model", "-", input="a,c\n1,2\n")


def test_every_command_has_help_with_an_example(offline):
    listing = offline("--help").stdout.split("Subcommands:\n")[1].split("\n\n")[0]
    commands = [line.split()[0] for line in listing.splitlines()]
    assert {"simulate", "fit", "predict", "ingest", "refine", "watch", "backup"} < set(commands)
    for command in commands:
        assert f"mixsense {command}" in offline(command, "--help").stdout.split("Examples:")[1]
    assert offline("--version").stdout.startswith("mixsense 0.")
