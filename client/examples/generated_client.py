"""A client from the protos alone, with gRPC's default options: generated_client.py SERVER FOLDER"""

import sys

import grpc
import numpy as np
from mixsense.v1 import samples_pb2, service_pb2, service_pb2_grpc


def to_array(values: np.ndarray) -> samples_pb2.Array:
    return samples_pb2.Array(type=samples_pb2.SCALAR_TYPE_FLOAT64, shape=values.shape,
                             data=values.astype("<f8").tobytes())


def from_array(array: samples_pb2.Array) -> np.ndarray:
    return np.frombuffer(array.data, "<f8").reshape(array.shape)


server, folder = sys.argv[1:]
A, y = np.load(f"{folder}/A.npy"), np.load(f"{folder}/y.npy")
stub = service_pb2_grpc.MixsenseStub(grpc.insecure_channel(server))

name = stub.CreateDataset(service_pb2.CreateDatasetRequest(
    dataset_id="generated", dataset={"shape": {"rows": A.shape[1], "cols": A.shape[2]}})).name
for begin in range(0, len(y), 500):
    batch = {"designs": to_array(A[begin:begin + 500]), "responses": to_array(y[begin:begin + 500])}
    stub.Ingest(service_pb2.IngestRequest(dataset=name, batch=batch, request_id=str(begin)))

job = stub.Refine(service_pb2.RefineRequest(dataset=name))
stub.WaitJob(service_pb2.WaitJobRequest(name=job.name))
estimate = stub.GetEstimate(service_pb2.GetEstimateRequest(dataset=name)).estimate
np.save("components.npy", [from_array(c.left) @ from_array(c.right).T for c in estimate.components])
