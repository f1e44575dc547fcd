"""The programs that a service lives among: grpcurl, Go, nginx and a name server."""

import base64
import json
import os
import shutil
import socket
import struct
import subprocess
import sys
import threading
import time

import pytest

import mixsense
from command_line import ROOT, Mixsense
from proxy import free_address, nginx
from raw_client import Planted, RawClient, wait_for
from server_process import Server

TOKEN = "the-token-of-this-test"


def need(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed")


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_grpcurl_describes_and_calls_everything_by_reflection(tmp_path):
    need("grpcurl")
    with Server(tmp_path / "store", environment={"MIXSENSE_TOKENS": TOKEN}) as server:
        def grpcurl(*words, data=None):
            return output("grpcurl", "-plaintext", "-H", f"authorization: Bearer {TOKEN}",
                          *(["-d", json.dumps(data)] if data else []), server.address, *words)

        services = grpcurl("list").split()
        assert services == ["grpc.health.v1.Health", "grpc.reflection.v1.ServerReflection",
                            "grpc.reflection.v1alpha.ServerReflection", "mixsense.v1.Mixsense"]
        assert grpcurl("describe").count(" is a service:") == 4
        assert "mixsense.v1.Mixsense.RetractSamples" in grpcurl("list", "mixsense.v1.Mixsense")
        for symbol in ("mixsense.v1.Mixsense.Ingest", "mixsense.v1.Dataset.window_age",
                       "mixsense.v1.Family", "google.protobuf.Duration"):
            assert symbol in grpcurl("describe", symbol)
        assert json.loads(grpcurl("grpc.health.v1.Health/Check")) == {"status": "SERVING"}
        for reflection in services[1:3]:
            assert "Mixsense" in grpcurl(f"{reflection}/ServerReflectionInfo",
                                         data={"list_services": ""})

        grpcurl("mixsense.v1.Mixsense/CreateDataset", data={"dataset_id": "d", "dataset": {
            "shape": {"rows": 1, "cols": 1}, "windowAge": "3600s"}})
        one = {"type": "SCALAR_TYPE_FLOAT64",
               "data": base64.b64encode(struct.pack("<d", 1)).decode()}
        stored = grpcurl("mixsense.v1.Mixsense/IngestStream", data={
            "dataset": "datasets/d",
            "batch": {"designs": {"shape": [1, 1], **one}, "responses": {"shape": [1], **one}}})
        assert json.loads(stored) == {"samples": {"end": "1"}}


GO_CLIENT = """package main

import (
    "context"
    "fmt"
    "os"

    "google.golang.org/grpc"
    "google.golang.org/grpc/encoding/gzip"
    pb "mixsense/v1"
)

func main() {
    connection, _ := grpc.Dial(os.Args[1], grpc.WithInsecure())
    request := &pb.CreateDatasetRequest{
        DatasetId: "go", Dataset: &pb.Dataset{Shape: &pb.Shape{Rows: 2, Cols: 3}}}
    dataset, err := pb.NewMixsenseClient(connection).CreateDataset(
        context.Background(), request, grpc.UseCompressor(gzip.Name))
    fmt.Println(dataset.GetName(), err)
}
"""


def test_go_stubs_compile_and_call_with_gzip(server, tmp_path):
    need("go", "protoc-gen-go", "protoc-gen-go-grpc")
    sources = tmp_path / "src"
    (sources / "client").mkdir(parents=True)
    (sources / "client/main.go").write_text(GO_CLIENT)
    output("protoc", f"-I{ROOT}/proto", f"--go_out={sources}", f"--go-grpc_out={sources}",
           f"--java_out={sources}", *ROOT.glob("proto/mixsense/v1/*.proto"))
    assert (sources / "mixsense/v1/Estimate.java").exists()
    offline = dict(GO111MODULE="off", GOPATH=f"{tmp_path}:/usr/share/gocode", CGO_ENABLED="0")
    assert output("go", "run", "client", server.address,
                  env=os.environ | offline) == "datasets/go <nil>\n"


def test_watches_ride_out_a_proxys_resets(server, tmp_path):
    direct, planted = RawClient(server), Planted((4, 4), components=1, rank=1, noise=0.01)

    def resets():
        return (tmp_path / "nginx.log").read_text().count("timed out")

    direct.create("d", planted.shape)
    direct.ingest("d", *planted.draw(500))
    version, proxy = direct.refine("d", components=1).version, free_address()
    impatient = (f"server {{ listen {proxy} http2; grpc_read_timeout 1s;"
                 f" location / {{ grpc_pass grpc://{server.address}; }} }}")
    with nginx(tmp_path, impatient, proxy), mixsense.Client(proxy) as client:
        command = Mixsense(tmp_path, MIXSENSE_SERVER=proxy).start("watch", "d", "--json")
        seen = []

        def watch():
            for estimate in client.watch("d"):
                seen.append(estimate.version)
                if len(seen) == 2:
                    return

        try:
            watcher = threading.Thread(target=watch, daemon=True)
            watcher.start()
            assert json.loads(command.stdout.readline())["version"] == version
            wait_for(lambda: resets() >= 4, 30)
            direct.refine("d", components=1)
            assert json.loads(command.stdout.readline())["version"] == version + 1
            watcher.join(30)
            assert seen == [version, version + 1]
        finally:
            command.kill()


def test_the_servers_own_internal_error_is_not_taken_for_a_reset(tmp_path, planted):
    with Server(tmp_path / "store", program="faulty-server",
                environment={"FAULT_SWITCHES": str(tmp_path)}) as server:
        command = Mixsense(tmp_path, MIXSENSE_SERVER=server.address)
        command("create", "d", "--shape", "20x20")
        (tmp_path / "failing_sync").touch()
        assert "waiting" not in command("ingest", "d", planted, status=1).stderr
        with mixsense.Client(server.address) as client, pytest.raises(mixsense.Error) as raised:
            client.ingest("d", *Planted((20, 20), 1).draw(1))
        assert raised.value.code == "INTERNAL"
        (tmp_path / "failing_sync").unlink()


def in_a_network_of_its_own(function, folder):
    """Runs a function of this file where only loopback exists, and NameServer answers."""
    private = ["unshare", "--net", "--mount"]
    need("unshare", "ip")
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("it needs namespaces, for a name server of its own")
    (folder / "resolv.conf").write_text("nameserver 127.0.0.1\n")
    output(*private, "sh", "-ec",
           'ip link set lo up; mount --bind resolv.conf /etc/resolv.conf; "$@"',
           "sh", sys.executable, __file__, function.__name__, cwd=folder,
           env=os.environ | {"PYTHONPATH": f"{ROOT}/tests:{ROOT}/client/python", "no_proxy": "*"})


class NameServer:
    """Gives `address` for every name, or says that there is no such name."""

    def __init__(self, address):
        self.address = address
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 53))
        threading.Thread(target=self.serve, daemon=True).start()

    def serve(self):
        while True:
            query, asker = self.socket.recvfrom(512)
            question, address = query[12:query.index(0, 12) + 5], self.address
            answers = [] if not address or question[-4:-2] != b"\0\1" else [
                struct.pack(">HHHIH", 0xc00c, 1, 1, 0, 4) + socket.inet_aton(address)]
            head = struct.pack(">5H", 0x8180 if address else 0x8183, 1, len(answers), 0, 0)
            self.socket.sendto(b"".join([query[:2], head, question, *answers]), asker)


def mistype_a_host():
    NameServer(None)
    assert "no server answers" in Mixsense(".").refusal("list", "--server", "typo.test:1", status=1)
    # It would wait for an hour if it took the failure for a restart.
    with pytest.raises(mixsense.Unavailable, match="no server answers"):
        mixsense.Client("typo.test:1", retry_timeout=3600).list()


def move_the_server():
    names, server = NameServer("127.0.0.2"), Server("store")
    server.address = "127.0.0.2:50051"
    # Both give up before gRPC would by itself look the name up again, after 30 s.
    with server, mixsense.Client("pod.test:50051", retry_timeout=15) as client:
        client.ingest("d", *Planted((4, 4), components=1, noise=0.01).draw(500))
        client.update("d", refresh=False)
        version = client.refine("d").version
        watch = Mixsense(".", MIXSENSE_SERVER="pod.test:50051").start("watch", "d", "--json")
        try:
            assert json.loads(watch.stdout.readline())["version"] == version
            names.address = None
            server.stop()
            time.sleep(1.5)
            server.address = "127.0.0.3:50051"
            server.start()
            names.address = "127.0.0.3"
            threading.Timer(15, watch.kill).start()
            assert client.refine("d").version == version + 1
            assert json.loads(watch.stdout.readline())["version"] == version + 1
        finally:
            watch.kill()


@pytest.mark.parametrize("function", [mistype_a_host, move_the_server])
def test_clients_follow_a_name(function, tmp_path):
    in_a_network_of_its_own(function, tmp_path)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
    os._exit(0)
