"""The int64 labels of groups, by the rule that the `mixsense` command follows for files."""

import math
import numbers
import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InvalidArgument

Labels = NDArray[np.int64]

NO_GROUP = -2**63

_BLANKS = " \t\u00a0\u202f"
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
_DIGITS = re.compile(r"(-?[0-9]+)(\.0*)?")
_DECIMAL = re.compile(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-][0-9]+)?")


def _hashed(data: bytes) -> int:
    """FNV-1a, moved below -2^62."""
    value = 0xCBF29CE484222325
    for byte in data:
        value = (value ^ byte) * 0x100000001B3 % 2**64
    return -2**62 - (value >> 2)


def _label(name: Any) -> int:
    if isinstance(name, numbers.Real) and not isinstance(name, numbers.Integral):
        number = float(name)
        if math.isnan(number):
            return NO_GROUP
        whole = number.is_integer() and abs(number) < 2**63
        return int(number) if whole else _hashed(struct.pack("<d", number))
    if isinstance(name, numbers.Integral) and NO_GROUP <= int(name) < 2**63:
        return int(name)
    text = (name.decode() if isinstance(name, bytes) else str(name)).strip(_BLANKS)
    if text.lower() in _MISSING:
        return NO_GROUP
    if digits := _DIGITS.fullmatch(text):
        return int(digits[1]) if abs(int(digits[1])) < 2**63 else _hashed(digits[1].encode())
    if _DECIMAL.fullmatch(text) and math.isfinite(float(text)):
        return _label(float(text))
    return _hashed(text.encode())


def group_labels(groups: Any) -> Labels:
    """The labels under which a dataset keeps groups with these names, be they numbers or text.

    None, NaN and the text of a missing cell give NO_GROUP.
    """
    # NumPy would round the long integers in a list that also holds a float.
    names = np.asarray(groups, object if isinstance(groups, (list, tuple)) else None)
    if names.ndim not in (1, 2) or names.size != len(names):
        raise InvalidArgument(f"groups has the shape {names.shape}. Give one for each sample.")
    if np.can_cast(names.dtype, "i8"):
        return names.astype("<i8", copy=False).ravel()
    listed = names.ravel().tolist()
    labels = {name: _label(name) for name in set(listed)}
    return np.array([labels[name] for name in listed], "<i8")
