"""Real tables with groups, families and gates, K given: the whole `mixsense fit` on several seeds,
against 30 starts of flexmix. Needs the real data in MIXSENSE_DATA."""
# Packages: r-cran-flexmix

import secrets
import statistics
import subprocess
import tempfile
import time

from command_line import REAL_DATA, Mixsense
from real_data import REFERENCE_FITS

SEEDS = 10
# R's clock starts once the table is read.
SCRIPT = """suppressMessages(library(flexmix)); set.seed(1); table <- read.csv("{path}")
cat(system.time(stepFlexmix({model}, data = table, k = {count}, nrep = 30, verbose = FALSE))[3])"""


def main():
    first = secrets.randbelow(10**9)
    print(f"Seeds from {first}.")
    with tempfile.TemporaryDirectory() as folder:
        for name, (file, flags, model, references) in REFERENCE_FITS.items():
            for count in references.keys() - {1}:
                times, leads = [], []
                for seed in range(first, first + SEEDS):
                    begin = time.perf_counter()
                    fit = Mixsense(folder).json("fit", REAL_DATA / file, *flags, "--components",
                                                count, "--seed", seed)
                    times.append(time.perf_counter() - begin)
                    leads.append(fit["log_likelihood"] - references[count])
                script = SCRIPT.format(path=REAL_DATA / file, model=model, count=count)
                peer = float(subprocess.check_output(["Rscript", "-e", script]))
                seconds = statistics.median(times)
                print(f"{name}, K = {count}: {1000 * seconds:.0f} ms against {peer:.1f} s, "
                      f"{peer / seconds:.0f} times faster; least lead in log-likelihood "
                      f"{min(leads):.3f}", flush=True)


if __name__ == "__main__":
    main()
