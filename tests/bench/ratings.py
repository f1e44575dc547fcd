"""The whole `mixsense fit` of a CSV file of ratings, against LIBMF's default training.

LIBMF comes with R's recosystem, which is r-recosystem on conda-forge. Name the Rscript that has it
with --rscript. Both read a text file, train on as many threads, and write a model.
"""
# Packages: r-cran-dslabs time

import argparse
import os
import statistics
import subprocess
import tempfile
import time

import numpy as np
import pandas as pd
from command_line import BUILD, REAL_DATA, Mixsense
from real_entries import planted_ratings, table_from_r, with_a_fifth_held

# R's clock starts once R and the package are loaded.
LIBMF = """
library(recosystem)
arguments <- as.integer(commandArgs(TRUE))
model <- Reco()
set.seed(0)
for (round in seq_len(arguments[2])) {
  begin <- Sys.time()
  model$train(data_file("train.txt"), "libmf.txt", list(nthread = arguments[1], verbose = FALSE))
  cat(as.numeric(Sys.time() - begin, units = "secs"), "")
}
writeBin(model$predict(data_file("held.txt"), out_memory()), "means.bin")
"""
THREADS = len(os.sched_getaffinity(0))


def time_libmf(rscript, folder, ratings, rounds):
    for name in ("train", "held"):
        rows = (folder / f"{name}.csv").read_bytes().partition(b"\n")[2]
        (folder / f"{name}.txt").write_bytes(rows.replace(b",", b" "))
    printed = subprocess.run([rscript, "-", str(THREADS), str(rounds)], input=LIBMF, text=True,
                             cwd=folder, stdout=subprocess.PIPE, check=True).stdout
    return (statistics.median(map(float, printed.split())),
            ratings.rmse(np.fromfile(folder / "means.bin")))


def time_mixsense(command, ratings, flags, rounds):
    """Seconds, RMSE, and the most megabytes in memory."""
    times = []
    command.prefix = ["/usr/bin/time", "--format", "%M"]
    for _ in range(rounds):
        begin = time.perf_counter()
        done = command("fit", "train.csv", "--row", "user", "--col", "item", "--out", "model",
                       *flags)
        times.append(time.perf_counter() - begin)
    command("predict", "model", "held.csv", "--out", "means.npy")
    return (statistics.median(times), ratings.rmse(np.load(command.folder / "means.npy")),
            int(done.stderr.split()[-1]) / 1024)


def compare(name, ratings, rscript, rounds):
    with tempfile.TemporaryDirectory(dir=BUILD) as folder:
        command = Mixsense(folder)
        table = pd.DataFrame(dict(user=ratings.index[:, 0], item=ratings.index[:, 1], y=ratings.y))
        table[~ratings.held].to_csv(command.folder / "train.csv", index=False)
        table[ratings.held].to_csv(command.folder / "held.csv", index=False)
        peer_seconds, peer_rmse = time_libmf(rscript, command.folder, ratings, rounds)
        print(f"{name}: LIBMF {peer_seconds:.3f} s, RMSE {peer_rmse:.4f}")
        for flags in (["--components", "1"], []):
            seconds, rmse, megabytes = time_mixsense(command, ratings, flags, rounds)
            print(f"  {' '.join(flags) or 'no options'}: {seconds:.3f} s, ratio "
                  f"{seconds / peer_seconds:.2f}, RMSE {rmse:.4f}, {megabytes:.0f} MB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--small", action="store_true", help="leave out the ten million ratings")
    arguments = parser.parse_args()
    print(f"{THREADS} threads")
    compare("MovieLens", with_a_fifth_held(table_from_r("MovieLens")), arguments.rscript, 7)
    if REAL_DATA.is_dir():
        compare("Jester", with_a_fifth_held(pd.read_csv(REAL_DATA / "jester.csv"), seed=0),
                arguments.rscript, 7)
    if not arguments.small:
        # Ten million remain once a fifth is held out.
        compare("Planted", planted_ratings((70_000, 10_000), 12_500_000), arguments.rscript, 1)


if __name__ == "__main__":
    main()
