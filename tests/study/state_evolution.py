"""The fewest samples from which message passing finds K orthogonal n × n matrices, as n grows.

It assumes the best case: no noise, equal weights, and a rank r and equal singular values that are
known. If each estimate holds the share q of its matrix's square, a sample carries the information
J(q) on each component, a singular value has the signal-to-noise ratio s = c K J(q), and the best
shrinkage gives the next q = (1 - 1 / s)^2. The search succeeds if q rises all the way to 1.
"""

import numpy as np
from trials import table

DRAWS = 200_000


def information(share, count, normal):
    """The variance of the first component's score, if each is known up to 1 - share."""
    known, unknown = normal[:count] * np.sqrt(share), normal[count] * np.sqrt(1 - share)
    squares = 0
    for source in range(count):
        residuals = known[source] + unknown - known
        logs = -residuals ** 2 / (2 * (1 - share))
        chances = np.exp(logs - logs.max(0))
        squares += np.mean((chances[0] / chances.sum(0) * residuals[0] / (1 - share)) ** 2)
    return squares / count


def main():
    row = table("K", "Lowest c = N / (n r K)", "Where the search is slowest: q")
    shares = np.linspace(0.0, 0.9, 46)
    for count in (2, 3, 4):
        normal = np.random.default_rng(0).normal(size=(count + 1, DRAWS))
        needed = [1 / ((1 - np.sqrt(share)) * count * information(share, count, normal))
                  for share in shares]
        row(count, f"{max(needed):.2f}", f"{shares[np.argmax(needed)]:.2f}")


if __name__ == "__main__":
    main()
