"""Tokens that are limited to some datasets, and secrets that change under a running server."""

import queue
import shutil
import signal
import ssl

import grpc
import pytest
from mixsense.v1 import service_pb2

from http_client import HTTP, get, get_json
from raw_client import Code, RawClient, ingest_request, refused, wait_for
from server_process import Certificates, Server, run_server

ADMIN, LAB, OLD, NEW = (letter * 32 for letter in "alon")
METHODS = service_pb2.DESCRIPTOR.services_by_name["Mixsense"].methods
OURS, THEIRS = ["lab-1", "lab-2", "x.lab"], ["a", "b", "lab", "m1", "m2", "z"]


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def server(tmp_path, planted):
    """Each dataset has samples and a job."""
    with Server(tmp_path / "data", *HTTP, "--backup-dir", tmp_path / "backups", environment={
            "MIXSENSE_TOKENS": f"{ADMIN}\n{LAB} lab-", "MIXSENSE_READ_TOKENS": f"{LAB}\tx."}) as up:
        admin = RawClient(up, token=ADMIN)
        up.jobs = {}
        for name in sorted(OURS + THEIRS):
            admin.create(name, planted.shape)
            admin.ingest(name, *planted.draw(200))
            job = admin.start_refine(name, components=2, rank=[1])
            up.jobs[name] = admin.WaitJob(name=job.name)
        yield up


def code_for(client, method, dataset, job):
    """Of a request whose every field that names something names this dataset."""
    request = getattr(service_pb2, method.input_type.name)()
    for field in method.input_type.fields:
        if field.name == "dataset" and field.message_type:
            request.dataset.name = f"datasets/{dataset}"
        elif field.name in ("dataset", "parent", "name"):
            names_job = field.name == "name" and "Job" in method.name
            setattr(request, field.name, job if names_job else f"datasets/{dataset}")
        elif field.name in ("dataset_id", "backup_id"):
            setattr(request, field.name, dataset)
    call = client.channel.stream_stream(f"/mixsense.v1.Mixsense/{method.name}")(
        iter([request.SerializeToString()]), **client.call_options)
    try:
        next(call)
    except grpc.RpcError as error:
        return error.code()
    return Code.OK


def test_a_limited_token_reaches_only_its_datasets_on_every_method(server):
    lab = RawClient(server, token=LAB)

    def denied(dataset, job):
        return {method.name for method in sorted(METHODS, key=lambda m: m.name == "DeleteDataset")
                if code_for(lab, method, dataset, job) == Code.PERMISSION_DENIED}

    everything = {method.name for method in METHODS} - {"ListDatasets"}
    assert denied("lab", server.jobs["lab"].name) == everything
    assert denied("absent", "datasets/absent/jobs/1") == everything
    assert denied("lab-1", server.jobs["lab-1"].name) == {"Backup"}
    only_read = denied("x.lab", server.jobs["x.lab"].name)
    assert {"Ingest", "RetractSamples"} <= only_read and "GetEstimate" not in only_read

    number = {name: job.name.split("/")[-1] for name, job in server.jobs.items()}
    assert lab.GetJob(name=f"datasets/-/jobs/{number['lab-2']}").done
    for dataset in ("-", "lab-2"):
        for call in (lab.GetJob, lab.WaitJob, lab.CancelJob):
            with refused(Code.NOT_FOUND):
                call(name=f"datasets/{dataset}/jobs/{number['z']}")


def test_a_stream_cannot_turn_to_another_dataset(server, planted):
    replies = RawClient(server, token=LAB).IngestStream(
        ingest_request(name, *planted.draw(1)) for name in ("lab-1", "z"))
    assert next(replies).samples.end == 201
    with refused(Code.PERMISSION_DENIED, '"lab-"'):
        next(replies)
    assert RawClient(server, token=ADMIN).describe("z").sample_count == 200


def test_lists_pages_and_metrics_show_a_limited_token_only_its_own(server):
    lab = RawClient(server, token=LAB)
    for size in (0, 1, 2):
        for method, items, fields, order in [(lab.ListDatasets, "datasets", {}, OURS),
                                             (lab.ListJobs, "jobs", {"parent": "datasets/-"},
                                              OURS[::-1])]:
            pages = [method(page_size=size, **fields)]
            while pages[-1].next_page_token:
                assert len(getattr(pages[-1], items)) == size
                assert pages[-1].next_page_token not in THEIRS
                pages.append(method(page_size=size, page_token=pages[-1].next_page_token, **fields))
            listed = [one.name for page in pages for one in getattr(page, items)]
            assert [name.split("/")[1] for name in listed] == order

    for path in ("datasets", "overview", "jobs"):
        listed = get_json(server, f"/v1/{path}", bearer(LAB))
        assert sorted(one["name"].split("/")[1] for one in listed) == OURS
    for form in ("", "/estimate", "/estimates", "/factors", "/picture", "/estimate?wait=1"):
        assert [get(server, f"/v1/datasets/{name}{form}", bearer(LAB)).status
                for name in ("lab-1", "z", "absent")] == [200, 403, 403]
    metrics = get(server, "/metrics", bearer(LAB)).text
    assert [name for name in OURS + THEIRS if f'dataset="{name}"' in metrics] == OURS
    assert 'mixsense_jobs{state="SUCCEEDED"} 3\n' in metrics and "calls_total" not in metrics


def test_a_prefix_that_can_match_nothing_is_refused(tmp_path):
    result = run_server("--data-dir", tmp_path, "--listen", "127.0.0.1:0",
                        MIXSENSE_TOKENS=f"{LAB} lab-*")
    assert result.returncode == 2 and "line 1: word 2" in result.stderr and LAB not in result.stderr


def test_secrets_are_replaced_under_open_streams_and_bad_ones_are_not(tmp_path, planted):
    live, renewed = Certificates(tmp_path / "live"), Certificates(tmp_path / "renewed")
    first = shutil.copy(live.ca, tmp_path / "first.pem")
    tokens = tmp_path / "tokens"
    tokens.write_text(OLD)
    with Server(tmp_path / "data", *HTTP, *live.server_flags, "--token-file", tokens) as server:
        def connect(authority, token):
            return RawClient(server, grpc.ssl_channel_credentials(authority.read_bytes()), token)

        def expect_in_force(authority, token):
            assert connect(authority, token).describe("d")
            tls = ssl.create_default_context(cafile=authority)
            assert get(server, "/v1/datasets/d", bearer(token), tls).status == 200

        def hang_up(*logged):
            offset = len(server.log())
            server.process.send_signal(signal.SIGHUP)
            wait_for(lambda: all(words in server.log(offset) for words in logged), 20)

        client, requests = connect(first, OLD), queue.Queue()
        client.create("d", planted.shape)
        watch = client.WatchEstimates(dataset="datasets/d")
        stream = client.IngestStream(iter(requests.get, None))
        requests.put(ingest_request("d", *planted.draw(1)))
        next(stream)

        tokens.write_text("short")
        shutil.copy(renewed.server_cert, live.server_cert)
        hang_up("kept the old tokens", "kept the old certificates: --tls-key is not the key")
        expect_in_force(first, OLD)
        tokens.unlink()
        hang_up("kept the old tokens: cannot read")
        expect_in_force(first, OLD)

        shutil.copy(renewed.server_key, live.server_key)
        hang_up("reloaded the certificates")
        expect_in_force(renewed.ca, OLD)
        with refused(Code.UNAVAILABLE):
            connect(first, OLD).describe("d")
        tokens.write_text(NEW)  # With no signal, as in a mounted Kubernetes secret.
        wait_for(lambda: "reloaded the tokens" in server.log(), 20)
        expect_in_force(renewed.ca, NEW)
        with refused(Code.UNAUTHENTICATED):
            client.describe("d")

        requests.put(ingest_request("d", *planted.draw(2000)))
        assert next(stream).samples.end == 2001 and next(watch).version >= 1
        requests.put(None)


def test_the_authority_for_clients_is_replaced_too(tmp_path):
    ours, other = Certificates(tmp_path / "ours"), Certificates(tmp_path / "other")
    authority = shutil.copy(ours.ca, tmp_path / "clients.pem")
    with Server(tmp_path / "data", *ours.server_flags, "--tls-client-ca", authority) as server:
        def showing(keys):
            return RawClient(server, grpc.ssl_channel_credentials(
                ours.ca.read_bytes(), keys.client_key.read_bytes(), keys.client_cert.read_bytes()))

        showing(ours).ListDatasets()
        shutil.copy(other.ca, authority)
        server.process.send_signal(signal.SIGHUP)
        wait_for(lambda: "reloaded the certificates" in server.log(), 20)
        showing(other).ListDatasets()
        with refused(Code.UNAVAILABLE):
            showing(ours).ListDatasets()
