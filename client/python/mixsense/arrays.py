"""A caller's values as arrays of real numbers, or an error that says what is wrong with them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InvalidArgument

Array = NDArray[np.floating[Any]]
Shape = tuple[int, int]
# Designs of these types are fitted, sent and stored as they are.
NARROW_TYPES = [np.dtype(name) for name in ("u1", "i1", "<f2")]


class NotNumbers(InvalidArgument, TypeError):
    """scikit-learn expects a TypeError here."""


def is_sparse(values: Any) -> bool:
    return hasattr(values, "tocoo")


def refuse_masked(values: Any, what: str) -> None:
    """NumPy drops a mask without a word, and uncovers what lies beneath."""
    if isinstance(values, (list, tuple)) and values and isinstance(values[0], np.ndarray):
        hidden = np.flatnonzero([np.ma.is_masked(sample) for sample in values])
    elif isinstance(values, np.ma.MaskedArray):
        hidden = np.atleast_1d(values.mask).nonzero()[0]
    else:
        return
    if len(hidden):
        raise InvalidArgument(f"{what} is a masked array that hides a value in sample {hidden[0]}. "
                              "Fill it in, or drop that sample.")


def numbers(values: Any, what: str, keep_float32: bool = False) -> Array:
    """As float64, or as float32 where that loses nothing. An array of that type is not copied."""
    if is_sparse(values):
        raise InvalidArgument(f"{what} is sparse. Give a dense array, from toarray().")
    refuse_masked(values, what)
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise ValueError("Complex data not supported")
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype.kind == "O" and hasattr(values, "isna"):  # pandas.NA is no float.
            array = np.where(values.isna(), np.nan, array)
        narrow = keep_float32 and array.dtype.kind != "O" and np.can_cast(array.dtype, "f4")
        return array.astype("<f4" if narrow else "<f8", copy=False)
    except (TypeError, ValueError) as error:
        raise NotNumbers(f"{what} must hold real numbers only: {error}") from None


def design_numbers(values: Any, what: str) -> NDArray[Any]:
    """As numbers(), but float32 and the narrow types stay as they are. Booleans are uint8."""
    if isinstance(values, np.ndarray):
        refuse_masked(values, what)
        if values.dtype == bool:
            return np.asarray(values).view("u1")
        if values.dtype in NARROW_TYPES:
            return np.asarray(values)
    return numbers(values, what, keep_float32=True)


def widened(array: NDArray[Any]) -> NDArray[Any]:
    return array.astype("<f4") if array.dtype in NARROW_TYPES else array


def _suspects(array: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether each sample may hold NaN or infinity, by the fastest way to read its type."""
    within = tuple(range(1, array.ndim))
    if array.dtype == "<f2":  # NumPy is slow on these, and quick on their bits.
        return np.asarray((array.view("<i2").max(within) >= 0x7C00)
                          | (array.view("<u2").max(within) >= 0xFC00))
    with np.errstate(all="ignore"):
        sums = np.einsum("ij->i", array.reshape(len(array), -1)) if array.flags.c_contiguous \
            else array.sum(within)
    return np.asarray(~np.isfinite(sums))


def require_finite(array: NDArray[Any], what: str) -> None:
    for sample in np.flatnonzero(array.dtype.kind == "f" and _suspects(array)):
        if not np.isfinite(array[sample]).all():
            raise InvalidArgument(f"{what} has NaN or infinity in sample {sample}. "
                                  "Correct or drop that sample.")


def per_sample(values: Any, what: str, count: int) -> Array:
    array = numbers(values, what)
    if array.shape not in [(count,), (count, 1)]:
        raise InvalidArgument(f"there are {count} designs, but {what} has the shape {array.shape}")
    require_finite(array, what)
    return array.reshape(count)


def as_shape(shape: Any) -> Shape | None:
    """From a pair of any type. A lone number p is p x 1."""
    if shape is None:
        return None
    sides = np.atleast_1d(shape)
    if sides.shape not in [(1,), (2,)] or sides.dtype.kind not in "iu" or sides.min() < 1:
        raise InvalidArgument(f"the shape is {shape!r}. Give (rows, cols), each 1 or more.")
    return int(sides[0]), int(sides[1]) if len(sides) == 2 else 1
