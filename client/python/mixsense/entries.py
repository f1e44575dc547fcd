"""Single entries, from each of the forms in which a matrix with holes comes."""

from typing import Any

import numpy as np

from .arrays import Array, Shape, as_shape, numbers, require_finite
from .designs import Entries
from .errors import InvalidArgument
from .frames import column, holds_categories, is_frame
from .names import Codes, coded, name_of

MAX_SIDE = 2**24


def from_sparse(matrix: Any) -> tuple[Entries, Any]:
    """The entries that a SciPy matrix stores, zeros included, and their values."""
    if len(matrix.shape) != 2:
        raise InvalidArgument(f"the sparse array has the shape {matrix.shape}. Give a matrix.")
    stored = matrix.tocoo()
    return Entries(np.stack([stored.row, stored.col], axis=1), matrix.shape), stored.data


def from_columns(frame: Any, row: str, col: str, named: bool) -> Entries:
    if not named:
        return Entries(np.stack([numbers(column(frame, name), f"the column {name!r}")
                                 for name in (row, col)], axis=1))
    (rows, row_names), (cols, col_names) = (coded(column(frame, name), f"the column {name!r}")
                                            for name in (row, col))
    return Entries(np.stack([rows, cols], axis=1), None, row_names, col_names)


def _table_and_names(table: Any) -> tuple[Array, Any, Any]:
    if isinstance(table, np.ma.MaskedArray):
        return np.where(table.mask, np.nan, numbers(table.data, "the matrix")), None, None
    if not is_frame(table):
        return numbers(table, "the matrix"), None, None
    row_names, col_names = list(getattr(table, "index", range(len(table)))), list(table.columns)
    if len(col_names) > 1 and holds_categories(first := column(table, str(col_names[0]))):
        row_names, col_names, table = list(first), col_names[1:], table[col_names[1:]]
    if all(names == list(range(len(names))) for names in (row_names, col_names)):
        return numbers(table, "the matrix"), None, None
    return numbers(table, "the matrix"), row_names, col_names


def from_table(table: Any, every_cell: bool) -> tuple[Entries, Array]:
    """The cells of a matrix, row after row, and their values. NaN and masked cells are holes.

    A data frame's header names the columns, and its index or a first column of text the rows.
    """
    values, row_names, col_names = _table_and_names(table)
    if values.ndim != 2:
        raise InvalidArgument(f"the matrix has the shape {values.shape}. Give one with two axes.")
    wanted = every_cell | ~np.isnan(values)
    cells = Entries(np.argwhere(wanted), as_shape(values.shape), row_names, col_names)
    return cells, values[wanted]


def checked_names(entries: Entries) -> tuple[list[str], list[str]] | None:
    if entries.row_names is None and entries.col_names is None:
        return None
    if entries.row_names is None or entries.col_names is None:
        raise InvalidArgument("row_names and col_names go together. Give both.")
    rows, cols = list(map(name_of, entries.row_names)), list(map(name_of, entries.col_names))
    for what, names in [("row", rows), ("column", cols)]:
        seen = {""}
        for position, name in enumerate(names):
            if name in seen:
                raise InvalidArgument(f"{what} {position} has the name {name!r}, which is empty or "
                                      f"taken. Give each {what} a name of its own.")
            seen.add(name)
    return rows, cols


def checked_index(entries: Entries, shape: Shape | None, bounded: bool) -> tuple[Codes, Shape]:
    """`shape` is the one expected. Unless `bounded`, entries may lie beyond it."""
    index = numbers(entries.index, "index")
    if index.ndim != 2 or index.shape[1] != 2 or index.size == 0:
        raise InvalidArgument(f"index has the shape {index.shape}. It must be N x 2, each "
                              "sample's row and column, with at least one sample.")
    require_finite(index, "index")
    own = as_shape(entries.shape)
    if shape and own and own != shape and bounded:
        raise InvalidArgument(f"the entries have the shape {own}, but it must be {shape}")
    rows, cols = shape or own or np.clip(index.max(axis=0) + 1, 2, MAX_SIDE).astype(int)
    limits = (rows, cols) if bounded else (MAX_SIDE, MAX_SIDE)
    faults = np.argwhere((index < 0) | (index >= limits) | (index != np.floor(index)))
    for sample, axis in faults[:1]:
        raise InvalidArgument(
            f"the {('row', 'column')[axis]} of sample {sample} is {index[sample, axis]:.15g}, out "
            f"of range for the shape {rows}x{cols}. Give a whole number from 0 to "
            f"{limits[axis] - 1}. For ids, name a data frame's columns with `row` and `col`.")
    return index.astype("<i8"), (int(rows), int(cols))
