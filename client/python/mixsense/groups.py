"""The int64 labels of groups, by the rule that the `mixsense` command follows for files."""

import math
import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .names import distinct, name_of

Labels = NDArray[np.int64]

NO_GROUP = -2**63

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
_DIGITS = re.compile(r"-?[0-9]+")
_DECIMAL = re.compile(r"-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-][0-9]+)?")


def _hashed(data: bytes) -> int:
    """FNV-1a, moved below -2^62."""
    value = 0xCBF29CE484222325
    for byte in data:
        value = (value ^ byte) * 0x100000001B3 % 2**64
    return -2**62 - (value >> 2)


def _label(name: Any) -> int:
    if isinstance(name, (int, np.int64, np.bool_)):
        if NO_GROUP <= int(name) < 2**63:
            return int(name)
    elif isinstance(name, (float, np.floating)):
        number = float(name)
        if math.isnan(number):
            return NO_GROUP
        whole = number.is_integer() and abs(number) < 2**63
        return int(number) if whole else _hashed(struct.pack("<d", number))
    text = name_of(name)
    if text.lower() in _MISSING:
        return NO_GROUP
    if _DIGITS.fullmatch(text):
        return int(text) if abs(int(text)) < 2**63 else _hashed(text.encode())
    if _DECIMAL.fullmatch(text) and math.isfinite(float(text)):
        return _label(float(text))
    return _hashed(text.encode())


def group_labels(groups: Any) -> Labels:
    """The labels under which a dataset keeps groups with these names: numbers, text or times.

    None, NaN, NaT, a masked value and the text of a missing cell give NO_GROUP.
    """
    if type(groups) is np.ndarray and groups.ndim == 1 and np.can_cast(groups.dtype, "i8"):
        return groups.astype("<i8", copy=False)
    codes, names = distinct(groups, "groups")
    return np.array([_label(name) for name in names], "<i8")[codes]
