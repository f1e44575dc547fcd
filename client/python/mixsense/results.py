"""What the server sends, as plain values. The protos of the same names describe each field."""

import dataclasses
import datetime
import itertools
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .arrays import Array
from .errors import FitWarning
from .v1 import samples_pb2

Result = TypeVar("Result")

SCALAR_TYPES = {samples_pb2.SCALAR_TYPE_FLOAT32: "<f4", samples_pb2.SCALAR_TYPE_FLOAT64: "<f8",
                samples_pb2.SCALAR_TYPE_INT64: "<i8", samples_pb2.SCALAR_TYPE_UINT8: "u1",
                samples_pb2.SCALAR_TYPE_INT8: "i1", samples_pb2.SCALAR_TYPE_FLOAT16: "<f2"}


@dataclass(frozen=True, eq=False)
class Component:
    id: int
    weight: float
    rank: int
    intercept: float
    noise_sd: float | None
    relative_error: float | None
    spectrum: list[float]
    intercept_standard_error: float | None
    # None in the estimates of `Client.history`.
    left: Array | None = dataclasses.field(repr=False)
    right: Array | None = dataclasses.field(repr=False)
    standard_errors: Array | None = dataclasses.field(repr=False)
    gate: list[float] = dataclasses.field(default_factory=list)
    gate_intercept: float = 0
    row_variances: Array | None = dataclasses.field(default=None, repr=False)
    col_variances: Array | None = dataclasses.field(default=None, repr=False)
    covariance: Array | None = dataclasses.field(default=None, repr=False)
    prediction_error: float = 0
    dispersion: float | None = None
    noise_shape: dict[str, Any] | None = dataclasses.field(default=None, repr=False)

    @property
    def matrix(self) -> Array:
        """M, n1 x n2."""
        if self.left is None or self.right is None:
            raise ValueError("this is a summary; Client.get(name, version=...) has the matrices")
        return self.left @ self.right.T


@dataclass(frozen=True)
class Finding:
    code: str
    message: str
    component: int | None
    column: str
    samples: list[range]


@dataclass(frozen=True, eq=False)
class Estimate:
    version: int
    create_time: datetime.datetime
    status: str
    method: str
    shape: tuple[int, int]
    components: list[Component]
    outlier_fraction: float
    outlier_center: float
    outlier_scale: float
    samples_used: int
    samples: range
    samples_behind: int
    log_likelihood: float | None
    bic: float | None
    ridge: float
    samples_needed: int | None
    warnings: list[str]
    forecast: dict[str, float] | None
    retired_ids: list[int]
    selection: list[dict[str, Any]] = dataclasses.field(repr=False)
    loss_history: list[float] = dataclasses.field(repr=False)
    findings: list[Finding] = dataclasses.field(default_factory=list, repr=False)
    family: str = "gaussian"
    degrees_of_freedom: float | None = None
    log_evidence: float | None = None
    row_counts: Array | None = dataclasses.field(default=None, repr=False)
    col_counts: Array | None = dataclasses.field(default=None, repr=False)
    row_names: list[str] = dataclasses.field(default_factory=list, repr=False)
    col_names: list[str] = dataclasses.field(default_factory=list, repr=False)
    dataset_uid: str = ""

    @property
    def matrices(self) -> Array:
        """K x n1 x n2."""
        return np.stack([component.matrix for component in self.components])


@dataclass(frozen=True)
class Dataset:
    name: str
    shape: tuple[int, int]
    kind: str
    options: dict[str, Any] | None
    feature_names: list[str]
    response_name: str
    window: int
    window_age: datetime.timedelta | None
    refresh: bool | None
    sample_count: int
    samples: range
    disk_bytes: int
    estimate_version: int
    create_time: datetime.datetime
    refresh_duration: datetime.timedelta | None
    fault: str
    factors: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    gate_names: list[str] = dataclasses.field(default_factory=list)
    trials_name: str = ""
    offset_name: str = ""
    counts_name: str = ""
    named: bool = False
    row_column: str = ""
    col_column: str = ""
    uid: str = ""
    retracted: list[range] = dataclasses.field(default_factory=list)


@dataclass(frozen=True)
class Job:
    name: str
    state: str
    done: bool
    options: dict[str, Any] | None
    samples: range | None
    stage: str
    iteration: int
    loss: float | None
    estimate_version: int
    error: dict[str, Any] | None
    create_time: datetime.datetime
    start_time: datetime.datetime | None
    end_time: datetime.datetime | None
    request_id: str


@dataclass(frozen=True, eq=False)
class Moments:
    sample_count: int
    epoch: int
    spectrum: Array | None
    left_basis: Array | None
    right_basis: Array | None
    first: Array | None
    second: Array | None
    third: Array | None
    third_basis: Array | None


@dataclass(frozen=True)
class Backup:
    path: str
    dataset_count: int
    sample_count: int
    disk_bytes: int
    skipped: list[str] = dataclasses.field(default_factory=list)


@dataclass(frozen=True)
class Retraction:
    samples: list[range]
    sample_count: int


class Ingestion(int):
    """How many samples `Client.ingest` added, and what `Client.retract` needs to undo that."""

    samples: list[range]
    request_id: str


class _FourArrays(NamedTuple):
    A: Any  # An array, RankOne or Entries.
    y: Any
    weights: Any = None
    groups: Any = None


class Samples(_FourArrays):
    """The arguments of `Client.ingest`, which also takes Samples whole. A server's hold arrays.

    It unpacks into the first four. The keywords are attributes only.
    """

    EXTRAS = ("trials", "offsets", "counts", "gates")
    trials: Any = None
    offsets: Any = None
    counts: Any = None
    gates: Any = None

    def __new__(cls, A: Any, y: Any, weights: Any = None, groups: Any = None, *, trials: Any = None,
                offsets: Any = None, counts: Any = None, gates: Any = None) -> "Samples":
        samples = super().__new__(cls, A, y, weights, groups)
        vars(samples).update(trials=trials, offsets=offsets, counts=counts, gates=gates)
        return samples

    def _replace(self, /, **changes: Any) -> "Samples":
        return Samples(**self._asdict() | vars(self) | changes)


@dataclass(frozen=True, eq=False)
class Prediction:
    version: int
    component_ids: list[int]
    by_component: Array
    mean: Array
    sd: Array | None = None
    # The positions of the entries whose row or column the estimate had no sample of.
    unseen: NDArray[np.int64] = dataclasses.field(default_factory=lambda: np.zeros(0, np.int64))

    def _filling(self, table: Array | None) -> "Prediction":
        """Of all the cells of a matrix with holes: in its shape, and with its values kept."""
        if table is None:
            return self
        holes = np.isnan(table)
        return dataclasses.replace(
            self, by_component=self.by_component.reshape(*table.shape, -1),
            mean=np.where(holes, self.mean.reshape(table.shape), table),
            sd=None if self.sd is None else self.sd.reshape(table.shape))


@dataclass(frozen=True, eq=False)
class Classification:
    version: int
    component_ids: list[int]
    responsibilities: Array  # N x K. What a row lacks of 1 belongs to the outlier class.
    log_likelihoods: Array


def scalar_type_of(array: NDArray[Any]) -> int:
    return next(key for key, dtype in SCALAR_TYPES.items() if array.dtype == dtype)


def to_array(message: Any) -> Array:
    return np.frombuffer(message.data, SCALAR_TYPES[message.type]).reshape(message.shape).copy()


_CONVERTERS = {
    "Array": to_array,
    "Shape": lambda shape: (shape.rows, shape.cols),
    "SampleRange": lambda samples: range(samples.begin, samples.end),
    "Timestamp": lambda time: time.ToDatetime().replace(tzinfo=datetime.timezone.utc),
    "Duration": lambda duration: duration.ToTimedelta(),
    "Component": lambda component: convert(Component, component),
    "Finding": lambda finding: convert(Finding, finding),
}


def _plain(field: Any, value: Any) -> Any:
    if field.enum_type:
        prefix = field.enum_type.values[0].name.removesuffix("UNSPECIFIED")
        word = field.enum_type.values_by_number[value].name.removeprefix(prefix)
        return word if field.name in ("status", "state") else word.lower()
    if not field.message_type:
        return value
    if field.message_type.name in _CONVERTERS:
        return _CONVERTERS[field.message_type.name](value)
    names = value.DESCRIPTOR.fields_by_name
    if field.name == "options":  # Only those that were given.
        names = [given.name for given, _ in value.ListFields()]
    return {name: _field(value, name) for name in names}


def _field(message: Any, name: str) -> Any:
    field, value = message.DESCRIPTOR.fields_by_name[name], getattr(message, name)
    if hasattr(value, "extend"):
        return [_plain(field, item) for item in value]
    if (field.message_type or field.containing_oneof) and not message.HasField(name):
        return None
    return _plain(field, value)


def convert(kind: type[Result], message: Any) -> Result:
    """The dataclass `kind`, filled from the message's fields of the same names."""
    values = {field.name: _field(message, field.name) for field in dataclasses.fields(kind)}
    if kind is Dataset:
        values["name"] = values["name"].removeprefix("datasets/")
    if kind is Estimate and values["family"] == "unspecified":  # From an older release.
        values["family"] = "gaussian"
    return kind(**values)


def issue_warnings(estimate: Estimate, stacklevel: int) -> None:
    """A server of an older release sends no findings, so no codes."""
    codes = [finding.code for finding in estimate.findings]
    for message, code in itertools.zip_longest(estimate.warnings, codes, fillvalue=""):
        warning = FitWarning(message)
        warning.code = code
        warnings.warn(warning, stacklevel=stacklevel + 1)
