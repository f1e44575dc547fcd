"""Ratings as a stream, with a poller and a retraction: ratings.py PICTURE.png

MovieLens ratings reach a server in batches. A poller scores each new estimate on ratings that are
held back. One batch comes from a faulty source that turns the scale upside down, and is retracted.
"""

import contextlib
import sys
import time

import numpy as np
from matplotlib import pyplot

import mixsense
import r_data

BATCHES, FAULTY_AFTER = 4, 3

ratings = r_data.table('dslabs::movielens[c("userId", "movieId", "rating")]')
ratings = ratings.sample(frac=1, random_state=0)
held_back, *parts = np.array_split(np.arange(len(ratings)), BATCHES + 1)
test = ratings.iloc[held_back]
steps: dict[str, float] = {}


def is_current(estimate: mixsense.Estimate) -> bool:
    return estimate.samples_behind == 0 and all(
        finding.code != "stale" for finding in estimate.findings)


def poll(client: mixsense.Client, step: str, newer_than: int) -> int:
    """Waits for an estimate that has caught up with the dataset, and returns its version."""
    estimate = None
    while not (estimate and is_current(estimate)):
        time.sleep(0.1)
        with contextlib.suppress(mixsense.FailedPrecondition):  # There is no estimate yet.
            estimate = client.get_if_newer("films", newer_than)
    means = client.predict("films", test[["userId", "movieId"]], estimate.version).mean
    steps[step] = np.sqrt(np.mean((means - test["rating"]) ** 2))
    print(f"{step}: version {estimate.version}, {estimate.samples_used:,} ratings, "
          f"RMSE {steps[step]:.3f}", *estimate.warnings, sep="\n  ", flush=True)
    return estimate.version


with mixsense.local() as client:
    client.create("films", row="userId", col="movieId", components=1)
    version = 0
    for number, part in enumerate(parts, 1):
        batch = ratings.iloc[part]
        client.ingest("films", batch, "rating")
        version = poll(client, f"Batch {number}", version)
        if number == FAULTY_AFTER:
            faulty = client.ingest("films", batch.assign(rating=5.5 - batch["rating"]), "rating")
            version = poll(client, "Faulty batch", version)
            client.retract("films", request_id=faulty.request_id)
            version = poll(client, "Retracted", version)

figure, axes = pyplot.subplots(figsize=(7, 3.5), layout="constrained")
axes.plot(list(steps), list(steps.values()), marker="o", label="The served estimate")
axes.axhline(test["rating"].std(), color="grey", linestyle="--", label="The mean rating")
axes.set_ylabel("RMSE on the ratings held back")
axes.legend()
figure.savefig(sys.argv[1])
print(f"Lower is better: the error falls from {steps['Batch 1']:.3f} to "
      f"{steps[f'Batch {BATCHES}']:.3f} stars as ratings arrive. It is "
      f"{steps[f'Batch {FAULTY_AFTER}']:.3f} before the faulty batch, {steps['Faulty batch']:.3f} "
      f"while the server sets that aside, and {steps['Retracted']:.3f} once it is retracted.")
