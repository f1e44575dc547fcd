import runpy
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
check = runpy.run_path(str(ROOT / ".ci" / "check_protos.py"))["main"]


@pytest.fixture
def protos(tmp_path):
    folder = shutil.copytree(ROOT / "proto", tmp_path / "proto")
    assert check(folder, record=False) == 0
    return folder


def edit(folder, old, new):
    holders = [path for path in folder.rglob("*.proto") if old in path.read_text()]
    assert holders
    for path in holders:
        path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("old, new, named", [
    ("Array weights = 3;", "", "Batch.weights"),
    ("Array weights = 3;", "reserved 3;", "Batch.weights"),
    ("Array weights = 3;", "Array weights = 30;", "Batch.weights"),
    ("Array weights = 3;", "Array weight = 3;", "Batch.weights"),
    ("Array weights = 3;", "Shape weights = 3;", "Batch.weights"),
    ("Array weights = 3;", "repeated Array weights = 3;", "Batch.weights"),
    ("Array weights = 3;", "oneof extra { Array weights = 3; }", "Batch.weights"),
    ("Array weights = 3;", 'Array weights = 3 [json_name = "w"];', "Batch.weights"),
    ("int64 rows = 1;", "int32 rows = 1;", "Shape.rows"),
    ("optional bool refresh", "bool refresh", "Dataset.refresh"),
    ("DESIGN_KIND_ENTRY = 3;", "", "DESIGN_KIND_ENTRY"),
    ("DESIGN_KIND_ENTRY = 3;", "DESIGN_KIND_ENTRY = 4;", "DESIGN_KIND_ENTRY"),
    ("DESIGN_KIND_ENTRY = 3;", "DESIGN_KIND_CELL = 3;", "DESIGN_KIND_ENTRY"),
    ("JobError", "JobFault", "message mixsense.v1.JobError"),
    ("rpc GetJob(GetJobRequest) returns (Job);", "", "Mixsense.GetJob"),
    ("rpc GetJob(", "rpc FetchJob(", "Mixsense.GetJob"),
    ("returns (stream Estimate)", "returns (Estimate)", "Mixsense.WatchEstimates"),
    ("package mixsense.v1;", "package mixsense.v2;", "service mixsense.v1.Mixsense"),
])
def test_a_breaking_change_is_named_and_cannot_be_recorded(protos, capsys, old, new, named):
    edit(protos, old, new)
    assert [check(protos, record) for record in (True, False)] == [1, 1]
    printed = capsys.readouterr().out
    assert "no longer keep" in printed and named in printed


def test_an_addition_passes_once_recorded_and_is_then_promised(protos):
    edit(protos, "Array weights = 3;", "Array weights = 3; // A comment.\n Array spare = 200;")
    assert [check(protos, record) for record in (False, True, False)] == [1, 0, 0]
    edit(protos, "Array spare = 200;", "")
    assert check(protos, record=False) == 1
