"""From arrays and data frames to batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .errors import InvalidArgument
from .results import SCALAR_TYPES, Array
from .v1 import samples_pb2, service_pb2

# Spreads the cost of a message, and keeps a batch in the cache between its copies.
BATCH_BYTES = 2 << 20


def _numbers(values: Any, what: str, keep_float32: bool = False) -> Array:
    if hasattr(values, "toarray"):
        raise InvalidArgument(f"{what} is sparse. Give a dense array, from toarray().")
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"its type is {array.dtype}")
        narrow = keep_float32 and array.dtype.kind != "O" and np.can_cast(array.dtype, "f4")
        return array.astype("<f4" if narrow else "<f8", copy=False)
    except (TypeError, ValueError) as error:
        raise InvalidArgument(f"{what} must hold real numbers only: {error}") from None


def _require_finite(array: Array, what: str) -> None:
    """Summing is the fastest way to read an array, and no NaN or infinity hides in a sum."""
    with np.errstate(all="ignore"):
        sums = np.einsum("ij->i", array.reshape(len(array), -1)) if array.flags.c_contiguous \
            else array.sum(axis=tuple(range(1, array.ndim)))
    for sample in np.flatnonzero(~np.isfinite(sums)):
        if not np.isfinite(array[sample]).all():
            raise InvalidArgument(f"{what} has NaN or infinity in sample {sample}. "
                                  "Correct or drop that sample.")


def _per_sample(values: Any, what: str, count: int) -> Array | None:
    if values is None:
        return None
    array = _numbers(values, what)
    if array.shape not in [(count,), (count, 1)]:
        raise InvalidArgument(f"there are {count} designs, but {what} has the shape {array.shape}")
    _require_finite(array, what)
    return array.reshape(count)


def _column(frame: Any, name: str) -> Any:
    found = [column for column in frame.columns if str(column) == name]
    if len(found) != 1:
        raise InvalidArgument(f"the data frame has {'more than one' if found else 'no'} column "
                              f"{name!r}; its columns are {list(frame.columns)}")
    return frame[found[0]]


def _array_message(array: Array, with_data: bool = True) -> Any:
    scalar_type = next(key for key, dtype in SCALAR_TYPES.items() if array.dtype == dtype)
    return samples_pb2.Array(type=scalar_type, shape=array.shape,
                             data=array.tobytes() if with_data else b"")


def _field_head(number: int, size: int) -> bytes:
    """The tag and length of a protobuf field that holds `size` bytes."""
    head = bytearray([number << 3 | 2])
    while size >= 0x80:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes(head + bytes([size]))


@dataclass
class Input:
    """Samples that have been checked."""

    designs: Array
    responses: Array | None
    weights: Array | None
    feature_names: list[str]
    response_name: str

    @classmethod
    def check(cls, designs: Any, responses: Any = None, weights: Any = None,
              expected_features: Sequence[str] = ()) -> "Input":
        """With a data frame, `responses` and `weights` may name its columns."""
        feature_names: list[str] = []
        if hasattr(designs, "columns"):
            frame = designs
            taken = [name for name in (responses, weights) if isinstance(name, str)]
            responses, weights = (_column(frame, given) if isinstance(given, str)
                                  else given for given in (responses, weights))
            feature_names = list(expected_features) or [
                str(column) for column in frame.columns if column not in taken]
            designs = np.transpose([_numbers(_column(frame, name), f"the column {name!r}", True)
                                    for name in feature_names])
        array = _numbers(designs, "A", keep_float32=True)
        if not 1 <= array.ndim <= 3 or array.size == 0:
            raise InvalidArgument(f"A has the shape {array.shape}. It must be N x n1 x n2 or "
                                  "N x p, with at least one sample.")
        array = array[:, None] if array.ndim == 1 else array
        _require_finite(array, "A")
        checked = cls(array, _per_sample(responses, "y", len(array)),
                      _per_sample(weights, "weights", len(array)), feature_names,
                      str(getattr(responses, "name", None) or ""))
        if checked.weights is not None and checked.weights.min() < 0:
            raise InvalidArgument(f"the weight of sample {checked.weights.argmin()} is negative")
        return checked

    @property
    def shape(self) -> tuple[int, int]:
        return self.designs.shape[1], self.designs.shape[2] if self.designs.ndim == 3 else 1

    def slices(self, first: int = 0) -> Iterator[slice]:
        """The batches from sample `first` on. A repeated upload repeats them."""
        step = max(BATCH_BYTES // (self.designs[0].nbytes + 16), 1)
        for begin in range(first, len(self.designs), step):
            yield slice(begin, min(begin + step, len(self.designs)))

    def batch(self, part: slice, with_designs: bool = True) -> Any:
        arrays = {"designs": self.designs if with_designs else None,
                  "responses": self.responses, "weights": self.weights}
        return samples_pb2.Batch(**{name: _array_message(array[part])
                                    for name, array in arrays.items() if array is not None})

    def ingest_request(self, dataset: str, request_id: str, part: slice) -> bytes:
        """An IngestRequest on the wire, with one copy of the designs; a message would make four."""
        designs = np.ascontiguousarray(self.designs[part])
        head = b""
        for outer, field in [
                (_array_message(designs, with_data=False), "data"),
                (self.batch(part, with_designs=False), "designs"),
                (service_pb2.IngestRequest(dataset=dataset, request_id=request_id), "batch")]:
            number = outer.DESCRIPTOR.fields_by_name[field].number
            size = len(head) + designs.nbytes
            head = outer.SerializeToString() + _field_head(number, size) + head
        return b"".join([head, designs.data.cast("B")])
