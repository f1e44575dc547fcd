"""What the server sends, as plain values. The protos of the same names describe each field."""

import dataclasses
import datetime
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .v1 import samples_pb2

Array = NDArray[np.floating[Any]]
Result = TypeVar("Result")

SCALAR_TYPES = {samples_pb2.SCALAR_TYPE_FLOAT32: "<f4", samples_pb2.SCALAR_TYPE_FLOAT64: "<f8",
                samples_pb2.SCALAR_TYPE_INT64: "<i8"}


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

    @property
    def matrix(self) -> Array:
        """M, n1 x n2."""
        if self.left is None or self.right is None:
            raise ValueError("this is a summary; Client.get(name, version=...) has the matrices")
        return self.left @ self.right.T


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


class Samples(NamedTuple):
    """The fields are the arguments of `Client.ingest`. From a server they hold arrays."""

    A: Any  # An array, RankOne or Entries.
    y: Any
    weights: Any = None
    groups: Any = None


@dataclass(frozen=True, eq=False)
class Prediction:
    version: int
    component_ids: list[int]
    by_component: Array
    mean: Array


@dataclass(frozen=True, eq=False)
class Classification:
    version: int
    component_ids: list[int]
    responsibilities: Array  # N x K. What a row lacks of 1 belongs to the outlier class.
    log_likelihoods: Array


def to_array(message: Any) -> Array:
    return np.frombuffer(message.data, SCALAR_TYPES[message.type]).reshape(message.shape).copy()


_CONVERTERS = {
    "Array": to_array,
    "Shape": lambda shape: (shape.rows, shape.cols),
    "SampleRange": lambda samples: range(samples.begin, samples.end),
    "Timestamp": lambda time: time.ToDatetime().replace(tzinfo=datetime.timezone.utc),
    "Duration": lambda duration: duration.ToTimedelta(),
    "Component": lambda component: convert(Component, component),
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
    return kind(**values)
