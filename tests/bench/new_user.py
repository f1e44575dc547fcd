"""How soon a server with a million ratings predicts for a new user who has given twenty."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from command_line import BUILD, Mixsense
from mixsense import Client, Entries, FitWarning
from real_entries import planted_ratings
from server_process import Server

SHAPE, NEW_USERS, GIVEN = (7000, 4000), 30, 20


def wait_for_estimate(client, samples):
    return next(each for each in client.watch("stars") if each.samples_used == samples)


def main():
    warnings.simplefilter("ignore", FitWarning)  # Of the rows that are still empty.
    ratings = planted_ratings(SHAPE, 1_010_000)
    rows = ratings.index[:, 0]
    # The newcomers take the last rows, and have enough ratings to be scored on the rest.
    newcomers = np.flatnonzero(np.bincount(rows) > 3 * GIVEN)[:NEW_USERS]
    order = np.r_[np.setdiff1d(np.arange(SHAPE[0]), newcomers), newcomers]
    rows[:] = np.argsort(order)[rows]
    first = SHAPE[0] - NEW_USERS
    with (tempfile.TemporaryDirectory(dir=BUILD) as folder, Server(Path(folder, "store")) as server,
          Client(server.address) as client):
        known = rows < first
        np.savez(Path(folder, "known.npz"), index=ratings.index[known], y=ratings.y[known])
        Mixsense(folder, MIXSENSE_SERVER=server.address)(
            "ingest", "stars", "known.npz", "--shape", "{}x{}".format(*SHAPE))
        client.refine("stars")
        count, times, scored, errors = known.sum(), [], [], {"before": [], "after": []}

        def errors_at(places):
            return client.predict("stars", Entries(ratings.index[places])).mean - ratings.y[places]

        for row in range(first, SHAPE[0]):
            given, rest = np.split(np.flatnonzero(rows == row), [GIVEN])
            errors["before"].extend(errors_at(rest))
            begin = time.perf_counter()
            client.ingest("stars", Entries(ratings.index[given]), ratings.y[given])
            wait_for_estimate(client, count := count + GIVEN)
            errors["after"].extend(errors_at(rest))
            times.append(time.perf_counter() - begin)
            scored.extend(rest)
        begin = time.perf_counter()
        client.refine("stars")
        refit_seconds = time.perf_counter() - begin
        errors["after a refit"] = errors_at(scored)
    print(f"{known.sum():,} ratings. From ingest to prediction: the first user {times[0]:.3f} s, "
          f"the others {np.median(times[1:]):.3f} s (longest {max(times[1:]):.3f} s); "
          f"a refit takes {refit_seconds:.3f} s")
    print("RMSE on their other ratings:",
          ", ".join(f"{np.sqrt(np.mean(np.square(each))):.3f} {when}"
                    for when, each in errors.items()))


if __name__ == "__main__":
    main()
