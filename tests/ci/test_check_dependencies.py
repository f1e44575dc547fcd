import runpy
from pathlib import Path

import pytest

CHECK = runpy.run_path(str(Path(__file__).parents[2] / ".ci" / "check_dependencies.py"))


@pytest.mark.parametrize("source, header, allowed", [
    ("core/solver/fit.cc", "core/model/mixture.h", True),
    ("core/solver/fit.cc", "server/store/store.h", False),
    ("core/solver/fit.cc", "grpcpp/grpcpp.h", False),
    ("server/rpc/service.cc", "server/store/store.h", True),
    ("server/store/store.cc", "server/rpc/service.h", False),
    ("client/cli/fit.cc", "client/formats/input.h", True),
    ("client/formats/input.cc", "client/cpp/client.h", False),
])
def test_arrows_point_one_way(source, header, allowed):
    assert CHECK["may_include"](source, header) == allowed


SOLVER_HEADERS = ["options.h", "judge/facts.h", "problem/problem.h", "score/evidence.h", "em/em.h",
                  "search/board.h", "method/kind.h", "designs/dense/dense.h",
                  "designs/table/table.h", "designs/outer/outer.h", "designs/entries/entries.h",
                  "designs/kinds.h", "paper/audit.h"]


@pytest.mark.parametrize("place, source", enumerate(SOLVER_HEADERS))
def test_a_part_of_the_solver_includes_only_itself_and_those_before_it(place, source):
    assert [header for header in SOLVER_HEADERS if CHECK["may_include"](
        f"core/solver/{source}", f"core/solver/{header}")] == SOLVER_HEADERS[:place + 1]


@pytest.mark.parametrize("source, header, allowed", [
    ("core/solver/fit.cc", "fit.h", True),
    ("core/solver/fit.cc", "paper/audit.h", True),
    ("core/solver/paper/paper_method.h", "fit.h", True),
    ("core/solver/designs/kinds.h", "fit.h", False),
    ("core/solver/method/prepare.cc", "fit.h", False),
    ("core/solver/fit.h", "options.h", True),
    ("core/solver/fit.h", "judge/facts.h", False),
    ("core/solver/options.cc", "judge/facts.h", False),
    ("core/solver/unlisted/new.cc", "options.h", False),
    ("core/solver/fit.cc", "unlisted/new.h", False),
    ("core/model/noise/noise.h", "options.h", False),
    ("core/samples/samples.cc", "fit.h", False),
    ("core/online/drift.cc", "fit.h", True),
    ("server/jobs/jobs.cc", "fit.h", True),
])
def test_the_solver_is_included_only_from_above(source, header, allowed):
    assert CHECK["may_include"](source, f"core/solver/{header}") == allowed


def test_the_tree_keeps_to_its_layers():
    assert CHECK["main"]() == 0
