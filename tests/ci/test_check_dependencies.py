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
