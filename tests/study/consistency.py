"""Whether the search agrees with itself on real tables: under other units, another order of the
rows, and with K given. It needs tables.tar.xz in MIXSENSE_DATA; --trials 120 takes them all."""

import io
import os
import tarfile
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The trials already fill the cores.

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from command_line import REAL_DATA  # noqa: E402
from fitting import fit_arrays  # noqa: E402
from trials import on_all_cores, run_study, table  # noqa: E402

# In nats. Two loops that end in one optimum differ by less.
SLACK = 0.5


def real_tables():
    with tarfile.open(REAL_DATA / "tables.tar.xz") as archive:
        return sorted(((os.path.basename(member.name),
                        pd.read_csv(io.BytesIO(archive.extractfile(member).read())).values * 1.0)
                       for member in archive if member.isfile() and "plain/" in member.name),
                      key=lambda pair: pair[0])


def fit(values, *flags):
    return fit_arrays(dict(A=values[:, :-1], y=values[:, -1]), "--threads", 1, *flags)


def disagreements(values, seed):
    rng, start = np.random.default_rng(seed), time.perf_counter()
    found = fit(values)
    seconds, count = time.perf_counter() - start, len(found["components"])
    rows = {row["components"]: row for row in found["selection"]
            if row["sample_count"] == found["samples_used"]}
    given = {size: fit(values, "--components", size) for size in {*range(2, 4), count}}
    gaussian = {size: row for size, row in rows.items()
                if size != count or found["family"] == "gaussian"}
    return seconds, count, [
        len(fit(rng.permutation(values))["components"]) != count,
        len(fit(values * 10 ** rng.uniform(-3, 3, values.shape[1]))["components"]) != count,
        any(one["log_evidence"] > found["log_evidence"] + SLACK for one in given.values()),
        any(one["log_likelihood"] < gaussian[size]["log_likelihood"] - SLACK
            for size, one in given.items() if size in gaussian)]


def agreement(seeds):
    chosen, tables = seeds(), real_tables()
    tables = [tables[i] for i in np.random.default_rng(chosen[0]).permutation(len(tables))]
    seconds, counts, faults = zip(*on_all_cores(lambda pair: disagreements(pair[0][1], pair[1]),
                                                list(zip(tables, chosen))))
    print(f"K > 1 in {sum(count > 1 for count in counts)} of {len(counts)} tables; "
          f"{np.median(seconds):.2f} ({max(seconds):.1f}) seconds.")
    row = table("Disagreement", "Tables", "Which")
    for name, column in zip(["Another K with the rows shuffled", "Another K in other units",
                             "More evidence with K given", "Less likely with K given"],
                            zip(*faults)):
        row(name, sum(column), " ".join(pair[0] for pair, bad in zip(tables, column) if bad))


if __name__ == "__main__":
    run_study(__doc__, agreement)
