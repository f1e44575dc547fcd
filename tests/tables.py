"""Tables on which a mixture is easily invented or missed, drawn with NumPy."""

import dataclasses

import numpy as np


@dataclasses.dataclass
class Table:
    arrays: dict  # An input folder's.
    truth: np.ndarray  # K x p slopes.


def one_population(rng):
    rows, features = rng.integers(25, 251), rng.integers(1, 11)
    x, slopes = rng.normal(size=(rows, features)), rng.normal(size=(1, features))
    noise = rng.choice([0.1, 1.0]) * rng.normal(size=rows)
    return Table(dict(A=x, y=x @ slopes[0] + noise), slopes)


def one_family(rng, family, rows=None):
    """One population of yes-or-no responses, or of counts."""
    rows, features = rows or int(50 * 20 ** rng.random()), rng.integers(1, 7)
    x, slopes = rng.normal(size=(rows, features)), rng.normal(size=(1, features)) / features ** 0.5
    if family == "poisson":
        slopes /= 2
        y = rng.poisson(np.exp(x @ slopes[0] + rng.uniform(-0.5, 3)))
    else:
        y = rng.logistic(size=rows) < x @ slopes[0] + rng.uniform(-1, 1)
    return Table(dict(A=x, y=y.astype(float)), slopes)


def clear_populations(rng):
    """Any two lines are ten noise levels apart, or more. Each has 25 to 80 rows, on average."""
    count, features = rng.integers(2, 4), rng.integers(1, 5)
    rows = count * rng.integers(25, 81)
    while True:
        slopes = rng.normal(size=(count, features))
        if all(np.linalg.norm(slopes[a] - slopes[b]) > 1 for a in range(count) for b in range(a)):
            break
    x = rng.normal(size=(rows, features))
    y = (x * slopes[rng.integers(count, size=rows)]).sum(1) + 0.1 * rng.normal(size=rows)
    return Table(dict(A=x, y=y), slopes)


NOISES = {
    "Gaussian": lambda rng, x: rng.normal(size=len(x)),
    "exponential": lambda rng, x: rng.exponential(size=len(x)),
    "lognormal": lambda rng, x: rng.lognormal(0, 0.7, len(x)),
    "gamma": lambda rng, x: rng.gamma(3, 0.6, len(x)),
    "Student, 3": lambda rng, x: 0.7 * rng.standard_t(3, len(x)),
    "Student, 1.5": lambda rng, x: 0.5 * rng.standard_t(1.5, len(x)),
    "Laplace": lambda rng, x: rng.laplace(0, 0.7, len(x)),
    "uniform": lambda rng, x: rng.uniform(-1.7, 1.7, len(x)),
    "exp(x) wide": lambda rng, x: np.exp(0.3 * x - 1.5) * rng.normal(size=len(x)),
    "x wide": lambda rng, x: 0.2 * x * rng.normal(size=len(x)),
}


def lines(rng, noise="Gaussian", count=None, rows=None):
    """One line, or two that cross, in a first feature; up to two more have a common slope."""
    count, rows = count or rng.integers(1, 3), rows or int(500 * 10 ** rng.random())
    x = np.c_[rng.uniform(0, 10, rows), rng.normal(size=(rows, rng.integers(3)))]
    slopes = np.ones((count, x.shape[1]))
    slopes[:, 0] = [2, -0.5][:count]
    labels = (rng.random(rows) < 0.4) * (count - 1)
    y = np.array([1, 8])[labels] + (x * slopes[labels]).sum(1) + NOISES[noise](rng, x[:, 0])
    return Table(dict(A=x, y=y), slopes)


def repeated_rows(rng):
    table = lines(rng, rows=rng.integers(125, 500))
    order = rng.permutation(np.arange(len(table.arrays["y"])).repeat(rng.integers(2, 6)))
    return Table({name: array[order] for name, array in table.arrays.items()}, table.truth)


def unrelated_weights(rng):
    table = lines(rng, rows=rng.integers(400, 2000))
    table.arrays["weights"] = rng.lognormal(7, 1, len(table.arrays["y"]))
    return table


def rounded_responses(rng):
    table = lines(rng)
    table.arrays["y"] = table.arrays["y"].round()
    return table


def parallel_lines(rng):
    """Five noise levels apart."""
    count = rng.integers(2, 4)
    table = lines(rng, count=1)
    table.arrays["y"] += 5 * rng.integers(count, size=len(table.arrays["y"]))
    return Table(table.arrays, table.truth.repeat(count, 0))


def dispersed(rng, family, count=1):
    """Counts of "negbin" or "betabinomial". Two populations differ in slope, and in level by
    several times their spread."""
    rows, features = count * int(150 * 13 ** rng.random()), rng.integers(1, 4)
    x, slopes = rng.normal(size=(rows, features)), 0.3 * rng.normal(size=(count, features))
    labels = (rng.random(rows) < 0.4) * (count - 1)
    z = (x * slopes[labels]).sum(1) + 3 * labels
    dispersion = 10 ** rng.uniform(*([0, 1.3] if count == 1 else [0.7, 1.3]))
    if family == "negbin":
        means = np.exp(z + rng.uniform(1, 2.5))
        y = rng.poisson(means * rng.gamma(dispersion, 1 / dispersion, rows))
        return Table(dict(A=x, y=1.0 * y), slopes)
    chance, trials = 1 / (1 + np.exp(rng.uniform(0.5, 1.5) - z)), rng.integers(15, 60, rows)
    y = rng.binomial(trials, rng.beta(2 * dispersion * chance, 2 * dispersion * (1 - chance)))
    return Table(dict(A=x, y=1.0 * y, trials=1.0 * trials), slopes)


def excess_zeros(rng):
    """Poisson counts, of which a fifth to a half are replaced by 0."""
    rows = rng.integers(300, 1500)
    x, slope = rng.uniform(0, 2, (rows, 1)), rng.uniform(0.3, 0.8)
    y = rng.poisson(np.exp(rng.uniform(0.7, 1.5) + slope * x[:, 0]))
    y *= rng.random(rows) > rng.uniform(0.2, 0.5)
    return Table(dict(A=x, y=1.0 * y), np.array([[slope], [0]]))


def many_lines(rng, count, parallel):
    """50 to 120 rows each. Parallel ones are 10 to 100 noise levels apart; the others cross."""
    rows, features = count * rng.integers(50, 121), rng.integers(1, 4 if parallel else 3)
    x, labels = rng.normal(size=(rows, features)), rng.integers(count, size=rows)
    slopes = rng.normal(size=(1 if parallel else count, features)).repeat(count ** parallel, 0)
    gap = 10 ** rng.uniform(1, 2) if parallel else 100
    slopes *= 1 if parallel else 200
    y = gap * labels + (x * slopes[labels]).sum(1) + rng.normal(size=rows)
    return Table(dict(A=x, y=y), slopes)


def spoil(rng, arrays, what):
    """A copy with a few wild responses, entries or whole samples, and their positions."""
    A, y = arrays["A"].astype(float), arrays["y"].copy()
    wild = np.sort(rng.choice(len(y), rng.integers(1, 6), replace=False))
    sizes = rng.choice([-1, 1], len(wild)) * 10 ** rng.uniform(2.5, 28, len(wild))
    if what != "designs":
        y[wild] = sizes if what == "responses" else y[wild] * sizes
    if what == "designs":
        A.reshape(len(y), -1)[wild, 0] = sizes
    if what == "both":
        A[wild] *= sizes.reshape(-1, *[1] * (A.ndim - 1))
    return dict(arrays, A=A, y=y), wild


KINDS = {
    "One population, 25 to 250 rows": one_population,
    "Two or three, 50 to 240 rows": clear_populations,
    **{f"Noise: {name}": lambda rng, name=name: lines(rng, name) for name in NOISES},
    "Repeated rows": repeated_rows,
    "Unrelated weights": unrelated_weights,
    "Rounded responses": rounded_responses,
    "Parallel lines": parallel_lines,
}
