"""The real data's known optima, and how well a fit with no options predicts its unseen rows."""

import numpy as np
import pandas as pd

# The best optima that R's mixtools finds, rounded down.
TWO_LINES = [("tone.csv", "tuned", 145.41), ("ethanol.csv", "Equivalence", 122.03),
             ("fish.csv", "Weight", -902.03)]

SEIZURES = ["--response", "Seizures", "--features", "Treatment,logDay,treatedLogDay", "--offset",
            "logHours", "--family", "poisson"]
PATENTS = ["--response", "Patents", "--features", "lgRD", "--family", "poisson"]
# The file, the flags, the same model in R, and by K the best log-likelihood of 30 starts of
# flexmix 2.3-18.
REFERENCE_FITS = {
    "orthodont": ("orthodont.csv", ["--response", "distance", "--features", "age", "--group",
                                    "Subject"],
                  "distance ~ age | Subject", {1: -252.80, 2: -235.66, 3: -215.00, 4: -208.12}),
    "betablocker": ("betablocker.csv", ["--response", "Deaths", "--trials", "Total", "--features",
                                        "Treatment", "--group", "Center", "--family", "binomial"],
                    'cbind(Deaths, Total - Deaths) ~ Treatment | Center, '
                    'model = FLXMRglm(family = "binomial")',
                    {1: -261.596, 2: -180.861, 3: -158.310, 4: -153.144}),
    "patent": ("patent.csv", PATENTS, 'Patents ~ lgRD, model = FLXMRglm(family = "poisson")',
               {1: -316.692, 2: -219.637, 3: -203.533, 4: -199.456}),
    "patent, gated": ("patent.csv", [*PATENTS, "--gate", "RDS"],
                      'Patents ~ lgRD, model = FLXMRglm(family = "poisson"), '
                      'concomitant = FLXPmultinom(~ RDS)', {3: -197.675}),
    "seizure": ("seizure.csv", SEIZURES,
                'Seizures ~ Treatment + logDay + treatedLogDay, '
                'model = FLXMRglm(family = "poisson", offset = table$logHours)',
                {1: -583.161, 2: -376.176, 3: -374.725}),
    "biochemists": ("biochemists.csv", ["--response", "art", "--features", "fem,mar,kid5,phd,ment",
                                        "--family", "poisson"],
                    'art ~ ., model = FLXMRglm(family = "poisson")', {1: -1651.056, 2: -1561.071}),
}


def held_out_errors(command, arrays, responses, held, *flags):
    for name, part in (("train.npz", ~held), ("held.npz", held)):
        np.savez(command.folder / name, y=responses[part],
                 **{key: array[part] for key, array in arrays.items()})
    command("fit", "train.npz", "--out", "model", *flags, status=(0, 3))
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
