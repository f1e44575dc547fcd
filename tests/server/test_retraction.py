"""Taking samples back."""

import numpy as np

from raw_client import PROVISIONAL, Code, RawClient, from_array, nearest, refused, wait_for
from server_process import Server, run_server


def responses_by_number(client, name):
    return {reply.samples.begin + i: y for reply in client.ReadSamples(dataset=f"datasets/{name}")
            for i, y in enumerate(from_array(reply.batch.responses))}


def test_retracted_samples_leave_fits_moments_exports_backups_and_the_disk(server, client, planted):
    designs, responses = planted.draw(4000)
    kept = np.ones(4000, bool)
    kept[900:2500] = kept[3990:] = False
    responses[~kept] = 1e20
    client.create("d", planted.shape)
    for begin in range(0, 4000, 1000):
        client.ingest("d", designs[begin:begin + 1000], responses[begin:begin + 1000])
    client.moments("d")
    before = client.describe("d").disk_bytes
    spans = [(900, 2000), (1500, 2500), (3990, 4000), (900, 2500)]
    assert [client.retract("d", *span).sample_count for span in spans] == [1100, 500, 10, 0]

    def check(client):
        dataset = client.describe("d")
        assert (dataset.sample_count, dataset.samples.end) == (2390, 4000)
        assert [(gap.begin, gap.end) for gap in dataset.retracted] == [(900, 2500), (3990, 4000)]
        assert responses_by_number(client, "d") == {i: responses[i] for i in np.flatnonzero(kept)}
        assert np.allclose(from_array(client.moments("d").first),
                           np.einsum("n,nij->ij", responses[kept], designs[kept]) / 2390)
        estimate = client.refine("d")
        assert (estimate.samples_used, estimate.samples_behind) == (2390, 0)
        assert not estimate.warnings and max(nearest(estimate, planted.truths)[1]) < 0.01

    backup = client.Backup(backup_id="b")
    assert backup.sample_count == 2390
    check(client)
    wait_for(lambda: client.describe("d").disk_bytes < 0.61 * before)
    server.kill()
    assert sum(file.stat().st_size for file in server.data_dir.glob("samples/1/*")) < 0.61 * before
    assert run_server("--data-dir", server.data_dir, "--check").returncode == 0
    server.start()
    check(client)
    assert client.ingest("d", *planted.draw(1)).samples.begin == 4000
    with Server(backup.path) as restored:
        check(RawClient(restored))


def test_a_request_id_covers_its_whole_upload_and_no_other(server, client, planted):
    client.create("d", planted.shape)
    batches = [("up:0", 10), ("upper:0", 5), ("up:10", 20), ("up:30", 1), ("single", 4)]
    sent = {request: planted.draw(count) for request, count in batches}
    for request, samples in sent.items():
        client.ingest("d", *samples, request_id=request)
    for lost in (31, 0):
        reply = client.RetractSamples(dataset="datasets/d", request_id="up")
        assert [(span.begin, span.end) for span in reply.samples] == [(0, 10), (15, 36)]
        assert reply.sample_count == lost
        wait_for(lambda: client.describe("d").disk_bytes < 3000)
        server.restart()
    assert client.ingest("d", *sent["up:10"], request_id="up:10").duplicate
    assert client.RetractSamples(dataset="datasets/d", request_id="single").sample_count == 4
    assert list(responses_by_number(client, "d")) == list(range(10, 15))


def test_a_mistaken_retraction_is_refused_and_changes_nothing(client, filled):
    for code, words, request in [
            (Code.OUT_OF_RANGE, "end at 3000", dict(samples=dict(begin=2999, end=3001))),
            (Code.INVALID_ARGUMENT, "holds no samples", dict(samples=dict(begin=5, end=5))),
            (Code.INVALID_ARGUMENT, "holds no samples", dict(samples=dict(begin=-1, end=5))),
            (Code.NOT_FOUND, '"none"', dict(request_id="none")),
            (Code.INVALID_ARGUMENT, "either", dict()),
            (Code.INVALID_ARGUMENT, "either", dict(samples=dict(end=1), request_id="both"))]:
        with refused(code, words):
            client.RetractSamples(dataset="datasets/d", **request)
    assert client.describe("d").sample_count == 3000


def test_a_window_counts_what_is_left_and_never_reaches_back(server, client, planted):
    client.create("d", planted.shape, window=100)
    client.ingest("d", *planted.draw(150))
    client.retract("d", 110, 150)
    server.restart()
    assert list(responses_by_number(client, "d")) == list(range(50, 110))
    client.ingest("d", *planted.draw(50))
    assert list(responses_by_number(client, "d")) == [*range(60, 110), *range(150, 200)]


def test_an_estimate_of_retracted_samples_is_made_again_or_marked_stale(server, client, filled):
    client.caught_up("d", PROVISIONAL)
    client.retract("d", 0, 500)
    wait_for(lambda: client.estimate("d").samples_used == 2500)
    client.refine("d")
    client.retract("d", 500, 1000)
    server.restart()
    assert [finding.code for finding in client.estimate("d").findings] == ["stale"]
    client.update("d", refresh=True)
    wait_for(lambda: client.estimate("d").samples_used == 2000)
    assert not client.estimate("d").findings
