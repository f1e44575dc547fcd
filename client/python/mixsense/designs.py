"""The kinds of design. An array or a data frame of features is a dense one."""

from dataclasses import dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class RankOne:
    """Designs A = u v', so that y = u' M v. `u` is N x n1 and `v` is N x n2."""

    u: ArrayLike
    v: ArrayLike


@dataclass(frozen=True, eq=False)
class Entries:
    """Samples of single entries, y = M[row, col]. `index` is N x 2, counted from 0.

    `shape` is for a new dataset or fit, and defaults to the largest indices plus one.
    """

    index: ArrayLike
    shape: tuple[int, int] | None = None


Designs = ArrayLike | RankOne | Entries
