"""From checked samples to batches, and back."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .arrays import Array, Shape, widened
from .designs import Entries, RankOne
from .groups import NO_GROUP, Labels
from .inputs import Input
from .names import in_order, positions_in
from .results import Samples, scalar_type_of, to_array
from .v1 import samples_pb2, service_pb2

# Spreads the cost of a message, and keeps a batch in the cache between its copies.
BATCH_BYTES = 2 << 20
NAME_LISTS = ("row_names", "col_names")


def _array_message(array: Array, with_data: bool = True) -> Any:
    return samples_pb2.Array(type=scalar_type_of(array), shape=array.shape,
                             data=array.tobytes() if with_data else b"")


def _field_head(number: int, size: int) -> bytes:
    """The tag and length of a protobuf field that holds `size` bytes."""
    head = bytearray([number << 3 | 2])
    while size >= 0x80:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes(head + bytes([size]))


def _batch_size(samples: Input) -> int:
    """Never to change for the same samples: a repeated upload must repeat its batches."""
    size = sum(widened(array[0]).nbytes for array in samples.arrays.values() if array.ndim > 1)
    size += sum(max(map(len, names)) for names in samples.names or ())
    return max(BATCH_BYTES // (size + 16), 1)


def slices(samples: Input, first: int = 0) -> Iterator[slice]:
    """The batches from sample `first` on."""
    size = _batch_size(samples)
    for begin in range(first, len(samples), size):
        yield slice(begin, min(begin + size, len(samples)))


def parts(samples: Input, known: Input | None, cut_groups: bool) -> Iterator[tuple[Labels, Labels]]:
    """The positions of each request's samples, and of the known members of their groups.

    A part outgrows a batch only to hold what cannot be cut.
    """
    order = np.argsort(samples.groups, kind="stable")
    groups = samples.groups[order]
    starts_group = np.r_[True, groups[1:] != groups[:-1]] | (groups == NO_GROUP)
    known_groups = known.groups if known else groups[:0]
    known_order = np.argsort(known_groups, kind="stable")
    first = np.searchsorted(known_groups[known_order], groups, "left")
    last = np.searchsorted(known_groups[known_order], groups, "right")
    members = np.where(starts_group & (groups != NO_GROUP), last - first, 0)
    batch_of = (np.cumsum(1 + members) - 1 - members) // _batch_size(samples)
    allowed = np.flatnonzero(starts_group | cut_groups)
    for part in np.split(np.arange(len(samples)), allowed[1:][np.diff(batch_of[allowed]) > 0]):
        nearby = known_order[first[part[0]]:last[part[-1]]]
        wanted = np.isin(known_groups[nearby], groups[part])
        yield order[part], nearby[wanted & (known_groups[nearby] != NO_GROUP)]


def _fields(samples: Input, part: slice | Labels,
            widen: bool) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """A batch's arrays, and its own lists of the names that it uses."""
    arrays, lists = {name: array[part] for name, array in samples.arrays.items()}, {}
    if widen:
        arrays = {name: widened(array) for name, array in arrays.items()}
    if samples.names:
        used, positions = zip(*(np.unique(axis, return_inverse=True) for axis in arrays["index"].T))
        arrays["index"] = np.stack(positions, axis=1).astype("<i8")
        lists = {field: [names[position] for position in some]
                 for field, names, some in zip(NAME_LISTS, samples.names, used)}
    return arrays, lists


def _message(arrays: dict[str, Any], lists: dict[str, list[str]]) -> Any:
    return samples_pb2.Batch(**{name: _array_message(array) for name, array in arrays.items()},
                             **lists)


def to_batch(samples: Input, part: slice | Labels, widen: bool = False) -> Any:
    return _message(*_fields(samples, part, widen))


def ingest_request(samples: Input, dataset: str, request_id: str, part: slice,
                   widen: bool = False) -> bytes:
    """An IngestRequest on the wire, with one copy of its first array instead of four."""
    arrays, lists = _fields(samples, part, widen)
    name = next(iter(arrays))
    designs = np.ascontiguousarray(arrays.pop(name))
    head = b""
    for outer, field in [
            (_array_message(designs, with_data=False), "data"),
            (_message(arrays, lists), name),
            (service_pb2.IngestRequest(dataset=dataset, request_id=request_id), "batch")]:
        number = outer.DESCRIPTOR.fields_by_name[field].number
        size = len(head) + designs.nbytes
        head = outer.SerializeToString() + _field_head(number, size) + head
    return b"".join([head, designs.data.cast("B")])


def _named_entries(batches: Sequence[Any]) -> Entries:
    axes, lists = [], []
    for axis, field in enumerate(NAME_LISTS):
        lists.append(in_order(name for batch in batches for name in getattr(batch, field)))
        own = positions_in(lists[-1], (name for batch in batches for name in getattr(batch, field)))
        starts = np.cumsum([0] + [len(getattr(batch, field)) for batch in batches])
        axes.append(own[np.concatenate([start + to_array(batch.index)[:, axis]
                                        for start, batch in zip(starts, batches)])])
    return Entries(np.stack(axes, axis=1), (len(lists[0]), len(lists[1])), *lists)


def from_batches(batches: Sequence[Any], shape: Shape) -> Samples:
    """The samples of one dataset's batches. Where some have an optional array, all get it."""
    def joined(field: str, absent: float = 0) -> Any:
        if not any(batch.HasField(field) for batch in batches):
            return None
        arrays = [to_array(getattr(batch, field)) if batch.HasField(field)
                  else np.full(batch.responses.shape[0], absent) for batch in batches]
        is_mixed = len({array.dtype for array in arrays}) > 1
        return np.concatenate([widened(array) for array in arrays] if is_mixed else arrays)

    designs = joined("designs")
    if batches[0].row_names:
        designs = _named_entries(batches)
    elif batches[0].HasField("index"):
        designs = Entries(joined("index"), shape)
    elif batches[0].HasField("u"):
        designs = RankOne(joined("u"), joined("v"))
    return Samples(designs, joined("responses"), joined("weights", 1.0), joined("groups", NO_GROUP),
                   trials=joined("trials", 1.0), offsets=joined("offsets", 0.0),
                   counts=joined("counts", 1.0), gates=joined("gates"))
