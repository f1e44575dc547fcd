"""The solver in this process, through the C interface of client/c/mixsense.h.

ctypes releases the GIL for the length of each call.
"""

import ctypes
import functools
import json
import os
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array
from .connection import PathLike
from .errors import Error, error_for
from .frames import glimpse
from .inputs import Input
from .installation import find_library
from .results import scalar_type_of
from .v1 import dataset_pb2, estimate_pb2

INTERFACE_VERSION = 1
OPTIONAL_ARRAYS = ("responses", "weights", "groups", "trials", "offsets", "counts", "gates")
# Python runs a signal's handler only between waits, if another thread caught the signal.
WAIT_SECONDS = 0.1
# As for the command: enough to see a column that matters, at a small cost beside the fit.
GLIMPSED_ROWS, GLIMPSED_COLUMNS = 20_000, 32


class _Bytes(ctypes.Structure):
    _fields_ = [("data", ctypes.c_void_p), ("size", ctypes.c_int64)]


class _Samples(ctypes.Structure):
    _fields_ = [
        *((name, ctypes.c_int64)
          for name in ("kind", "rows", "cols", "count", "scalar_type", "gate_count")),
        *((name, ctypes.c_void_p) for name in ("designs", *OPTIONAL_ARRAYS))]


class _Column(ctypes.Structure):
    _fields_ = [("name", ctypes.c_char_p), ("is_text", ctypes.c_int64),
                ("levels", ctypes.c_void_p), ("values", ctypes.c_void_p)]


class _Glimpse(ctypes.Structure):
    _fields_ = [("feature_count", ctypes.c_int64), ("position_count", ctypes.c_int64),
                ("column_count", ctypes.c_int64),
                ("positions", ctypes.c_void_p), ("columns", ctypes.POINTER(_Column))]


@functools.cache
def _library() -> ctypes.CDLL:
    path = find_library()
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise Error(f"the solver's library does not load: {error}") from None
    if library.MixsenseInterfaceVersion() != INTERFACE_VERSION:
        raise Error(f"{path} is of another release than this package. Install both from one.")
    library.MixsenseNewCall.restype = ctypes.c_void_p
    library.MixsenseOutput.restype = _Bytes
    return library


def _bytes(message: Any) -> _Bytes:
    serialized = message.SerializeToString()
    view = _Bytes(ctypes.cast(ctypes.c_char_p(serialized), ctypes.c_void_p), len(serialized))
    view.owner = serialized
    return view


def _samples(samples: Input | None) -> Any:
    """A pointer that keeps the arrays alive. Only those that are not in C's order are copied."""
    if samples is None:
        return None
    arrays = dict(samples.arrays)
    if "index" in arrays:
        arrays["designs"] = arrays.pop("index").astype("f8")
    elif "u" in arrays:
        arrays["designs"] = np.hstack([arrays.pop("u"), arrays.pop("v")])
    arrays = {name: np.require(array, requirements=["C", "A"]) for name, array in arrays.items()}
    view = _Samples(samples.dataset.kind, *samples.shape, len(samples),
                    scalar_type_of(arrays["designs"]),
                    arrays["gates"].shape[1] if "gates" in arrays else 0,
                    **{name: array.ctypes.data for name, array in arrays.items()})
    view.owner = arrays
    return ctypes.byref(view)


def _glimpse(samples: Input) -> Any:
    """A pointer to some rows of a data frame's columns, from which come findings on their roles."""
    ids = {name: values for name, values in samples.unchosen.items()
           if getattr(values.dtype, "kind", "f") != "f"}
    if not samples.left_out and len(ids) < 2:
        return None
    positions = np.sort(np.random.default_rng(0).choice(
        len(samples), min(len(samples), GLIMPSED_ROWS), replace=False)).astype("i8")
    glimpses = {name: glimpse(values, positions)
                for name, values in list((samples.left_out or ids).items())[:GLIMPSED_COLUMNS]}
    columns = [_Column(name.encode(), is_text, levels.ctypes.data,
                       None if values is None else values.ctypes.data)
               for name, (is_text, levels, values) in glimpses.items()]
    view = _Glimpse(0 if samples.left_out else len(samples.unchosen), len(positions), len(columns),
                    positions.ctypes.data, (_Column * len(columns))(*columns))
    view.owner = positions, glimpses, columns
    return ctypes.byref(view)


class _Call:
    """One call of a function, and its outputs."""

    def __init__(self, function: str, *arguments: Any) -> None:
        """The function runs in a thread of its own, so that this one hears Ctrl-C."""
        self._library = _library()
        self._handle = ctypes.c_void_p(self._library.MixsenseNewCall())
        done = threading.Event()

        def work() -> None:  # It keeps this call and its arguments alive.
            try:
                getattr(self._library, function)(self._handle, *arguments)
            finally:
                done.set()

        try:
            threading.Thread(target=work, name=function).start()
            while not done.wait(WAIT_SECONDS):
                pass
        except BaseException:
            self._library.MixsenseCancel(self._handle)
            raise
        if code := self.output("code"):
            raise error_for(code.decode(), self.output("message").decode(errors="replace"))

    def __del__(self) -> None:
        if hasattr(self, "_handle"):
            self._library.MixsenseFreeCall(self._handle)

    def _view(self, name: str) -> Any:
        found = self._library.MixsenseOutput(self._handle, name.encode())
        return (ctypes.c_char * found.size).from_address(found.data) if found.size else b""

    def output(self, name: str) -> bytes:
        return bytes(self._view(name))

    def array(self, name: str, dtype: str = "f8") -> Any:
        return np.frombuffer(self._view(name), dtype).copy()

    def model(self) -> "Model":
        return _model_of(self.output("estimate"), self.output("dataset"))


def _model_of(estimate: bytes, dataset: bytes) -> "Model":
    return Model(estimate_pb2.Estimate.FromString(estimate),
                 dataset_pb2.Dataset.FromString(dataset))


@dataclass(frozen=True)
class Model:
    estimate: Any  # An Estimate message.
    dataset: Any  # A Dataset message, with the names of the columns.

    def __reduce__(self) -> Any:
        return _model_of, (self.estimate.SerializeToString(), self.dataset.SerializeToString())

    @staticmethod
    def fit(samples: Input, options: Any) -> tuple["Model", Array]:
        """The model, and the samples' responsibilities."""
        row_names, col_names = samples.names or ((), ())
        names = estimate_pb2.Estimate(row_names=row_names, col_names=col_names)
        call = _Call("MixsenseFit", _bytes(names), _bytes(samples.dataset), _samples(samples),
                     _glimpse(samples), _bytes(options))
        return call.model(), call.array("responsibilities").reshape(len(samples), -1)

    @staticmethod
    def load(folder: PathLike) -> "Model":
        return _Call("MixsenseLoad", os.fsencode(folder)).model()

    def save(self, folder: PathLike) -> None:
        _Call("MixsenseSave", _bytes(self.estimate), _bytes(self.dataset), os.fsencode(folder))

    def as_json(self) -> dict[str, Any]:
        """What estimate.json holds."""
        call = _Call("MixsenseDescribe", _bytes(self.estimate), _bytes(self.dataset))
        return json.loads(call.output("json"))

    def describe_noise_shapes(self) -> list[str]:
        """A few words for each component; empty unless the family is flexible."""
        call = _Call("MixsenseDescribe", _bytes(self.estimate), _bytes(self.dataset))
        return json.loads(call.output("noise_shapes"))

    def _heading(self) -> dict[str, Any]:
        return {"version": self.estimate.version,
                "component_ids": [component.id for component in self.estimate.components]}

    def predict(self, samples: Input, known: Input | None) -> dict[str, Any]:
        """The fields of a Prediction."""
        call = _Call("MixsensePredict", _bytes(self.estimate), _samples(samples), _samples(known))
        sd = call.array("sd")
        return self._heading() | {
            "by_component": call.array("by_component").reshape(len(samples), -1),
            "mean": call.array("mean"), "sd": sd if len(sd) else None,
            "unseen": call.array("unseen", "i8")}

    def classify(self, samples: Input) -> dict[str, Any]:
        """The fields of a Classification."""
        call = _Call("MixsenseClassify", _bytes(self.estimate), _samples(samples))
        return self._heading() | {
            "responsibilities": call.array("responsibilities").reshape(len(samples), -1),
            "log_likelihoods": call.array("log_likelihoods")}
