"""Datasets, ingestion and reading back."""

import queue

import numpy as np
import pytest
from mixsense.v1 import samples_pb2

from raw_client import Code, from_array, ingest_request, refused, to_array, wait_for


def test_settings_and_samples_survive_a_restart(server, client, planted):
    names = [f"f{i}" for i in range(48)]
    client.create("d", (8, 6), options=dict(components=2), feature_names=names, response_name="y")
    designs, responses = planted.draw(50)
    client.ingest("d", designs, responses)
    before = client.describe("d")
    server.restart()
    assert client.describe("d") == before
    assert (before.sample_count, list(before.feature_names)) == (50, names)
    _, read_designs, read_responses = client.read("d")
    assert read_designs.tobytes() == designs.tobytes()
    assert read_responses.tobytes() == responses.tobytes()


def test_types_and_weights_come_back_as_sent(client, planted):
    client.create("d", (8, 6))
    designs, responses = planted.draw(4)
    client.ingest("d", designs, responses)
    client.ingest("d", designs.reshape(4, 48), responses)
    client.ingest("d", designs.astype(float), responses, np.arange(4.0))
    first, second = (reply.batch for reply in client.ReadSamples(dataset="datasets/d", begin=1))
    assert from_array(first.designs).dtype == np.float32 and not first.HasField("weights")
    assert first.designs.shape == [7, 8, 6]
    assert from_array(second.designs).dtype == np.float64
    assert list(from_array(second.weights)) == [0, 1, 2, 3]
    with refused(Code.OUT_OF_RANGE, "13"):
        client.read("d", begin=13)


def test_a_large_request_and_its_reading_work_with_default_options(client):
    client.create("d", (100, 100))
    designs = np.random.default_rng(0).normal(size=(250, 100, 100))
    client.ingest("d", designs, np.ones(250))
    assert np.array_equal(client.read("d")[1], designs)


def test_lists_are_paged(client):
    for name in "cabed":
        client.create(name, (2, 2))
    pages = [client.ListDatasets(page_size=2)]
    while pages[-1].next_page_token:
        pages.append(client.ListDatasets(page_size=2, page_token=pages[-1].next_page_token))
    assert ["".join(d.name[-1] for d in page.datasets) for page in pages] == ["ab", "cd", "e"]


def test_an_update_changes_only_the_masked_fields(client):
    client.create("d", (4, 4), options=dict(components=2, rank=[1]), window=10)
    updated = client.update("d", options=dict(rank=[2]))
    assert (updated.options.HasField("components"), updated.options.rank) == (False, [2])
    assert (updated.window, updated.refresh) == (10, False)
    with refused(Code.INVALID_ARGUMENT, "shape", "window"):
        client.update("d", shape=dict(rows=2, cols=2))
    with refused(Code.INVALID_ARGUMENT, "rank"):
        client.update("d", options=dict(rank=[5]))
    assert client.describe("d") == updated


def test_deleting_frees_the_disk_and_the_name(server, client, filled):
    client.refine("d")
    with refused(Code.ALREADY_EXISTS, '"d"'):
        client.create("d", (2, 2))
    client.DeleteDataset(name="datasets/d")
    assert not list(server.data_dir.glob("samples/*"))
    with refused(Code.NOT_FOUND, '"d"'):
        client.describe("d")
    client.create("d", (2, 2))
    server.restart()
    assert (client.describe("d").sample_count, client.describe("d").estimate_version) == (0, 0)
    assert not client.ListJobs(parent="datasets/-").jobs


def spoiled(values, index, value):
    values = values.copy()
    values[index] = value
    return values


def test_a_bad_batch_is_named_and_changes_nothing(client, planted):
    client.create("d", (8, 6))
    designs, responses = planted.draw(5)
    for arrays, words in [
        ((designs[:, :, :5].copy(), responses), ['"d"', "8x6", "8x5"]),
        ((designs.reshape(5, 6, 8), responses), ["8x6", "6x8"]),
        ((designs, responses[:4]), ["5 designs", "4 responses"]),
        ((designs, responses, np.ones(2)), ["2 weights"]),
        ((designs,), ["no responses"]),
        ((designs[:0], responses[:0]), ["no samples"]),
        ((designs, responses.astype(np.float32)), ["responses", "float64"]),
        ((spoiled(designs, (3, 1, 2), np.nan), responses), ["sample 3"]),
        ((designs, spoiled(responses, 4, np.inf)), ["sample 4"]),
        ((designs, responses, spoiled(np.ones(5), 2, -1)), ["sample 2", "weight"]),
    ]:
        with refused(Code.INVALID_ARGUMENT, *words):
            client.ingest("d", *arrays)
    cut = to_array(designs)
    cut.data = cut.data[:-1]
    huge = samples_pb2.Array(type=cut.type, shape=[2**62, 8, 6])
    for array, word in ((cut, "959 bytes"), (huge, "impossible")):
        with refused(Code.INVALID_ARGUMENT, "designs", word):
            client.Ingest(dataset="datasets/d", batch=dict(designs=array))
    with refused(Code.INVALID_ARGUMENT, "not a valid"):
        client.channel.unary_unary("/mixsense.v1.Mixsense/Ingest")(b"\xff\xff")
    assert client.ingest("d", designs, responses).samples.begin == 0


@pytest.mark.parametrize("settings, word", [
    (dict(shape=(0, 3)), "0x3"),
    (dict(shape=(3, 3), options=dict(components=0)), "components"),
    (dict(shape=(3, 3), options=dict(rank=[4])), "rank"),
    (dict(shape=(3, 3), options=dict(method=7)), "method"),
    (dict(shape=(3, 3), window=-1), "window"),
    (dict(shape=(2, 1), feature_names=["a"]), "1 feature names"),
    (dict(shape=(2, 1), feature_names=["a", "a"]), '"a"'),
])
def test_impossible_settings_are_refused(client, settings, word):
    with refused(Code.INVALID_ARGUMENT, word):
        client.create("d", **settings)
    assert not client.ListDatasets().datasets


def test_a_retry_stores_nothing_twice_even_after_a_crash(server, client, planted):
    client.create("d", (8, 6))
    samples = planted.draw(10)
    first = client.ingest("d", *samples, request_id="one")
    server.kill()
    server.start()
    again = client.ingest("d", *samples, request_id="one")
    assert (first.duplicate, again.duplicate, again.samples) == (False, True, first.samples)
    with refused(Code.ALREADY_EXISTS, "request_id"):
        client.ingest("d", *planted.draw(10), request_id="one")
    assert client.ingest("d", *samples).samples.begin == 10


def test_a_stream_acknowledges_each_batch_without_waiting_for_the_next(client, planted):
    client.create("d", (8, 6))
    requests = queue.Queue()
    replies = client.IngestStream(iter(requests.get, None))
    for index in range(3):
        requests.put(ingest_request("d", *planted.draw(7)))
        assert next(replies).samples.end == 7 * (index + 1)
    requests.put(None)
    assert not list(replies)


def test_a_stream_stops_at_its_first_bad_batch(client, planted):
    client.create("d", (8, 6))
    requests = [ingest_request("d", *planted.draw(2)) for _ in range(60)]
    requests[40] = ingest_request("d", np.ones((1, 2, 2)), np.ones(1))
    ends = []
    with refused(Code.INVALID_ARGUMENT, "2x2"):
        ends.extend(reply.samples.end for reply in client.IngestStream(iter(requests)))
    assert ends == list(range(2, 82, 2))
    assert client.describe("d").sample_count == 80


def test_a_window_keeps_the_last_samples_and_frees_the_disk(server, client, planted):
    client.create("d", (8, 6), window=2500)
    batches = [planted.draw(1000) for _ in range(40)]
    for index, batch in enumerate(batches):
        client.ingest("d", *batch, request_id=str(index))
    assert client.describe("d").sample_count == 2500
    wait_for(lambda: client.describe("d").disk_bytes < 1_200_000)
    client.update("d", window=0)
    server.restart()
    assert sum(f.stat().st_size for f in server.data_dir.glob("samples/*/*")) < 1_200_000
    first, designs, responses = client.read("d")
    assert first == 37_500
    assert np.array_equal(responses, np.concatenate([y for _, y in batches])[first:])
    assert np.allclose(from_array(client.moments("d").first),
                       np.einsum("n,nij->ij", responses, designs) / 2500, rtol=0, atol=1e-10)
    assert client.ingest("d", *batches[0], request_id="0").duplicate


def test_samples_expire_by_age_without_further_ingestion(client, planted):
    client.create("d", (8, 6), window_age=dict(seconds=3600))
    client.ingest("d", *planted.draw(1000))
    assert client.describe("d").sample_count == 1000
    client.update("d", window_age=dict(nanos=300_000_000))
    wait_for(lambda: client.describe("d").disk_bytes < 1000)
    assert client.describe("d").sample_count == client.moments("d").sample_count == 0
    assert client.ingest("d", *planted.draw(1)).samples.begin == 1000
