"""How often the number of components is right, with nothing given, on tables that tempt a fit to
invent or hide some; beside flexmix's choice by BIC; and what wild samples do to a fit."""
# Packages: r-cran-flexmix

import os
import subprocess
import tempfile

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The trials already fill the cores.

import numpy as np  # noqa: E402
import tables  # noqa: E402
from fitting import fit_arrays, named_samples, true_errors, understatement  # noqa: E402
from planted import Case, draw  # noqa: E402
from trials import on_all_cores, run_study, table  # noqa: E402

# flexmix takes whole numbers as weights, so it gets none.
FLEXMIX = """suppressMessages(library(flexmix)); set.seed(1)
for (file in commandArgs(TRUE)) cat(tryCatch(getModel(stepFlexmix(V1 ~ ., k = 1:4, nrep = 2,
  data = read.csv(file, header = FALSE), verbose = FALSE), "BIC")@k, error = function(e) 0), "")"""


def choice(seeds):
    row = table("Tables", "Right K", "CONVERGED", "Largest true ÷ stated error", "Missed seeds")
    for name, make in tables.KINDS.items():
        def trial(seed):
            drawn = make(np.random.default_rng(seed))
            estimate = fit_arrays(drawn.arrays, "--threads", 1)
            return (len(estimate["components"]) == len(drawn.truth),
                    estimate["status"] == "CONVERGED", understatement(estimate, drawn.truth))

        chosen = seeds()
        right, converged, ratios = np.array(on_all_cores(trial, chosen)).T
        missed = [seed for seed, ok, ratio in zip(chosen, right, ratios) if not ok or ratio > 3]
        row(name, f"{right.sum():.0f}/{len(chosen)}", f"{converged.sum():.0f}",
            f"{ratios.max():.2f}", " ".join(map(str, missed[:5])))


def counts(seeds):
    row = table("Tables", "--family", "Right K", "With the finding", "Largest true ÷ stated error",
                "Missed seeds")
    cases = [(f"{true}, {count}", family, "overdispersed" if family != true else None,
              lambda rng, true=true, count=count: tables.dispersed(rng, true, count))
             for true, plain in (("negbin", "poisson"), ("betabinomial", "binomial"))
             for count in (1, 2) for family in (plain, true)]
    for name, family, code, make in [*cases, ("Excess zeros", "poisson", "excess_zeros",
                                              tables.excess_zeros)]:
        def trial(seed):
            drawn = make(np.random.default_rng(seed))
            estimate = fit_arrays(drawn.arrays, "--threads", 1, "--family", family)
            return (len(estimate["components"]) == len(drawn.truth), code in estimate["codes"],
                    0 if code == "excess_zeros" else understatement(estimate, drawn.truth))

        chosen = seeds()
        right, found, ratios = np.array(on_all_cores(trial, chosen)).T
        row(name, family, f"{right.sum():.0f}/{len(chosen)}", f"{found.sum():.0f}" if code else "",
            f"{ratios.max():.2f}", " ".join(map(str, np.array(chosen)[right == 0][:5])))


def many(seeds):
    row = table("Lines", "Parallel: right K", "Crossing: right K", "Missed seeds")
    for count in (5, 8, 12, 16, 20):
        cells, missed = [], []
        for parallel in (True, False):
            def trial(seed):
                drawn = tables.many_lines(np.random.default_rng(seed), count, parallel)
                return len(fit_arrays(drawn.arrays, "--threads", 1)["components"]) == count

            chosen = seeds()
            right = on_all_cores(trial, chosen)
            cells.append(f"{sum(right)}/{len(right)}")
            missed += [seed for seed, ok in zip(chosen, right) if not ok][:3]
        row(count, *cells, " ".join(map(str, missed)))


def flexmix(seeds):
    """With the same --seed and --trials, these are the tables of `choice`."""
    row = table("Tables", "Right K, flexmix by BIC")
    for name, make in tables.KINDS.items():
        def trial(seed):
            drawn = make(np.random.default_rng(seed))
            with tempfile.NamedTemporaryFile(suffix=".csv") as file:
                np.savetxt(file.name, np.c_[drawn.arrays["y"], drawn.arrays["A"]], delimiter=",")
                found = subprocess.check_output(["Rscript", "-e", FLEXMIX, file.name], text=True)
            return int(found.split()[-1]) == len(drawn.truth)

        right = on_all_cores(trial, seeds())
        row(name, f"{sum(right)}/{len(right)}")


def wild(seeds):
    row = table("Designs", "Wild", "Largest error ÷ that without them", "All named",
                "Largest true ÷ stated error")
    for designs in ("table", "20 × 20"):
        for what in ("responses", "designs", "both"):
            def trial(seed):
                rng = np.random.default_rng(seed)
                if designs == "table":
                    drawn = tables.lines(rng)
                    arrays, truth = drawn.arrays, drawn.truth
                else:
                    problem = draw(Case(4000, (20, 20), noise=0.1), seed)
                    arrays, truth = dict(A=problem.A, y=problem.y), problem.truth
                spoilt, positions = tables.spoil(rng, arrays, what)
                found = fit_arrays(spoilt, "--threads", 1)
                clean = fit_arrays({name: np.delete(array, positions, 0)
                                    for name, array in arrays.items()}, "--threads", 1)
                return (true_errors(found, truth).max() / true_errors(clean, truth).max(),
                        set(positions) <= set(named_samples(found, "outliers")),
                        understatement(found, truth))

            losses, named, ratios = np.array(on_all_cores(trial, seeds())).T
            row(designs, what, f"{losses.max():.2f}", f"{named.sum():.0f}/{len(named)}",
                f"{ratios.max():.2f}")


if __name__ == "__main__":
    run_study(__doc__, choice, counts, many, wild, flexmix)
