"""A data frame's columns as features, with a column of categories as a factor."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Array, NotNumbers, numbers, require_finite
from .errors import InvalidArgument
from .names import Codes, coded, distinct, in_order, is_number, name_of, positions_in

Factors = dict[str, list[str]]  # Each one's levels. The first is the reference.

# As for the command: a column with more levels than a few, and than this share of its rows, names
# the rows. Each level is a feature, and a fit's time grows with the square of their number.
FEW_LEVELS, MOST_LEVELS = 5, 2000
IDENTIFYING_SHARE = 2 / 3


def is_frame(values: Any) -> bool:
    return hasattr(values, "columns")


def column_names(frame: Any) -> list[str]:
    return [str(name) for name in frame.columns]


def listed(names: Any) -> list[str]:
    """From one name, several or None."""
    return [] if names is None else [names] if isinstance(names, str) else list(map(str, names))


def column(frame: Any, name: str) -> Any:
    found = [one for one in frame.columns if str(one) == name]
    if len(found) != 1:
        raise InvalidArgument(f"the data frame has {'more than one' if found else 'no'} column "
                              f"{name!r}; its columns are {list(frame.columns)}")
    return frame[found[0]]


def holds_categories(values: Any) -> bool:
    """Whether a column has a categorical type, or holds more text than numbers."""
    if str(values.dtype).lower().startswith(("categor", "enum")):
        return True
    if getattr(values.dtype, "kind", "O") not in "OU":
        return False
    codes, uniques = distinct(values, "a column")
    is_text = np.array([isinstance(one, str) and not is_number(name_of(one)) for one in uniques])
    return 2 * is_text[codes].sum() > len(codes) if len(codes) else False


def _levels(frame: Any, name: str) -> list[str]:
    levels = coded(column(frame, name), f"the column {name!r}")[1]
    if len(levels) < 2:
        raise InvalidArgument(f"the column {name!r} must hold real numbers, or at least two "
                              f"categories, but it has only {levels}. Leave it out.")
    if len(levels) > min(MOST_LEVELS, max(FEW_LEVELS, IDENTIFYING_SHARE * len(frame))):
        raise InvalidArgument(
            f"the column {name!r} has {len(levels)} levels in {len(frame)} rows, so it is an "
            "identifier and no factor. Leave it out, or give it as groups, row or col.")
    return levels


def find_factors(frame: Any, used: Sequence[str], given: Any) -> Factors:
    """Among the columns `used`. `given` names further ones, or maps names to all their levels."""
    declared = given if isinstance(given, Mapping) else {}
    return {name: in_order(map(name_of, declared[name])) if name in declared
            else _levels(frame, name)
            for name in used if name in listed(given) or holds_categories(column(frame, name))}


def expanded(names: Iterable[str], factors: Factors) -> list[str]:
    """The features that these columns make."""
    return [feature for name in names for feature in
            ([f"{name}={level}" for level in factors[name][1:]] if name in factors else [name])]


def sources(features: Iterable[str], factors: Factors) -> list[str]:
    """The columns that make these features."""
    source = {feature: name for name in factors for feature in expanded([name], factors)}
    return list(dict.fromkeys(source.get(feature, feature) for feature in features))


def level_positions(values: Any, name: str, levels: Sequence[str]) -> Codes:
    codes, found = coded(values, f"the column {name!r}")
    positions = positions_in(levels, found)[codes]
    for sample in np.flatnonzero(positions == len(levels))[:1]:
        raise InvalidArgument(
            f"the column {name!r} has the new level {found[codes[sample]]!r} in sample {sample}; "
            f"its levels are {list(levels)}. Drop such samples, or start again with all its "
            f"levels declared: factors={{{name!r}: [...]}}.")
    return positions


def feature_values(frame: Any, features: Sequence[str], factors: Factors) -> Array:
    """N x p: as float32 if the columns of numbers are."""
    if not features:
        raise InvalidArgument("the data frame has no column left to use as a feature")
    values: dict[str, Any] = {}
    for name in sources(features, factors):
        if name in factors:
            positions = level_positions(column(frame, name), name, factors[name])
            values |= {feature: positions == level
                       for level, feature in enumerate(expanded([name], factors), start=1)}
            continue
        try:
            values[name] = numbers(column(frame, name), f"the column {name!r}", keep_float32=True)
        except NotNumbers as error:
            raise NotNumbers(f"{error}. Correct it, or name it in `factors`.") from None
        require_finite(values[name], f"the column {name!r}")
    return numbers(np.stack([values[feature] for feature in features], axis=1), "A", True)


def glimpse(values: Any, positions: Codes) -> tuple[bool, NDArray[np.int32], Array | None]:
    """Of some of a column's cells: whether they are no numbers, their codes, and their order.

    Equal cells have one code, and a missing one has -1. Only numbers and times have an order.
    """
    cells = np.asarray(getattr(values, "iloc", values)[positions])
    is_time = cells.dtype.kind in "mM"
    if cells.dtype == object:  # It may hold anything, such as lists.
        cells = np.array([name_of(cell) if np.ndim(cell) == 0 else "" for cell in cells])
    codes, uniques = distinct(cells, "a column")
    names = [name_of(one) for one in uniques]
    levels = np.where(np.array(names)[codes] == "", -1, codes).astype("i4")
    if is_time:
        return True, levels, np.where(levels < 0, np.nan, codes)
    if all(is_number(name) for name in names if name):
        return False, levels, np.array([float(name or "nan") for name in names])[codes]
    return True, levels, None
