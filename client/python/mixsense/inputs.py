"""Samples in any form that a caller has them in, checked and laid out as the API's arrays."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import entries, frames
from .arrays import (NARROW_TYPES, NotNumbers, Shape, design_numbers, is_sparse, numbers,
                     per_sample, require_finite)
from .designs import Entries, RankOne, from_records, rank_one_arrays
from .errors import InvalidArgument
from .groups import NO_GROUP, Labels, group_labels
from .names import coded, distinct, is_number, name_of
from .results import Samples
from .v1 import dataset_pb2, samples_pb2

# The arrays of one number for each sample, and the fields of a Dataset that name their columns.
NAME_FIELDS = {"trials": "trials_name", "offsets": "offset_name", "counts": "counts_name"}
FIELD_OF_FLAG = {"response": "y", "group": "groups", "offset": "offsets", "gate": "gates"}


@dataclass
class Given:
    """A caller's arguments. Where A is a data frame, text in place of an array names a column."""

    A: Any
    y: Any = None
    weights: Any = None
    groups: Any = None
    trials: Any = None
    offsets: Any = None
    counts: Any = None
    gates: Any = None
    features: Sequence[str] | None = None
    factors: Sequence[str] | Mapping[str, Sequence[Any]] | None = None
    row: str | None = None
    col: str | None = None
    matrix: bool = False

    @classmethod
    def of(cls, A: Any, y: Any = None, weights: Any = None, groups: Any = None, /,
           **keywords: Any) -> "Given":
        """A may be whole Samples. A keyword may have the name of the command's flag."""
        fields: dict[str, Any] = {}
        for keyword, value in [("A", A), ("y", y), ("weights", weights), ("groups", groups),
                               *keywords.items()]:
            name = FIELD_OF_FLAG.get(keyword, keyword)
            if value is not None and fields.setdefault(name, value) is not value:
                raise InvalidArgument(f"{name} is given twice, once as {keyword}. Give it once.")
        if isinstance(A, Samples):
            fields = {name: getattr(A, name) for name in A._fields + A.EXTRAS} | fields | {"A": A.A}
        known = [field.name for field in dataclasses.fields(cls)]
        for unknown in set(fields) - set(known):
            raise TypeError(f"{unknown!r} is no keyword here. Use one of {', '.join(known[4:])}.")
        return cls(**fields | {"A": from_records(fields.get("A"))})


@dataclass(frozen=True)
class Expected:
    """What a dataset or a model asks of samples. With no `dataset`, they make a new one."""

    dataset: Any = None
    shape: Shape | None = None  # Of entries.
    to_fit: bool = True  # Otherwise entries may be unseen, and need no trials or counts.


@dataclass
class Input:
    """Samples that have been checked, but for NaN and infinity in their designs."""

    arrays: dict[str, NDArray[Any]]  # By their fields in a Batch, the designs first.
    dataset: Any  # A Dataset message that would hold them.
    names: tuple[list[str], list[str]] | None = None  # Of the rows and columns in "index".
    table: NDArray[Any] | None = None  # The matrix with holes, if the samples are all its cells.
    # A data frame's columns that have no role, and those that are features only by default.
    left_out: dict[str, Any] = dataclasses.field(default_factory=dict)
    unchosen: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    @property
    def shape(self) -> Shape:
        return self.dataset.shape.rows, self.dataset.shape.cols

    @property
    def groups(self) -> Labels:
        return self.arrays["groups"] if "groups" in self.arrays else np.full(len(self), NO_GROUP)

    @property
    def is_narrow(self) -> bool:
        return next(iter(self.arrays.values())).dtype in NARROW_TYPES

    def require_finite(self) -> "Input":
        for field in self.arrays.keys() & {"designs", "u", "v"}:
            require_finite(self.arrays[field], "A" if field == "designs" else field)
        return self


def _names_columns(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, (list, tuple)) and len(value) > 0
                                      and all(isinstance(one, str) for one in value))


def _entry_columns(given: Given, expected: Any, dataset: Any) -> tuple[str, str] | None:
    """The columns that make a frame's samples entries, if any. Notes whether they hold names."""
    if (given.row is None) != (given.col is None):
        raise InvalidArgument("row and col go together. Give both.")
    if given.row is not None or (expected and expected.named):
        dataset.row_column = row = str(given.row or expected.row_column or "row")
        dataset.col_column = col = str(given.col or expected.col_column or "col")
        dataset.named = expected is None or expected.named
        return row, col
    has_features = given.features is not None or (expected and expected.feature_names)
    is_indexed = {"row", "col"} <= set(frames.column_names(given.A))
    return ("row", "col") if is_indexed and not has_features else None


def _take_columns(given: Given, expected: Expected, dataset: Any) -> list[str]:
    """Puts a frame's columns in place of their names, and returns the names."""
    taken = []
    for field in ["y", "weights", "groups", *NAME_FIELDS]:
        name = getattr(given, field)
        if name is None and field in NAME_FIELDS and expected.dataset:
            name = getattr(expected.dataset, NAME_FIELDS[field]) or None
            if not (expected.to_fit or field == "offsets" or name in frames.column_names(given.A)):
                continue
        if isinstance(name, str):
            taken.append(name)
            setattr(given, field, frames.column(given.A, name))
            if field in NAME_FIELDS:
                setattr(dataset, NAME_FIELDS[field], name)
    return taken


def _read_frame(given: Given, expected: Expected, dataset: Any) -> tuple[Any, Any]:
    """Leaves arrays in `given` and their names in `dataset`. Returns `left_out` and `unchosen`."""
    frame, old = given.A, expected.dataset
    if len(frame) == 0:
        raise InvalidArgument("the data frame has no rows. Give at least one sample.")
    taken = _take_columns(given, expected, dataset)
    entry_columns = _entry_columns(given, old, dataset)
    features = [] if entry_columns else frames.listed(given.features) or [
        name for name in frames.column_names(frame) if name not in taken]
    gates = frames.listed(given.gates) if _names_columns(given.gates) else []
    if not entry_columns:
        features += [name for name in frames.listed(given.factors) if name not in features + gates]
    if old and (old.feature_names or old.gate_names):
        factors = {factor.name: list(factor.levels) for factor in old.factors}
    else:
        factors = frames.find_factors(frame, list(dict.fromkeys(features + gates)), given.factors)
    for name, levels in factors.items():
        dataset.factors.add(name=name, levels=levels)
    if entry_columns:
        given.A = entries.from_columns(frame, *entry_columns, dataset.named)
    else:
        dataset.feature_names.extend(old and old.feature_names
                                     or frames.expanded(features, factors))
        given.A = frames.feature_values(frame, dataset.feature_names, factors)
    if gates or (given.gates is None and old and old.gate_names):
        dataset.gate_names.extend(old and old.gate_names or frames.expanded(gates, factors))
        given.gates = frames.feature_values(frame, dataset.gate_names, factors)
    used = {*taken, *features, *gates, *(entry_columns or ()), str(getattr(given.y, "name", ""))}
    names = [] if old else frames.column_names(frame)
    unchosen = [] if old or given.features or given.factors else features
    return ({name: frames.column(frame, name) for name in names
             if name not in used and names.count(name) == 1},
            {name: frames.column(frame, name) for name in unchosen})


def _read_matrix(given: Given, every_cell: bool) -> None:
    """Turns a sparse matrix, or a table with holes, into entries and their values."""
    row_count = np.shape(given.A)[:1]
    given.A, values = (entries.from_sparse(given.A) if is_sparse(given.A)
                       else entries.from_table(given.A, every_cell))
    if given.y is None:
        given.y = values
    elif np.shape(given.y) != values.shape or values.shape == row_count:
        raise InvalidArgument(
            "a sparse matrix, or a table with matrix=True, holds the responses in its entries, so "
            "give no y. Sparse features are not supported: give a dense array, from toarray().")


def _dense_designs(designs: Any) -> NDArray[Any]:
    array = design_numbers(designs, "A")
    if array.ndim > 1 and len(array) > 0 and array.size == 0:
        raise InvalidArgument(f"A has 0 feature(s) (shape={array.shape}) while a minimum of 1 is "
                              "required.")
    if not 1 <= array.ndim <= 3 or array.size == 0:
        raise InvalidArgument(f"A has the shape {array.shape}. It must be N x n1 x n2 or "
                              "N x p, with at least one sample.")
    return array[:, None] if array.ndim == 1 else array


def _read_designs(designs: Any, expected: Expected, dataset: Any) -> Input:
    samples = Input({}, dataset)
    if isinstance(designs, Entries):
        dataset.kind = samples_pb2.DESIGN_KIND_ENTRY
        samples.names = names = entries.checked_names(designs)
        dataset.named = names is not None
        samples.arrays["index"], shape = (
            entries.checked_index(designs, (len(names[0]), len(names[1])), True) if names
            else entries.checked_index(designs, expected.shape, expected.to_fit))
    elif isinstance(designs, RankOne):
        dataset.kind, samples.arrays = samples_pb2.DESIGN_KIND_RANK_ONE, rank_one_arrays(designs)
        shape = samples.arrays["u"].shape[1], samples.arrays["v"].shape[1]
    else:
        dataset.kind = samples_pb2.DESIGN_KIND_DENSE
        samples.arrays["designs"] = _dense_designs(designs)
        sides = (*samples.arrays["designs"].shape, 1)
        shape = sides[1], sides[2]
    dataset.shape.rows, dataset.shape.cols = shape
    return samples


def _add_groups(samples: Input, groups: Any) -> None:
    if isinstance(groups, str) and groups in ("row", "col") and "index" in samples.arrays:
        axis = ("row", "col").index(groups)
        labels = samples.arrays["index"][:, axis]
        labels = group_labels(samples.names[axis])[labels] if samples.names else labels
    else:
        labels = group_labels(groups)
    if len(labels) != len(samples):
        raise InvalidArgument(f"there are {len(samples)} designs, but {len(labels)} groups")
    samples.arrays["groups"] = labels


def _add_gates(samples: Input, values: Any) -> None:
    gates = numbers(values, "gates")
    if gates.ndim not in (1, 2) or len(gates) != len(samples) or gates.size == 0:
        raise InvalidArgument(f"there are {len(samples)} designs, but gates has the shape "
                              f"{gates.shape}. It must be N x q.")
    require_finite(gates, "gates")
    samples.arrays["gates"] = gates = gates.reshape(len(gates), -1)
    if not samples.dataset.gate_names:
        samples.dataset.gate_names.extend(frames.column_names(values) if frames.is_frame(values)
                                          else [f"gates[{j}]" for j in range(gates.shape[1])])


def _add_arrays(samples: Input, given: Given) -> None:
    if given.y is not None:
        samples.arrays["responses"] = per_sample(given.y, "y", len(samples))
    for field in ["weights", *NAME_FIELDS]:
        if getattr(given, field) is None:
            continue
        samples.arrays[field] = values = per_sample(getattr(given, field), field, len(samples))
        if field == "weights" and values.min() < 0:
            raise InvalidArgument(f"the weight of sample {values.argmin()} is negative")
        if field in ("trials", "counts"):
            for sample in np.flatnonzero((values < 0) | (values != np.floor(values)))[:1]:
                raise InvalidArgument(f"{field} is {values[sample]:g} in sample {sample}. "
                                      "Give a whole number, 0 or more.")
    if given.groups is not None:
        _add_groups(samples, given.groups)
    if given.gates is not None:
        _add_gates(samples, given.gates)


def _levels_as_numbers(y: Any, old: Any, dataset: Any) -> Any:
    """Responses of two levels of text are 0 and 1. Their dataset keeps the levels as a factor."""
    values = y if hasattr(y, "dtype") else np.asarray(y, object)
    is_text = (np.ndim(values) == 1 and getattr(values.dtype, "kind", "O") in "OU"
               and not all(is_number(name) for name in map(name_of, distinct(values, "y")[1])
                           if name))
    if old is not None:
        levels = [list(one.levels) for one in old.factors if one.name == old.response_name]
        if levels and (is_text or (dataset.response_name and is_number(levels[0][0]))):
            return frames.level_positions(values, old.response_name, levels[0])
    elif is_text and frames.holds_categories(values):
        positions, found = coded(values, "y")
        if len(found) != 2:
            raise NotNumbers(f"y must hold real numbers, or two levels such as yes and no, but it "
                             f"has {len(found)}: {found[:5]}")
        name_levels_of_response(dataset, found)
        return positions
    return y


def name_levels_of_response(dataset: Any, levels: Sequence[str]) -> None:
    dataset.response_name = dataset.response_name or "y"
    dataset.factors.add(name=dataset.response_name, levels=levels)


def _refuse_column_names(given: Given) -> None:
    named = [field for field in ["features", "factors", "row", "col"]
             if getattr(given, field) is not None]
    named += [field for field in ["y", "weights", *NAME_FIELDS, "gates"]
              if _names_columns(getattr(given, field)) and np.size(getattr(given, field)) == 1]
    if named:
        raise InvalidArgument(f"{named[0]} names a column, but the designs are not a data frame "
                              "of samples. Give a data frame, or arrays without names.")


def _is_table(given: Given) -> bool:
    return given.matrix and not (isinstance(given.A, Entries) or is_sparse(given.A))


def read(given: Given, expected: Expected = Expected(),
         encode: Callable[[Any], Any] | None = None) -> Input:
    """`encode` turns the responses, wherever they are found, into numbers."""
    given, dataset = dataclasses.replace(given), dataset_pb2.Dataset()
    if _is_table(given) or is_sparse(given.A):
        _read_matrix(given, every_cell=False)
        if expected.dataset and not expected.dataset.named:
            given.A = Entries(given.A.index, given.A.shape)
    columns: tuple[Any, Any] = {}, {}
    if frames.is_frame(given.A):
        columns = _read_frame(given, expected, dataset)
    elif expected.dataset is None:
        _refuse_column_names(given)
    dataset.response_name = str(getattr(given.y, "name", None) or "")
    if given.y is not None:
        given.y = _levels_as_numbers(encode(given.y) if encode else given.y, expected.dataset,
                                     dataset)
    samples = _read_designs(given.A, expected, dataset)
    samples.left_out, samples.unchosen = columns
    _add_arrays(samples, given)
    return samples


def read_to_predict(given: Given, known: Samples | None, expected: Expected,
                    encode: Callable[[Any], Any] | None = None) -> tuple[Input, Input | None]:
    """The samples, and those whose responses tell the components of their groups.

    A matrix with holes stands for all its cells, and its own values are the known ones.
    """
    given, members = dataclasses.replace(given), None
    if known is not None:
        members = read(Given.of(known, row=given.row, col=given.col), expected, encode)
        if not ({"responses", "groups"} <= set(members.arrays) and given.groups is not None):
            raise InvalidArgument(
                "known samples help only the other members of their groups. Give them responses "
                "and groups, and give groups for those to predict.")
    table = None
    if _is_table(given):
        if members is None and given.groups is not None:
            members = read(given, expected, encode)
        _read_matrix(given, every_cell=True)
        table = given.y.reshape(given.A.shape)
        if not expected.dataset.named:
            given.A = Entries(given.A.index, given.A.shape)
    elif is_sparse(given.A):
        given.A = entries.from_sparse(given.A)[0]
    samples = read(dataclasses.replace(given, y=None), expected)
    samples.table = table
    return samples, members
