"""The client of a mixsense server."""

import contextlib
import datetime
import numbers
import os
import uuid
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .batches import Input, check_known, from_batches
from .connection import Connection, PathLike
from .designs import Designs
from .errors import (AlreadyExists, Error, FailedPrecondition, FitWarning, InvalidArgument,
                     JobFailed, NotFound)
from .progress import Progress
from .results import (Backup, Classification, Dataset, Estimate, Job, Moments, Prediction, Samples,
                      convert, to_array)
from .v1 import dataset_pb2, estimate_pb2, service_pb2

KINDS = ("dense", "rank_one", "entry")
JOB_POLL = {"nanos": 200_000_000}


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


def _expected(dataset: Dataset) -> dict[str, Any]:
    return {"expected_features": dataset.feature_names,
            "expected_shape": dataset.shape if dataset.kind == "entry" else None}


def _model_options(options: dict[str, Any]) -> Any:
    fields = {name: value for name, value in options.items() if value is not None}
    if isinstance(fields.get("rank"), numbers.Number):
        fields["rank"] = [fields["rank"]]
    for name, prefix in [("method", "METHOD_"), ("outliers", "OUTLIER_MODE_")]:
        if name in fields:
            fields[name] = prefix + str(fields[name]).upper()
    try:
        return estimate_pb2.ModelOptions(**fields)
    except (TypeError, ValueError) as error:
        raise InvalidArgument(f"bad model options {options}: {error}") from None


def _settings(options: dict[str, Any], window_age: datetime.timedelta | None, **fields: Any) -> Any:
    dataset = dataset_pb2.Dataset(options=_model_options(options), **fields)
    if window_age is not None:
        dataset.window_age.FromTimedelta(window_age)
    return dataset


class Client:
    """Each method is the `mixsense` command of that name.

    Large inputs are split. A call waits and tries again, without doing anything twice, for up to
    `retry_timeout` seconds while the server is overloaded or restarting. Thread-safe.

    Model options are keywords: components, rank (one or a list), method, intercept, outliers,
    ridge, seed, threads, max_iterations, joint_rank, component_weights and split_samples.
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
        self._connection.channel.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def create(self, name: str, shape: tuple[int, int], *, kind: str = "dense",
               feature_names: Sequence[str] = (), response_name: str = "", window: int = 0,
               window_age: datetime.timedelta | None = None, refresh: bool = True,
               **options: Any) -> Dataset:
        """`kind` is "dense", "rank_one" or "entry"."""
        if kind not in KINDS:
            raise InvalidArgument(f"{kind!r} is not a design kind. Use one of {', '.join(KINDS)}.")
        dataset = _settings(options, window_age, shape={"rows": shape[0], "cols": shape[1]},
                            kind=f"DESIGN_KIND_{kind.upper()}",
                            feature_names=feature_names, response_name=response_name,
                            window=window, refresh=refresh)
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

    def ingest(self, name: str, A: Designs, y: ArrayLike, weights: ArrayLike | None = None,
               groups: ArrayLike | None = None, *, request_id: str | None = None) -> int:
        """Checks all the samples, then stores them. Creates the dataset if there is none.

        A is N x n1 x n2, N x p, RankOne, Entries or a data frame; y, weights and groups may then
        name its columns. Repeating a call with its `request_id` stores nothing twice. Returns how
        many samples were added.
        """
        try:
            samples = Input.check(A, y, weights, groups, **_expected(self.describe(name)))
        except NotFound:
            samples = Input.check(A, y, weights, groups)
            with contextlib.suppress(AlreadyExists):
                self.create(name, samples.shape, kind=samples.kind,
                            feature_names=samples.feature_names,
                            response_name=samples.response_name)
        return self._upload(name, samples, request_id or uuid.uuid4().hex[:16])

    def _upload(self, name: str, samples: Input, request_id: str) -> int:
        stored = added = 0
        total = len(samples)

        def requests() -> Iterator[bytes]:
            return (samples.ingest_request(_resource(name), f"{request_id}:{part.start}", part)
                    for part in samples.slices(stored))

        try:
            with Progress(self._progress) as progress:
                while stored < total:
                    for reply in self._connection.stream("IngestStream", requests):
                        count = reply.samples.end - reply.samples.begin
                        stored += count
                        added += 0 if reply.duplicate else count
                        progress.show(f"Sending {total:,} samples: {100 * stored // total}%")
        except (Error, KeyboardInterrupt) as error:
            if stored or not isinstance(error, InvalidArgument):
                error.args = (f"{error} The first {stored} of {total} samples are stored. To go on "
                              f"without duplicates, call again with request_id={request_id!r}.",)
            raise
        return added

    def export(self, name: str) -> Samples:
        """All of a dataset's samples, in memory."""
        batches = list(self._batches(name, None, None))
        if not batches:
            raise FailedPrecondition(f"dataset {name!r} has no samples to export")
        return from_batches(batches, self.describe(name).shape)

    def read_samples(self, name: str, begin: int | None = None,
                     end: int | None = None) -> Iterator[Samples]:
        """The samples with these numbers, batch by batch."""
        shape = self.describe(name).shape
        return (from_batches([batch], shape) for batch in self._batches(name, begin, end))

    def _batches(self, name: str, begin: int | None, end: int | None) -> Iterator[Any]:
        request = service_pb2.ReadSamplesRequest(dataset=_resource(name), begin=begin, end=end)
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
        for warning in estimate.warnings:
            warnings.warn(warning, FitWarning, stacklevel=2)
        return estimate

    def start_refine(self, name: str, **options: Any) -> Job:
        return convert(Job, self._call("Refine", dataset=_resource(name),
                                       options=_model_options(options),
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

    def get_if_newer(self, name: str, version: int) -> Estimate | None:
        reply = self._call("GetEstimate", dataset=_resource(name), newer_than=version)
        return convert(Estimate, reply.estimate) if reply.HasField("estimate") else None

    def history(self, name: str) -> Sequence[Estimate]:
        """The versions that the server keeps, newest first and without their matrices."""
        return [convert(Estimate, item) for item in
                self._connection.pages("ListEstimates", "estimates", parent=_resource(name))]

    def watch(self, name: str, newer_than: int = 0) -> Iterator[Estimate]:
        """The newest estimate, then each later one, without end and across restarts."""
        self.describe(name)
        request = service_pb2.WatchEstimatesRequest(dataset=_resource(name), newer_than=newer_than)
        while True:
            for estimate in self._connection.stream("WatchEstimates", lambda: request, True):
                request.newer_than = estimate.version
                yield convert(Estimate, estimate)

    def predict(self, name: str, A: Designs, version: int = 0, *, groups: ArrayLike | None = None,
                known: Samples | None = None) -> Prediction:
        """`known` samples, with responses and groups, choose the component of their groups."""
        expected = _expected(self.describe(name))
        samples = Input.check(A, None, None, groups, **expected)
        return Prediction(**self._apply("Predict", name, version, ["mean", "by_component"],
                                        samples, check_known(known, samples, **expected)))

    def classify(self, name: str, A: Designs, y: ArrayLike, version: int = 0, *,
                 groups: ArrayLike | None = None) -> Classification:
        """Tells which component each sample came from."""
        samples = Input.check(A, y, None, groups, **_expected(self.describe(name)))
        return Classification(**self._apply("Classify", name, version,
                                            ["responsibilities", "log_likelihoods"], samples))

    def _apply(self, rpc: str, name: str, version: int, fields: Sequence[str], samples: Input,
               known: Input | None = None) -> dict[str, Any]:
        """The replies as one: these arrays with their rows in the samples' order, and the rest."""
        replies, positions = [], []
        for part, members in samples.parts(known, cut_groups=rpc == "Predict"):
            more = {"known": known.batch(members)} if known and len(members) else {}
            replies.append(self._call(rpc, dataset=_resource(name), batch=samples.batch(part),
                                      version=version, **more))
            positions.append(part)
            version = replies[0].version
        order = np.argsort(np.concatenate(positions))
        arrays = {field: np.concatenate([to_array(getattr(one, field)) for one in replies])[order]
                  for field in fields}
        return {"version": version, "component_ids": list(replies[0].component_ids), **arrays}

    def backup(self, name: str) -> Backup:
        """Copies every dataset into the folder `name` under the server's --backup-dir."""
        return convert(Backup, self._call("Backup", backup_id=name))
