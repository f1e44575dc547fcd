"""Values that name something: a group, a factor's level, or a matrix's row or column.

A name is the text that a CSV file would hold, so Python and the `mixsense` command agree on it.
"""

import datetime
import numbers
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InvalidArgument

Codes = NDArray[np.int64]

_BLANKS = " \t\u00a0\u202f"
_WHOLE_WITH_POINT = re.compile(r"(-?[0-9]+)\.0*")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def is_number(name: str) -> bool:
    return _NUMBER.fullmatch(name) is not None


def distinct(values: Any, what: str) -> tuple[Codes, list[Any]]:
    """Each value's position in a list of those that differ. No long integer is rounded."""
    if hasattr(values, "iloc") and values.ndim == 2 and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if hasattr(values, "factorize"):  # Of pandas, which marks a missing value with -1.
        codes, uniques = values.factorize()
        return (np.where(codes < 0, len(uniques), codes),
                list(uniques) + [None] * bool((codes < 0).any()))
    if isinstance(values, np.ma.MaskedArray):
        values = [None if value is np.ma.masked else value for value in values.ravel()]
    elif hasattr(values, "to_list"):
        values = values.to_list()
    array = np.asarray(values, object if isinstance(values, (list, tuple)) else None)
    if array.ndim not in (1, 2) or array.size != len(array):
        raise InvalidArgument(f"{what} has the shape {array.shape}. Give one for each sample.")
    if array.dtype != object:
        uniques, codes = np.unique(array.ravel(), return_inverse=True)
        return codes, list(uniques)
    positions: dict[Any, int] = {}
    codes = [positions.setdefault(value, len(positions)) for value in array.ravel()]
    return np.array(codes, np.int64), list(positions)


def _time_name(time: Any) -> str:
    """The same for one moment in any unit and any time zone."""
    zone = ""
    if getattr(time, "tzinfo", None) is not None:
        time, zone = time.astimezone(datetime.timezone.utc).replace(tzinfo=None), "+00:00"
    moment = time.to_datetime64() if hasattr(time, "to_datetime64") else np.datetime64(time)
    if not zone and moment == moment.astype("M8[D]"):
        return str(moment.astype("M8[D]"))
    seconds = str(moment.astype("M8[s]")).replace("T", " ")
    fraction = str(moment).partition(".")[2].rstrip("0")
    return seconds + (f".{fraction}" if fraction else "") + zone


def name_of(value: Any) -> str:
    """Empty for a missing value."""
    if value is None or type(value).__name__ == "NAType" or value != value:
        return ""
    if isinstance(value, (datetime.date, np.datetime64)):
        return _time_name(value)
    if isinstance(value, (datetime.timedelta, np.timedelta64)):
        span = value.to_timedelta64() if hasattr(value, "to_timedelta64") else np.timedelta64(value)
        return str(span.astype("m8[ns]").astype("i8"))
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        return str(int(number)) if number.is_integer() and abs(number) < 2**63 else str(value)
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    text = text.strip(_BLANKS)
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text


def in_order(names: Iterable[str]) -> list[str]:
    """Each once: by value if all are numbers, and otherwise by their characters' codes."""
    ordered = sorted(set(names))
    return sorted(ordered, key=float) if all(map(is_number, ordered)) else ordered


def coded(values: Any, what: str) -> tuple[Codes, list[str]]:
    """Each value's position among the names, which are in order. None may be missing."""
    codes, uniques = distinct(values, what)
    names = [name_of(value) for value in uniques]
    if "" in names:
        sample = np.flatnonzero(np.array([not name for name in names])[codes])[0]
        raise InvalidArgument(f"{what} has no value in sample {sample}. "
                              "Correct or drop that sample.")
    ordered = in_order(names)
    return positions_in(ordered, names)[codes], ordered


def positions_in(known: Iterable[str], names: Iterable[str]) -> Codes:
    """A name that is not known comes just after those that are."""
    positions = {name: position for position, name in enumerate(known)}
    return np.array([positions.get(name, len(positions)) for name in names], np.int64)
