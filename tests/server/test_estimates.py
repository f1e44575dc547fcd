"""Moments, jobs, estimates and their use."""

import numpy as np
import pytest
from mixsense.v1 import dataset_pb2, estimate_pb2

from raw_client import (CONVERGED, PROVISIONAL, Code, Planted, RawClient, from_array, matrices,
                        nearest, refused, to_batch, wait_for)
from server_process import FaultyServer, Server


def direct_moments(designs, y, weights, moments):
    """The paper's Y, M2 and M3 on the server's basis."""
    def mean(subscripts, *operands):
        return np.einsum(subscripts, weights / weights.sum(), *operands, optimize=True)
    left, right = from_array(moments.left_basis), from_array(moments.right_basis)
    a = (left.T @ designs @ right).reshape(len(y), -1)
    z = a @ from_array(moments.third_basis)
    second = (mean("n,n,ni,nj->ij", y**2, a, a) - mean("n,n->", y**2) * np.eye(a.shape[1])) / 2
    spread = np.einsum("i,jk->ijk", mean("n,n,ni->i", y**3, z), np.eye(z.shape[1]))
    third = (mean("n,n,ni,nj,nk->ijk", y**3, z, z, z)
             - spread - spread.transpose(1, 0, 2) - spread.transpose(1, 2, 0)) / 6
    return dict(first=mean("n,n,nij->ij", y, designs), second=second, third=third)


@pytest.mark.parametrize("seed", range(6))
def test_moments_over_any_split_and_restarts_equal_a_direct_computation(server, client, seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(4, 12, 2))
    window = int(random.integers(100, 400)) if seed % 3 == 2 else 0
    client.create("d", shape, window=window, options=dict(components=2, rank=[1 + seed % 2]))
    designs, responses = Planted(shape, 2, seed=seed).draw(900)
    weights = np.ones(900)
    cuts = [0, *sorted(set(random.integers(1, 900, 14))), 900]
    for begin, end in zip(cuts, cuts[1:]):
        batch = [designs[begin:end].astype(random.choice(["f4", "f8"])), responses[begin:end]]
        if random.random() < 0.3:
            weights[begin:end] = random.uniform(0.1, 3, end - begin)
            batch.append(weights[begin:end])
        client.ingest("d", *batch)
        if (fate := random.random()) < 0.3 or end == 900:
            server.kill() if fate < 0.15 else server.stop()
            server.start()
        held = slice(max(0, end - window) if window else 0, end)
        moments = client.moments("d")
        assert moments.sample_count == held.stop - held.start
        expected = direct_moments(designs[held].astype(float), responses[held], weights[held],
                                  moments)
        for name, values in expected.items():
            assert np.allclose(from_array(getattr(moments, name)), values, rtol=0, atol=1e-10), name
        assert np.allclose(from_array(moments.spectrum), np.linalg.svd(expected["first"])[1],
                           rtol=0, atol=1e-6)


def test_the_provisional_estimate_improves_and_a_refined_one_stands(client):
    planted = Planted((8, 6), 2, rank=1)
    client.create("d", planted.shape, options=dict(components=2, rank=[1]))
    with refused(Code.FAILED_PRECONDITION, "no samples"):
        client.estimate("d")
    errors = []
    for count in (1000, 60_000):
        client.ingest("d", *planted.draw(count))
        errors.append(max(nearest(client.caught_up("d", PROVISIONAL), planted.truths)[1]))
    assert errors[1] < min(errors[0], 0.2)
    ids = nearest(client.estimate("d"), planted.truths)[0]
    refined = client.refine("d", method=estimate_pb2.METHOD_PAPER)
    assert refined.status == CONVERGED
    assert nearest(refined, planted.truths) == (ids, pytest.approx([0, 0], abs=1e-8))
    client.ingest("d", *planted.draw(5))
    client.moments("d")
    assert (client.estimate("d").version, client.estimate("d").samples_behind) == (
        refined.version, 5)


def test_estimates_and_jobs_survive_a_restart(server, client, planted, filled):
    first, second = client.refine("d"), client.refine("d", seed=1)
    assert max(nearest(second, planted.truths)[1]) < 0.01
    assert nearest(first, planted.truths)[0] == nearest(second, planted.truths)[0]
    jobs = client.ListJobs(parent="datasets/d")
    server.restart()
    assert client.estimate("d") == second
    assert client.estimate("d", version=first.version) == first
    assert client.ListJobs(parent="datasets/-") == jobs
    page = client.ListEstimates(parent="datasets/d", page_size=1)
    older = client.ListEstimates(parent="datasets/d", page_size=1, page_token=page.next_page_token)
    assert [p.estimates[0].version for p in (page, older)] == [second.version, first.version]
    assert not page.estimates[0].components[0].HasField("left")
    assert client.refine("d").version == second.version + 1


def test_an_estimate_comes_dense_by_component_or_only_if_newer(client, filled):
    estimate = client.refine("d")
    key = estimate.components[1].id
    dense = client.estimate("d", view=estimate_pb2.ESTIMATE_VIEW_DENSE, component_id=key)
    (only,) = dense.components
    assert np.allclose(from_array(only.matrix), matrices(estimate)[key])
    assert not client.GetEstimate(dataset="datasets/d",
                                  newer_than=estimate.version).HasField("estimate")
    assert client.estimate("d", newer_than=estimate.version - 1) == estimate
    with refused(Code.NOT_FOUND, "component 99"):
        client.estimate("d", component_id=99)
    with refused(Code.NOT_FOUND, "version 99"):
        client.estimate("d", version=99)


def test_predict_and_classify_apply_the_estimate(client, planted, filled):
    designs, responses = planted.draw(500)
    with refused(Code.FAILED_PRECONDITION, "Refine it first"):
        client.Classify(dataset="datasets/d", batch=to_batch(designs, responses))
    estimate = client.refine("d")
    prediction = client.Predict(dataset="datasets/d", batch=to_batch(designs))
    assert prediction.component_ids == [c.id for c in estimate.components]
    expected = np.einsum("nij,kij->nk", designs, list(matrices(estimate).values()))
    expected += [c.intercept for c in estimate.components]
    assert np.allclose(from_array(prediction.by_component), expected)
    assert np.allclose(from_array(prediction.mean),
                       expected @ [c.weight for c in estimate.components])

    classes = client.Classify(dataset="datasets/d", batch=to_batch(designs, responses))
    chosen = np.array(classes.component_ids)[from_array(classes.responsibilities).argmax(axis=1)]
    assert np.mean(chosen == np.array(nearest(estimate, planted.truths)[0])[planted.labels]) > 0.97
    fitted = client.Classify(dataset="datasets/d", batch=to_batch(*filled))
    assert from_array(fitted.log_likelihoods).sum() == pytest.approx(estimate.log_likelihood)
    with refused(Code.INVALID_ARGUMENT, "no responses"):
        client.Classify(dataset="datasets/d", batch=to_batch(designs))
    assert client.describe("d").sample_count == 3000


def test_a_weight_counts_a_sample_that_many_times(client, planted):
    designs, responses = planted.draw(1500)
    counts = np.arange(1500) % 3
    client.create("weighted", planted.shape)
    client.ingest("weighted", designs, np.where(counts, responses, 99), counts.astype(float))
    client.create("repeated", planted.shape)
    client.ingest("repeated", designs.repeat(counts, axis=0), responses.repeat(counts))
    weighted, repeated = (client.refine(name, components=2, rank=[1])
                          for name in ("weighted", "repeated"))
    assert max(nearest(weighted, matrices(repeated).values())[1]) < 2e-4


def test_refine_refuses_what_cannot_be_fitted_and_retries_safely(client, filled):
    client.create("empty", (2, 2))
    with refused(Code.FAILED_PRECONDITION, "no samples"):
        client.start_refine("empty")
    with refused(Code.INVALID_ARGUMENT, "rank"):
        client.start_refine("d", rank=[7])
    with refused(Code.NOT_FOUND, "jobs/5"):
        client.GetJob(name="datasets/d/jobs/5")
    names = {client.Refine(dataset="datasets/d", request_id="r").name for _ in range(2)}
    assert names == {job.name for job in client.ListJobs(parent="datasets/-").jobs}
    assert len(names) == 1


def start_held_job(client, planted):
    """A job within its fit, on a server whose switch held_fit is on."""
    client.create("d", planted.shape)
    client.ingest("d", *planted.draw(3000))
    job = client.start_refine("d").name
    wait_for(lambda: client.GetJob(name=job).HasField("loss"))
    return job


def test_work_goes_on_during_a_job_and_cancelling_keeps_the_last_estimate(tmp_path, planted):
    with FaultyServer(tmp_path, "--max-queued-jobs", 1) as server, server.fault("held_fit"):
        client = RawClient(server)
        running = start_held_job(client, planted)
        waited = client.WaitJob(name=running, timeout=dict(nanos=50_000_000))
        assert waited.state == dataset_pb2.JOB_STATE_RUNNING and waited.stage
        client.ingest("d", *planted.draw(1))
        provisional = client.caught_up("d", PROVISIONAL)
        queued = client.start_refine("d").name
        with refused(Code.UNAVAILABLE, "--max-queued-jobs"):
            client.start_refine("d")
        assert client.CancelJob(name=queued).state == dataset_pb2.JOB_STATE_CANCELLED
        client.CancelJob(name=running)
        done = client.WaitJob(name=running)
        assert (done.state, done.samples.end) == (dataset_pb2.JOB_STATE_CANCELLED, 3000)
        assert client.estimate("d") == provisional


@pytest.mark.parametrize("end", [Server.stop, Server.kill])
def test_an_interrupted_job_is_shown_as_failed(tmp_path, planted, end):
    with FaultyServer(tmp_path) as server, server.fault("held_fit"):
        client = RawClient(server)
        name = start_held_job(client, planted)
        end(server)
        server.start()
        job = client.GetJob(name=name)
    assert (job.state, job.error.code) == (dataset_pb2.JOB_STATE_FAILED, Code.ABORTED.value[0])
