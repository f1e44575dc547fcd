"""The real data's known optima, and how well a fit with no options predicts its unseen rows."""

import numpy as np
import pandas as pd

# The best optima that R's mixtools finds, rounded down.
TWO_LINES = [("tone.csv", "tuned", 145.41), ("ethanol.csv", "Equivalence", 122.03),
             ("fish.csv", "Weight", -902.03)]


def held_out_errors(command, arrays, responses, held):
    for name, part in (("train.npz", ~held), ("held.npz", held)):
        np.savez(command.folder / name, y=responses[part],
                 **{key: array[part] for key, array in arrays.items()})
    command("fit", "train.npz", "--out", "model", status=(0, 3))
    command("predict", "model", "held.npz", "--out", "means.npy")
    return np.load(command.folder / "means.npy") - responses[held]


def five_fold_rmse(command, designs, responses):
    folds = np.arange(len(responses)) % 5
    errors = [held_out_errors(command, dict(A=designs), responses, folds == fold)
              for fold in range(5)]
    return np.sqrt(np.mean(np.concatenate(errors)**2))


def serology_rmse(command, folder):
    table = pd.read_csv(folder / "serology.csv")
    return five_fold_rmse(command, table.filter(like="a_").values.reshape(-1, 6, 11),
                          table.severity.values)


def eeg_rmse(command, folder):
    return five_fold_rmse(command, np.load(folder / "eeg/A.npy"), np.load(folder / "eeg/y.npy"))


def jester_rmse(command, folder, seed):
    """On a random fifth of the ratings."""
    table = pd.read_csv(folder / "jester.csv")
    held = np.random.default_rng(seed).permutation(len(table)) % 5 == 0
    index = table[["row", "col"]].values
    return np.sqrt(np.mean(held_out_errors(command, dict(index=index), table.y.values, held)**2))
