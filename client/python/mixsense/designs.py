"""The kinds of design. An array or a data frame of features is a dense one.

scikit-learn splits samples by turning them into an array with one element for each. RankOne and
Entries turn into arrays of records, and `from_records` turns any part of those back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import design_numbers, numbers
from .errors import InvalidArgument


def _records(fields: dict[str, NDArray[Any]], **metadata: Any) -> NDArray[Any]:
    layout = [(name, array.dtype, array.shape[1:]) for name, array in fields.items()]
    dtype = np.dtype(layout, metadata=metadata)  # type: ignore[call-overload]
    records = np.empty(len(next(iter(fields.values()))), dtype)
    for name, array in fields.items():
        records[name] = array
    return records


@dataclass(frozen=True, eq=False)
class RankOne:
    """Designs A = u v', so that y = u' M v. `u` is N x n1 and `v` is N x n2."""

    u: ArrayLike
    v: ArrayLike

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return _records(rank_one_arrays(self))


@dataclass(frozen=True, eq=False)
class Entries:
    """Samples of single entries, y = M[row, col]. `index` is N x 2, counted from 0.

    `shape` is for a new dataset or fit, and defaults to the largest indices plus one. With
    `row_names` and `col_names`, `index` holds positions in those lists, and the names count.
    """

    index: ArrayLike
    shape: tuple[int, int] | None = None
    row_names: Sequence[Any] | None = None
    col_names: Sequence[Any] | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return _records({"index": numbers(self.index, "index")}, shape=self.shape,
                        row_names=self.row_names, col_names=self.col_names)


Designs = ArrayLike | RankOne | Entries


def rank_one_arrays(designs: RankOne) -> dict[str, NDArray[Any]]:
    """u and v, of one type."""
    u, v = design_numbers(designs.u, "u"), design_numbers(designs.v, "v")
    if u.ndim != 2 or v.ndim != 2 or len(u) != len(v) or u.size == 0 or v.size == 0:
        raise InvalidArgument(f"u and v have the shapes {u.shape} and {v.shape}. They must be "
                              "N x n1 and N x n2, with at least one sample.")
    common = u.dtype if u.dtype == v.dtype else np.result_type(u, v, "<f4")
    return {"u": u.astype(common, copy=False), "v": v.astype(common, copy=False)}


def from_records(designs: Any) -> Any:
    """Anything but an array of such records stays as it is."""
    fields = designs.dtype.names if isinstance(designs, np.ndarray) else None
    if fields == ("u", "v"):
        return RankOne(designs["u"], designs["v"])
    if fields == ("index",):
        return Entries(designs["index"], **(designs.dtype.metadata or {}))
    return designs
