import numpy as np
import pytest

from command_line import Mixsense, save_arrays


@pytest.fixture
def fit(tmp_path):
    """Fits arrays with the real command. The estimate gains its matrices and posteriors."""

    def run(A, y, *flags, status=0, **arrays):
        folder = save_arrays(tmp_path / f"input{len(list(tmp_path.iterdir()))}", A=A, y=y, **arrays)
        estimate = Mixsense(folder).json("fit", ".", "--out", "model", *flags, status=status)
        for key in estimate["components"][0]:
            estimate[key + "s"] = [component[key] for component in estimate["components"]]
        estimate["matrices"] = np.load(folder / "model" / "components.npy")
        estimate["posteriors"] = np.load(folder / "model" / "responsibilities.npy")
        estimate["text"] = " ".join(estimate["warnings"])
        return estimate

    return run
