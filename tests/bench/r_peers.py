"""Times mixsense and R's mixture packages on a CSV file."""

import json
import subprocess
import time

# R's clock starts once R and the package are loaded, and covers reading the file and fitting.
SCRIPT = """
arguments <- commandArgs(TRUE)
peer <- arguments[1]; k <- as.integer(arguments[4]); starts <- as.integer(arguments[5])
suppressMessages(library(peer, character.only = TRUE))
set.seed(as.integer(arguments[6]))
begin <- Sys.time()
table <- Filter(is.numeric, read.csv(arguments[2], fileEncoding = arguments[7]))
y <- table[[arguments[3]]]
task <- table[[arguments[8]]]  # Not "group": flexmix would find a variable of its own by that name.
x <- as.matrix(table[!names(table) %in% arguments[c(3, 8)]])
formula <- if (is.null(task)) y ~ x else y ~ x | task
one_start <- function(start) tryCatch(
  if (peer == "flexmix") flexmix(formula, k = k)@logLik else regmixEM(y, x, k = k)$loglik,
  error = function(error) -Inf)
invisible(capture.output(best <- max(sapply(seq_len(starts), one_start))))
cat(as.numeric(Sys.time() - begin, units = "secs"), format(best, digits = 15))
"""


def time_peer(peer, path, response, components, starts, seed, group="-"):
    """Seconds, and the best log-likelihood, of `starts` starts with the package's defaults."""
    with open(path, "rb") as file:
        encoding = "UTF-8-BOM" if file.read(3) == b"\xef\xbb\xbf" else "native.enc"
    arguments = [peer, path, response, components, starts, seed, encoding, group]
    printed = subprocess.run(["Rscript", "-", *map(str, arguments)], input=SCRIPT, text=True,
                             stdout=subprocess.PIPE, check=True).stdout
    seconds, log_likelihood = map(float, printed.split())
    return seconds, log_likelihood


def time_fit(mixsense, path, response, components, seed, *flags):
    """Seconds of the whole process, its log-likelihood, and what it says of its own time."""
    begin = time.perf_counter()
    done = mixsense("fit", path, "--response", response, "--components", components, "--seed", seed,
                    "--json", *flags)
    seconds = time.perf_counter() - begin
    split = next(line for line in done.stderr.splitlines() if line.startswith("Read "))
    return seconds, json.loads(done.stdout)["log_likelihood"], split
