"""The client of a mixsense server."""

import datetime
import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import batches
from .arrays import as_shape
from .connection import Connection, PathLike
from .designs import Designs
from .errors import AlreadyExists, Error, FailedPrecondition, InvalidArgument, JobFailed, NotFound
from .frames import expanded, listed
from .inputs import Expected, Given, Input, read, read_to_predict
from .names import in_order, name_of
from .options import model_options
from .progress import Progress
from .results import (Backup, Classification, Dataset, Estimate, Ingestion, Job, Moments,
                      Prediction, Retraction, Samples, convert, issue_warnings, to_array)
from .v1 import dataset_pb2, samples_pb2, service_pb2

KINDS = ("dense", "rank_one", "entry")
JOB_POLL = {"nanos": 200_000_000}

Replies = Sequence[tuple[Any, Any]]  # Each with the positions of its samples first.
Result = TypeVar("Result")


def _setting(given: PathLike | None, variable: str) -> str:
    return os.environ.get(variable, "") if given is None else str(given)


def _default_token() -> str:
    if path := os.environ.get("MIXSENSE_TOKEN_FILE"):
        with open(path, encoding="utf-8") as file:
            lines = (line.strip() for line in file)
            return next((line for line in lines if line and not line.startswith("#")), "")
    return os.environ.get("MIXSENSE_TOKEN", "").strip()


def _resource(name: str) -> str:
    return f"datasets/{name}"


def _job_name(job: Job | str) -> str:
    return job if isinstance(job, str) else job.name


def _levels(factors: Mapping[str, Sequence[Any]] | None) -> dict[str, list[str]]:
    return {name: in_order(map(name_of, levels)) for name, levels in (factors or {}).items()}


def _settings(options: dict[str, Any], window_age: datetime.timedelta | None, **fields: Any) -> Any:
    dataset = dataset_pb2.Dataset(options=model_options(options), **fields)
    if window_age is not None:
        dataset.window_age.FromTimedelta(window_age)
    return dataset


def _joined(replies: Replies, fields: Sequence[str]) -> dict[str, Any]:
    """The replies as one: these arrays with their rows in the samples' order, and the rest."""
    positions, messages = zip(*replies)
    order = np.argsort(np.concatenate(positions))
    arrays = {field: np.concatenate([to_array(getattr(one, field)) for one in messages])[order]
              for field in fields if messages[0].HasField(field)}
    return {"version": messages[0].version, "component_ids": list(messages[0].component_ids),
            **arrays}


def _narrow_or_widened(send: Callable[[bool], Result], *inputs: Input | None) -> Result:
    """Calls send(widen). Narrow designs that are refused may pass as float32: an older server knows
    no narrow type, and an older client's upload, which this one may repeat, had none.
    """
    try:
        return send(False)
    except (InvalidArgument, AlreadyExists):
        if not any(samples and samples.is_narrow for samples in inputs):
            raise
    return send(True)


class Client:
    """Each method is the `mixsense` command of that name.

    Large inputs are split. A call waits and tries again, without doing anything twice, for up to
    `retry_timeout` seconds while the server is overloaded or restarting. Thread-safe.

    Model options are keywords: components, rank (one or a list), family, method, intercept,
    outliers, ridge, seed, threads, max_iterations, joint_rank, component_weights and split_samples.

    Methods that take samples also take the keywords trials, offset (or offsets), counts and gate
    (or gates), each an array or a data frame's columns by name; features, factors, row and col,
    which name columns; and matrix=True, where A is a matrix with holes.
    """

    def __init__(self, server: str | None = None, *, token: str | None = None, tls: bool = False,
                 tls_ca: PathLike | None = None, tls_cert: PathLike | None = None,
                 tls_key: PathLike | None = None, insecure: bool = False,
                 retry_timeout: float = 60, progress: bool | None = None) -> None:
        """What is None comes from the variable that the `mixsense` command reads for it."""
        self.server = _setting(server or None, "MIXSENSE_SERVER") or "127.0.0.1:50051"
        pem_files = (_setting(tls_ca, "MIXSENSE_TLS_CA"),
                     _setting(tls_key, "MIXSENSE_CLIENT_TLS_KEY"),
                     _setting(tls_cert, "MIXSENSE_CLIENT_TLS_CERT"))
        self._connection = Connection(self.server, _default_token() if token is None else token,
                                      tls, pem_files, insecure, retry_timeout)
        self._call = self._connection.call
        self._progress = progress

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def create(self, name: str, shape: tuple[int, int] | None = None, *, kind: str = "dense",
               feature_names: Sequence[str] = (), response_name: str = "", window: int = 0,
               window_age: datetime.timedelta | None = None, refresh: bool = True,
               factors: Mapping[str, Sequence[Any]] | None = None, gate: Sequence[str] = (),
               trials: str = "", offset: str = "", counts: str = "", row: str = "", col: str = "",
               **options: Any) -> Dataset:
        """`kind` is "dense", "rank_one" or "entry". The keywords from `factors` on name columns.

        `factors` maps some of `feature_names` and `gate` to all their levels. `row` and `col` make
        a dataset of named entries, which needs no shape; nor does one with `feature_names`.
        """
        if kind not in KINDS:
            raise InvalidArgument(f"{kind!r} is not a design kind. Use one of {', '.join(KINDS)}.")
        if bool(row) != bool(col):
            raise InvalidArgument("row and col go together. Give both.")
        levels = _levels(factors)
        features = expanded(feature_names, levels)
        rows, cols = as_shape(shape) or (len(features), 1)
        dataset = _settings(
            options, window_age, shape=None if row else {"rows": rows, "cols": cols},
            kind=f"DESIGN_KIND_{'ENTRY' if row else kind.upper()}", feature_names=features,
            response_name=response_name, window=window, refresh=refresh,
            factors=[{"name": factor, "levels": levels[factor]} for factor in levels],
            gate_names=expanded(listed(gate), levels), trials_name=trials, offset_name=offset,
            counts_name=counts, named=bool(row), row_column=row, col_column=col)
        return convert(Dataset, self._call("CreateDataset", dataset_id=name, dataset=dataset))

    def update(self, name: str, *, feature_names: Sequence[str] | None = None,
               response_name: str | None = None, window: int | None = None,
               window_age: datetime.timedelta | None = None, refresh: bool | None = None,
               **options: Any) -> Dataset:
        """Changes what is given. A model option given as None goes back to its default."""
        fields = {"feature_names": feature_names, "response_name": response_name,
                  "window": window, "window_age": window_age, "refresh": refresh}
        paths = [field for field, value in fields.items() if value is not None]
        if options:
            paths.append("options")
            options = (self.describe(name).options or {}) | options
        dataset = _settings(options, window_age, name=_resource(name), feature_names=feature_names,
                            response_name=response_name, window=window, refresh=refresh)
        if not paths:
            return self.describe(name)
        return convert(Dataset, self._call("UpdateDataset", dataset=dataset,
                                           update_mask={"paths": paths}))

    def describe(self, name: str) -> Dataset:
        return convert(Dataset, self._call("GetDataset", name=_resource(name)))

    def list(self) -> Sequence[Dataset]:
        return [convert(Dataset, item)
                for item in self._connection.pages("ListDatasets", "datasets")]

    def delete(self, name: str) -> None:
        self._call("DeleteDataset", name=_resource(name))

    def _expected(self, name: str, to_fit: bool) -> Expected:
        dataset = self._call("GetDataset", name=_resource(name))
        has_shape = dataset.kind == samples_pb2.DESIGN_KIND_ENTRY and not dataset.named
        return Expected(dataset, (dataset.shape.rows, dataset.shape.cols) if has_shape else None,
                        to_fit)

    def _create_for(self, name: str, samples: Input) -> bool:
        """False if another client was first."""
        if samples.dataset.named:
            samples.dataset.ClearField("shape")
        try:
            self._call("CreateDataset", dataset_id=name, dataset=samples.dataset)
        except AlreadyExists:
            return False
        return True

    def ingest(self, name: str, A: Designs | Samples, y: ArrayLike | None = None,
               weights: ArrayLike | None = None, groups: ArrayLike | None = None, *,
               request_id: str | None = None, **keywords: Any) -> Ingestion:
        """Checks all the samples, then stores them. Creates the dataset if there is none.

        A is N x n1 x n2, N x p, RankOne, Entries or a data frame; y, weights and groups may then
        name its columns. A sparse matrix or Samples needs no y. Repeating a call with its
        `request_id` stores nothing twice. Returns how many samples were added.
        """
        def checked(expected: Expected) -> Input:
            samples = read(Given.of(A, y, weights, groups, **keywords), expected)
            if "responses" not in samples.arrays:
                raise InvalidArgument("y is missing. Give it, or matrix=True if A is a matrix "
                                      "with holes.")
            return samples.require_finite()

        try:
            expected = self._expected(name, to_fit=True)
        except NotFound:
            expected = Expected()
        if expected.dataset is None:
            if self._create_for(name, samples := checked(expected)):
                return self._upload(name, samples, request_id)
            expected = self._expected(name, to_fit=True)
        samples = checked(expected)
        if samples.dataset.factors and not expected.dataset.factors:
            raise InvalidArgument(
                f"dataset {name!r} has no names for its features, so it cannot keep the levels of "
                f"{samples.dataset.factors[0].name!r}. Create it with feature_names and factors, "
                "or let ingest create it.")
        return self._upload(name, samples, request_id)

    def _upload(self, name: str, samples: Input, request_id: str | None) -> Ingestion:
        request_id = request_id or uuid.uuid4().hex[:16]
        stored = added = 0
        total = len(samples)
        ranges: list[range] = []

        def requests(widen: bool) -> Iterator[bytes]:
            for part in batches.slices(samples, stored):
                yield batches.ingest_request(samples, _resource(name), f"{request_id}:{part.start}",
                                             part, widen)

        def send(widen: bool) -> None:
            nonlocal stored, added
            while stored < total:
                for reply in self._connection.stream("IngestStream", lambda: requests(widen)):
                    begin, end = reply.samples.begin, reply.samples.end
                    stored += end - begin
                    added += 0 if reply.duplicate else end - begin
                    goes_on = ranges and ranges[-1].stop == begin
                    ranges.append(range(ranges.pop().start if goes_on else begin, end))
                    progress.show(f"Sending {total:,} samples: {100 * stored // total}%")

        try:
            with Progress(self._progress) as progress:
                _narrow_or_widened(send, samples)
        except (Error, KeyboardInterrupt) as error:
            if stored or not isinstance(error, InvalidArgument):
                error.args = (f"{error} The first {stored} of {total} samples are stored. To go on "
                              f"without duplicates, call again with request_id={request_id!r}.",)
            raise
        result = Ingestion(added)
        result.samples, result.request_id = ranges, request_id
        return result

    def retract(self, name: str, samples: range | slice | tuple[int, int] | None = None, *,
                request_id: str | None = None) -> Retraction:
        """Takes samples out for good: those from one number up to another, or a whole upload's."""
        numbers = None
        if isinstance(samples, (range, slice)):
            if samples.step not in (None, 1) or samples.stop is None:
                raise InvalidArgument(f"{samples} is not a run of samples. Give range(begin, end).")
            samples = samples.start or 0, samples.stop
        if samples is not None:
            if np.shape(samples) != (2,) or np.asarray(samples).dtype.kind not in "iu":
                raise InvalidArgument(f"samples is {samples!r}. Give range(begin, end).")
            numbers = {"begin": int(samples[0]), "end": int(samples[1])}
        return convert(Retraction, self._call("RetractSamples", dataset=_resource(name),
                                              samples=numbers, request_id=request_id))

    def export(self, name: str, *, narrow: bool = False) -> Samples:
        """All of a dataset's samples, in memory.

        Designs that were sent as uint8, int8 or float16 come as float32, unless `narrow` is set.
        """
        stored = list(self._batches(name, None, None, narrow))
        if not stored:
            raise FailedPrecondition(f"dataset {name!r} has no samples to export")
        return batches.from_batches(stored, self.describe(name).shape)

    def read_samples(self, name: str, begin: int | None = None,
                     end: int | None = None, *, narrow: bool = False) -> Iterator[Samples]:
        """The samples with these numbers, batch by batch."""
        shape = self.describe(name).shape
        return (batches.from_batches([batch], shape)
                for batch in self._batches(name, begin, end, narrow))

    def _batches(self, name: str, begin: int | None, end: int | None,
                 narrow: bool) -> Iterator[Any]:
        request = service_pb2.ReadSamplesRequest(dataset=_resource(name), begin=begin, end=end,
                                                 narrow=narrow)
        for reply in self._connection.stream("ReadSamples", lambda: request):
            request.begin = reply.samples.end
            yield reply.batch

    def moments(self, name: str, full: bool = False) -> Moments:
        return convert(Moments, self._call("GetMoments", dataset=_resource(name), full=full))

    def refine(self, name: str, **options: Any) -> Estimate:
        """Fits all the samples and waits. The estimate's warnings are issued as FitWarning."""
        job = self.wait(self.start_refine(name, **options))
        if job.state != "SUCCEEDED":
            raise JobFailed(f"{job.name} is {job.state}: {(job.error or {}).get('message')}")
        estimate = self.get(name, job.estimate_version)
        issue_warnings(estimate, stacklevel=2)
        return estimate

    def start_refine(self, name: str, **options: Any) -> Job:
        return convert(Job, self._call("Refine", dataset=_resource(name),
                                       options=model_options(options),
                                       request_id=uuid.uuid4().hex))

    def job(self, job: Job | str) -> Job:
        """The job as it is now."""
        return convert(Job, self._call("GetJob", name=_job_name(job)))

    def jobs(self, name: str = "-") -> Sequence[Job]:
        return [convert(Job, item)
                for item in self._connection.pages("ListJobs", "jobs", parent=_resource(name))]

    def wait(self, job: Job | str) -> Job:
        """The job once it is done, whether it succeeded or not."""
        with Progress(self._progress) as progress:
            while True:
                state = self._call("WaitJob", name=_job_name(job), timeout=JOB_POLL)
                if state.done:
                    return convert(Job, state)
                progress.show(f"Fitting: {state.stage or 'queued'}, step {state.iteration}")

    def cancel(self, job: Job | str) -> Job:
        return self.wait(self._call("CancelJob", name=_job_name(job)).name)

    def get(self, name: str, version: int = 0) -> Estimate:
        """A version of the estimate; 0 is the newest."""
        reply = self._call("GetEstimate", dataset=_resource(name), version=version)
        return convert(Estimate, reply.estimate)

    def get_if_newer(self, name: str, version: int | Estimate,
                     dataset_uid: str = "") -> Estimate | None:
        """Given the last estimate, or its `dataset_uid`, it also notices a dataset made again."""
        if isinstance(version, Estimate):
            return self.get_if_newer(name, version.version, version.dataset_uid)
        reply = self._call("GetEstimate", dataset=_resource(name), newer_than=version,
                           dataset_uid=dataset_uid)
        return convert(Estimate, reply.estimate) if reply.HasField("estimate") else None

    def history(self, name: str) -> Sequence[Estimate]:
        """The versions that the server keeps, newest first and without their matrices."""
        return [convert(Estimate, item) for item in
                self._connection.pages("ListEstimates", "estimates", parent=_resource(name))]

    def watch(self, name: str, newer_than: int = 0, dataset_uid: str = "") -> Iterator[Estimate]:
        """The newest estimate, then each later one, without end and across restarts."""
        uid = self.describe(name).uid
        request = service_pb2.WatchEstimatesRequest(dataset=_resource(name), newer_than=newer_than,
                                                    dataset_uid=dataset_uid or uid)
        while True:
            for estimate in self._connection.stream("WatchEstimates", lambda: request, True):
                request.newer_than, request.dataset_uid = estimate.version, estimate.dataset_uid
                yield convert(Estimate, estimate)

    def predict(self, name: str, A: Designs, version: int = 0, *, groups: ArrayLike | None = None,
                known: Samples | None = None, **keywords: Any) -> Prediction:
        """`known` samples, with responses and groups, choose the component of their groups."""
        samples, members = read_to_predict(Given.of(A, None, None, groups, **keywords), known,
                                           self._expected(name, to_fit=False))
        replies = self._apply("Predict", name, version, samples, members)
        unseen = np.concatenate([part[list(reply.unseen)] for part, reply in replies])
        return Prediction(**_joined(replies, ["mean", "by_component", "sd"]),
                          unseen=np.sort(unseen))._filling(samples.table)

    def classify(self, name: str, A: Designs, y: ArrayLike | None = None, version: int = 0, *,
                 groups: ArrayLike | None = None, **keywords: Any) -> Classification:
        """Tells which component each sample came from."""
        samples = read(Given.of(A, y, None, groups, **keywords), self._expected(name, to_fit=False))
        return Classification(**_joined(self._apply("Classify", name, version, samples),
                                        ["responsibilities", "log_likelihoods"]))

    def _apply(self, rpc: str, name: str, version: int, samples: Input,
               known: Input | None = None) -> Replies:
        for checked in filter(None, [samples, known]):
            checked.require_finite()

        def ask(widen: bool) -> Replies:
            replies: list[tuple[Any, Any]] = []
            for part, members in batches.parts(samples, known, cut_groups=rpc == "Predict"):
                sent = {"batch": batches.to_batch(samples, part, widen)}
                if known and len(members):
                    sent["known"] = batches.to_batch(known, members, widen)
                replies.append((part, self._call(
                    rpc, dataset=_resource(name),
                    version=replies[0][1].version if replies else version, **sent)))
            return replies

        return _narrow_or_widened(ask, samples, known)

    def backup(self, name: str) -> Backup:
        """Copies every dataset into the folder `name` under the server's --backup-dir."""
        return convert(Backup, self._call("Backup", backup_id=name))
