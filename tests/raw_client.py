"""The generated stub with NumPy at its ends: it neither splits, checks nor retries."""

import contextlib
import itertools
import time

import grpc
import numpy as np
from mixsense.v1 import dataset_pb2, estimate_pb2, samples_pb2, service_pb2, service_pb2_grpc

Code = grpc.StatusCode
CONVERGED = estimate_pb2.ESTIMATE_STATUS_CONVERGED
PROVISIONAL = estimate_pb2.ESTIMATE_STATUS_PROVISIONAL
TYPES = {samples_pb2.SCALAR_TYPE_FLOAT32: np.float32, samples_pb2.SCALAR_TYPE_FLOAT64: np.float64,
         samples_pb2.SCALAR_TYPE_INT64: np.int64, samples_pb2.SCALAR_TYPE_UINT8: np.uint8,
         samples_pb2.SCALAR_TYPE_INT8: np.int8, samples_pb2.SCALAR_TYPE_FLOAT16: np.float16}
# Each client has a connection of its own.
CHANNEL_OPTIONS = [("grpc.use_local_subchannel_pool", 1), ("grpc.enable_http_proxy", 0)]


def to_array(values):
    kind = next(kind for kind, dtype in TYPES.items() if values.dtype == dtype)
    return samples_pb2.Array(type=kind, shape=values.shape, data=values.tobytes())


def from_array(array):
    return np.frombuffer(array.data, TYPES[array.type]).reshape(array.shape)


def to_batch(designs, responses=None, weights=None, groups=None):
    """`designs` is an array, or a dictionary of the arrays of another kind."""
    arrays = dict(designs if isinstance(designs, dict) else dict(designs=designs),
                  responses=responses, weights=weights, groups=groups)
    return samples_pb2.Batch(**{name: to_array(values) for name, values in arrays.items()
                                if values is not None})


def ingest_request(name, *arrays, request_id=""):
    return service_pb2.IngestRequest(dataset=f"datasets/{name}", batch=to_batch(*arrays),
                                     request_id=request_id)


def matrices(estimate):
    """Each component's matrix, by id."""
    return {c.id: from_array(c.left) @ from_array(c.right).T for c in estimate.components}


def nearest(estimate, truths):
    """For each true matrix, the id of the nearest component, and its relative error."""
    found = matrices(estimate)
    errors = [{key: np.linalg.norm(matrix - truth) / np.linalg.norm(truth)
               for key, matrix in found.items()} for truth in truths]
    return [min(row, key=row.get) for row in errors], [min(row.values()) for row in errors]


def wait_for(condition, seconds=120):
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


@contextlib.contextmanager
def refused(code, *words):
    """Requires the call to fail with this code, and one line that holds all these words."""
    try:
        yield
    except grpc.RpcError as error:
        assert error.code() == code, (error.code(), error.details())
        assert all(word in error.details() for word in words), error.details()
        assert "\n" not in error.details()
    else:
        raise AssertionError(f"the call succeeded instead of failing with {code}")


class Planted:
    """An endless stream from matrices with unit singular values."""

    def __init__(self, shape, components, rank=2, noise=0.0, seed=0):
        self.random = np.random.default_rng(seed)
        self.shape, self.rank, self.noise = shape, rank, noise
        self.truths = [self.new_matrix() for _ in range(components)]

    def new_matrix(self):
        left, right = (np.linalg.qr(self.random.normal(size=(side, self.rank)))[0]
                       for side in self.shape)
        return left @ right.T

    def draw(self, count):
        """Designs and responses; `labels` then holds their components."""
        designs = self.random.standard_normal((count, *self.shape), np.float32)
        self.labels = self.random.integers(len(self.truths), size=count)
        exact = np.einsum("nij,kij->nk", designs, self.truths)[np.arange(count), self.labels]
        return designs, exact + self.noise * self.random.normal(size=count)


class RawClient:
    """`client.GetJob(name=...)` makes the request and calls the method."""

    def __init__(self, server, credentials=None, token=None, options=()):
        options = [*CHANNEL_OPTIONS, *options]
        self._connect = lambda: (grpc.secure_channel(server.address, credentials, options)
                                 if credentials else grpc.insecure_channel(server.address, options))
        self.server, self._process = server, None
        self.call_options = dict(timeout=600,
                                 metadata=[("authorization", f"Bearer {token}")] if token else [])

    @property
    def channel(self):
        """A new one after each restart of the server, so that no call meets a dead connection."""
        if self._process is not self.server.process:
            self._channel, self._process = self._connect(), self.server.process
            self._stub = service_pb2_grpc.MixsenseStub(self._channel)
        return self._channel

    @property
    def stub(self):
        return self.channel and self._stub

    def __getattr__(self, method):
        def call(request=None, **fields):
            if request is None:
                request = getattr(service_pb2, f"{method}Request")(**fields)
            return getattr(self.stub, method)(request, **self.call_options)
        return call

    def create(self, name, shape, refresh=False, **settings):
        dataset = dataset_pb2.Dataset(shape=dict(rows=shape[0], cols=shape[1]), refresh=refresh,
                                      **settings)
        return self.CreateDataset(dataset_id=name, dataset=dataset)

    def describe(self, name):
        return self.GetDataset(name=f"datasets/{name}")

    def update(self, name, **settings):
        return self.UpdateDataset(dataset=dict(name=f"datasets/{name}", **settings),
                                  update_mask=dict(paths=list(settings)))

    def ingest(self, name, *arrays, request_id=""):
        return self.Ingest(ingest_request(name, *arrays, request_id=request_id))

    def retract(self, name, begin, end):
        return self.RetractSamples(dataset=f"datasets/{name}", samples=dict(begin=begin, end=end))

    def read(self, name, **fields):
        """The first sample's number, the designs and the responses."""
        replies = list(self.ReadSamples(dataset=f"datasets/{name}", **fields))
        if not replies:
            return None, np.empty(0), np.empty(0)
        assert all(a.samples.end == b.samples.begin for a, b in itertools.pairwise(replies))
        return (replies[0].samples.begin,
                np.concatenate([from_array(reply.batch.designs) for reply in replies]),
                np.concatenate([from_array(reply.batch.responses) for reply in replies]))

    def moments(self, name):
        return self.GetMoments(dataset=f"datasets/{name}", full=True)

    def estimate(self, name, **fields):
        return self.GetEstimate(dataset=f"datasets/{name}", **fields).estimate

    def start_refine(self, name, **options):
        return self.Refine(dataset=f"datasets/{name}", options=options)

    def refine(self, name, **options):
        job = self.WaitJob(name=self.start_refine(name, **options).name)
        assert job.state == dataset_pb2.JOB_STATE_SUCCEEDED, job
        return self.estimate(name, version=job.estimate_version)

    def caught_up(self, name, status=CONVERGED, seconds=120):
        """Waits for an estimate of this status that covers every sample."""
        def current():
            estimate = self.describe(name).estimate_version and self.estimate(name)
            if estimate and estimate.status == status and not estimate.samples_behind:
                return estimate
        return wait_for(current, seconds)
