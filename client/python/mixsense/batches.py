"""From arrays and data frames to batches, and back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .designs import Entries, RankOne
from .errors import InvalidArgument
from .groups import NO_GROUP, Labels, group_labels
from .results import SCALAR_TYPES, Array, Samples, to_array
from .v1 import samples_pb2, service_pb2

# Spreads the cost of a message, and keeps a batch in the cache between its copies.
BATCH_BYTES = 2 << 20
MAX_SIDE = 2**24

Shape = tuple[int, int]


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


def _per_sample(values: Any, what: str, count: int) -> Array:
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


def _dense_arrays(designs: Any) -> dict[str, Array]:
    array = _numbers(designs, "A", keep_float32=True)
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise InvalidArgument(f"A has the shape {array.shape}. It must be N x n1 x n2 or "
                              "N x p, with at least one sample.")
    array = array[:, None] if array.ndim == 1 else array
    _require_finite(array, "A")
    return {"designs": array}


def _rank_one_arrays(designs: RankOne) -> dict[str, Array]:
    u, v = _numbers(designs.u, "u", keep_float32=True), _numbers(designs.v, "v", keep_float32=True)
    if u.ndim != 2 or v.ndim != 2 or len(u) != len(v) or u.size == 0 or v.size == 0:
        raise InvalidArgument(f"u and v have the shapes {u.shape} and {v.shape}. They must be "
                              "N x n1 and N x n2, with at least one sample.")
    _require_finite(u, "u")
    _require_finite(v, "v")
    common = np.result_type(u, v)
    return {"u": u.astype(common, copy=False), "v": v.astype(common, copy=False)}


def _entry_arrays(designs: Entries, shape: Shape | None) -> tuple[dict[str, Any], Shape]:
    index = _numbers(designs.index, "index")
    if index.ndim != 2 or index.shape[1] != 2 or index.size == 0:
        raise InvalidArgument(f"index has the shape {index.shape}. It must be N x 2, each "
                              "sample's row and column, with at least one sample.")
    _require_finite(index, "index")
    if shape and designs.shape and tuple(designs.shape) != shape:
        raise InvalidArgument(f"the entries have the shape {designs.shape}, but it must be {shape}")
    rows, cols = shape or designs.shape or np.clip(index.max(axis=0) + 1, 2, MAX_SIDE).astype(int)
    faults = np.argwhere((index < 0) | (index >= [rows, cols]) | (index != np.floor(index)))
    for sample, axis in faults[:1]:
        raise InvalidArgument(
            f"the {('row', 'column')[axis]} of sample {sample} is {index[sample, axis]:.15g}, out "
            f"of range for the shape {rows}x{cols}. Give a whole number from 0 to "
            f"{(rows, cols)[axis] - 1}.")
    return {"index": index.astype("<i8")}, (int(rows), int(cols))


def _frame_designs(frame: Any, taken: Sequence[str],
                   expected_features: Sequence[str]) -> tuple[Any, list[str]]:
    """The designs and their features' names. The columns row and col make them entries."""
    others = [str(column) for column in frame.columns if column not in taken]
    are_entries = not expected_features and {"row", "col"} <= set(map(str, frame.columns))
    names = ["row", "col"] if are_entries else list(expected_features) or others
    values = np.transpose([_numbers(_column(frame, name), f"the column {name!r}", True)
                           for name in names])
    return (Entries(values), []) if are_entries else (values, names)


@dataclass
class Input:
    """Samples that have been checked."""

    kind: str
    shape: Shape
    arrays: dict[str, NDArray[Any]]  # By their fields in a Batch.
    feature_names: list[str]
    response_name: str

    @classmethod
    def check(cls, designs: Any, responses: Any = None, weights: Any = None, groups: Any = None, *,
              expected_features: Sequence[str] = (),
              expected_shape: Shape | None = None) -> "Input":
        """With a data frame, `responses`, `weights` and `groups` may name its columns."""
        feature_names: list[str] = []
        if hasattr(designs, "columns"):
            frame, given = designs, (responses, weights, groups)
            responses, weights, groups = (_column(frame, one) if isinstance(one, str) else one
                                          for one in given)
            designs, feature_names = _frame_designs(
                frame, [one for one in given if isinstance(one, str)], expected_features)
        if isinstance(designs, Entries):
            kind, (arrays, shape) = "entry", _entry_arrays(designs, expected_shape)
        elif isinstance(designs, RankOne):
            kind, arrays = "rank_one", _rank_one_arrays(designs)
            shape = arrays["u"].shape[1], arrays["v"].shape[1]
        else:
            kind, arrays = "dense", _dense_arrays(designs)
            sides = (*arrays["designs"].shape, 1)
            shape = sides[1], sides[2]
        checked = cls(kind, shape, arrays, feature_names,
                      str(getattr(responses, "name", None) or ""))
        if responses is not None:
            arrays["responses"] = _per_sample(responses, "y", len(checked))
        if weights is not None:
            arrays["weights"] = weights = _per_sample(weights, "weights", len(checked))
            if weights.min() < 0:
                raise InvalidArgument(f"the weight of sample {weights.argmin()} is negative")
        if groups is not None:
            arrays["groups"] = groups = group_labels(groups)
            if len(groups) != len(checked):
                raise InvalidArgument(f"there are {len(checked)} designs, but {len(groups)} groups")
        return checked

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    @property
    def groups(self) -> Labels:
        return self.arrays["groups"] if "groups" in self.arrays else np.full(len(self), NO_GROUP)

    @property
    def batch_size(self) -> int:
        designs = sum(array[0].nbytes for array in self.arrays.values() if array.ndim > 1)
        return max(BATCH_BYTES // (designs + 16), 1)

    def slices(self, first: int = 0) -> Iterator[slice]:
        """The batches from sample `first` on. A repeated upload repeats them."""
        for begin in range(first, len(self), self.batch_size):
            yield slice(begin, min(begin + self.batch_size, len(self)))

    def parts(self, known: "Input | None", cut_groups: bool) -> Iterator[tuple[Labels, Labels]]:
        """The positions of each request's samples, and of the known members of their groups.

        A part outgrows a batch only to hold what cannot be cut.
        """
        order = np.argsort(self.groups, kind="stable")
        groups = self.groups[order]
        starts_group = np.r_[True, groups[1:] != groups[:-1]] | (groups == NO_GROUP)
        known_groups = known.groups if known else groups[:0]
        known_order = np.argsort(known_groups, kind="stable")
        first = np.searchsorted(known_groups[known_order], groups, "left")
        last = np.searchsorted(known_groups[known_order], groups, "right")
        members = np.where(starts_group & (groups != NO_GROUP), last - first, 0)
        batch_of = (np.cumsum(1 + members) - 1 - members) // self.batch_size
        allowed = np.flatnonzero(starts_group | cut_groups)
        for part in np.split(np.arange(len(self)), allowed[1:][np.diff(batch_of[allowed]) > 0]):
            nearby = known_order[first[part[0]]:last[part[-1]]]
            wanted = np.isin(known_groups[nearby], groups[part])
            yield order[part], nearby[wanted & (known_groups[nearby] != NO_GROUP)]

    def batch(self, part: slice | Labels, without: str = "") -> Any:
        return samples_pb2.Batch(**{name: _array_message(array[part])
                                    for name, array in self.arrays.items() if name != without})

    def ingest_request(self, dataset: str, request_id: str, part: slice) -> bytes:
        """An IngestRequest on the wire, with one copy of its first array instead of four."""
        name = next(iter(self.arrays))
        designs = np.ascontiguousarray(self.arrays[name][part])
        head = b""
        for outer, field in [
                (_array_message(designs, with_data=False), "data"),
                (self.batch(part, without=name), name),
                (service_pb2.IngestRequest(dataset=dataset, request_id=request_id), "batch")]:
            number = outer.DESCRIPTOR.fields_by_name[field].number
            size = len(head) + designs.nbytes
            head = outer.SerializeToString() + _field_head(number, size) + head
        return b"".join([head, designs.data.cast("B")])


def check_known(known: Samples | None, samples: Input, **expected: Any) -> Input | None:
    """Samples whose responses tell the components of the groups in `samples`."""
    if known is None:
        return None
    checked = Input.check(*known, **expected)
    if not ({"responses", "groups"} <= set(checked.arrays) and "groups" in samples.arrays):
        raise InvalidArgument("known samples help only the other members of their groups. Give "
                              "them responses and groups, and give groups for those to predict.")
    return checked


def from_batches(batches: Sequence[Any], shape: Shape) -> Samples:
    """The samples of one dataset's batches. Where some have weights or groups, all get them."""
    def joined(field: str, absent: float = 0) -> Any:
        if not any(batch.HasField(field) for batch in batches):
            return None
        return np.concatenate([to_array(getattr(batch, field)) if batch.HasField(field)
                               else np.full(batch.responses.shape[0], absent) for batch in batches])

    designs = joined("designs")
    if batches[0].HasField("index"):
        designs = Entries(joined("index"), shape)
    elif batches[0].HasField("u"):
        designs = RankOne(joined("u"), joined("v"))
    return Samples(designs, joined("responses"), joined("weights", 1.0), joined("groups", NO_GROUP))
