"""Families, trials, offsets, counts, weights and gates in refreshes and exports."""

import grpc
import numpy as np
import pytest

from raw_client import Planted, from_array, matrices, nearest, refused, to_batch, wait_for

DISPERSION = 10


class Stream:
    """Two components of rank 1, with the family and the further array that `case` names."""

    def __init__(self, client, case, shape=(6, 5)):
        self.client, self.case = client, case
        self.planted = Planted(shape, 2, rank=1)
        self.planted.truths = [(2.5 if case in ("trials", "betabinomial") else 1) * m
                               for m in self.planted.truths]
        family = dict(trials="BINOMIAL", tallies="BINOMIAL", exposure="POISSON",
                      student="STUDENT", flexible="FLEXIBLE", negbin="NEGBIN",
                      betabinomial="BETABINOMIAL").get(case, "AUTO")
        self.settings = dict(options=dict(family=f"FAMILY_{family}"),
                             gate_names=["g"] if case == "gates" else [])
        if case == "tallies":
            self.planted.truths = [2 * self.planted.truths[0]]
        client.create("d", shape, refresh=True, **self.settings)
        self.sent = []

    def draw(self, count):
        random = self.planted.random
        designs, z = self.planted.draw(count)
        noise, further = 0.1 * random.normal(size=count), {}
        if self.case == "trials":
            further["trials"] = random.integers(5, 200, count).astype(float)
            y = random.binomial(further["trials"].astype(int), 1 / (1 + np.exp(-z)))
        elif self.case == "tallies":  # A design has a row for its successes and one for the rest.
            designs = designs[::2].repeat(2, axis=0)
            successes = random.binomial(30, 1 / (1 + np.exp(2 - z[::2])))
            y = np.arange(count) % 2
            further["counts"] = np.stack([30 - successes, successes], 1).ravel().astype(float)
        elif self.case == "exposure":
            further["offsets"] = random.uniform(1, 4, count)
            y = random.poisson(np.exp(z + further["offsets"]))
        elif self.case == "betabinomial":
            further["trials"] = random.integers(5, 200, count).astype(float)
            y = random.binomial(further["trials"].astype(int), random.beta(
                DISPERSION / (1 + np.exp(-z)), DISPERSION / (1 + np.exp(z))))
        elif self.case == "negbin":
            further["offsets"] = random.uniform(1, 4, count)
            y = random.negative_binomial(
                DISPERSION, DISPERSION / (DISPERSION + np.exp(z + further["offsets"])))
        elif self.case == "flexible":
            y = z + 0.05 * (random.gamma(4, size=count) - 4)
        elif self.case == "offsets":
            further["offsets"] = 100 * random.normal(size=count)
            y = z + noise + further["offsets"]
        elif self.case == "student":
            y = z + 0.1 * random.standard_t(2.5, count)
        elif self.case == "weights":
            further["weights"] = random.integers(3, size=count).astype(float)
            y = np.where(further["weights"] > 0, z + noise, 50)
        else:
            further["gates"] = (self.planted.labels + random.normal(size=count))[:, None]
            y = z + noise
        return dict(designs=designs, **further), y.astype(float)

    def send(self, arrays, y):
        self.sent.append(dict(arrays, responses=y))
        self.client.ingest("d", arrays, y, arrays.get("weights"))
        return self.client.caught_up("d")


def findings(estimate):
    """But for the one that any fit of single yes-or-no responses has."""
    return [f for f in estimate.findings if f.code != "components_hard_to_tell"]


CASES = ["trials", "tallies", "exposure", "offsets", "student", "weights", "gates", "flexible",
         "negbin", "betabinomial"]


@pytest.mark.parametrize("case", CASES)
def test_updates_agree_with_a_cold_fit_of_the_export(client, case):
    stream = Stream(client, case)
    stream.send(*stream.draw(3000))
    for _ in range(10):
        served = stream.send(*stream.draw(200))
    assert not served.HasField("log_likelihood"), "it came from the new samples alone"
    assert not findings(served)
    exported = [reply.batch for reply in client.ReadSamples(dataset="datasets/d")]
    for name in stream.sent[0]:
        assert np.array_equal(np.concatenate([from_array(getattr(b, name)) for b in exported]),
                              np.concatenate([arrays[name] for arrays in stream.sent]))
    client.create("twin", stream.planted.shape, **stream.settings)
    for batch in exported:
        client.Ingest(dataset="datasets/twin", batch=batch)
    cold = client.refine("twin")
    assert (served.family, served.samples_used) == (cold.family, cold.samples_used)
    ids, gaps = nearest(served, list(matrices(cold).values()))
    assert len(set(ids)) == len(served.components) == len(stream.planted.truths)
    by_id = {component.id: component for component in served.components}
    for key, gap, expected in zip(ids, gaps, cold.components):
        # A cold fit also moves the noise's shape, which updates leave.
        assert gap < (0.8 if case == "flexible" else 0.5) * expected.relative_error
        assert by_id[key].relative_error < 1.15 * expected.relative_error
        assert by_id[key].weight == pytest.approx(expected.weight, abs=0.01)
    for key, error in zip(*nearest(served, stream.planted.truths)):
        assert error < 2 * by_id[key].relative_error
    arrays, _ = stream.draw(50)
    means = [from_array(client.Predict(dataset=f"datasets/{name}", batch=to_batch(arrays)).mean)
             for name in ("d", "twin")]
    assert np.allclose(*means, rtol=0.1, atol=0.1)


@pytest.mark.parametrize("case", CASES)
def test_designs_out_of_step_with_their_responses_are_named(client, case):
    stream = Stream(client, case)
    stream.send(*stream.draw(3000))
    arrays, y = stream.draw(800)
    arrays["designs"] = arrays["designs"][::-1].copy()
    (finding,) = findings(stream.send(arrays, y))
    assert finding.code == "misfit_samples"
    assert [(span.begin, span.end) for span in finding.samples] == [(3000, 3800)]
    client.retract("d", 3000, 3800)
    wait_for(lambda: not findings(client.estimate("d")))


@pytest.mark.parametrize("case", ["negbin", "betabinomial"])
def test_updates_keep_the_dispersion_and_come_nearer_to_the_truth(client, case):
    stream = Stream(client, case)
    first = stream.send(*stream.draw(3000))
    for _ in range(7):
        served = stream.send(*stream.draw(400))
    assert not served.HasField("log_likelihood"), "it came from the new samples alone"
    for component in served.components:
        assert component.dispersion == pytest.approx(DISPERSION, rel=0.25)
        assert not component.HasField("noise_sd")
    before, after = (sum(nearest(one, stream.planted.truths)[1]) for one in (first, served))
    assert after < before


def test_updates_keep_the_shape_of_flexible_noise(client):
    stream = Stream(client, "flexible")
    first = stream.send(*stream.draw(3000))
    served = stream.send(*stream.draw(200))
    assert not served.HasField("log_likelihood"), "it came from the new samples alone"
    before = {component.id: component for component in first.components}
    for component in served.components:
        assert component.HasField("noise_shape")
        assert component.noise_shape == before[component.id].noise_shape
        assert component.noise_sd == pytest.approx(before[component.id].noise_sd, rel=0.02)


def test_a_batch_that_the_family_cannot_take_is_refused_with_its_sample_and_the_cure(client):
    arrays, y = Stream(client, "negbin").draw(10)
    with refused(grpc.StatusCode.INVALID_ARGUMENT, "sample 3", "y is -1", "negbin", "0 or more"):
        client.ingest("d", arrays, np.where(np.arange(10) == 3, -1, y))
    arrays["offsets"][7] = 1200
    with refused(grpc.StatusCode.INVALID_ARGUMENT, "sample 7", "offset is 1200", "take its log"):
        client.ingest("d", arrays, y)
    assert client.describe("d").sample_count == 0


def test_a_refresh_that_cannot_fit_says_why_until_that_is_mended(client):
    stream = Stream(client, "trials")
    client.update("d", options={})
    client.ingest("d", *stream.draw(3000))
    stale = wait_for(lambda: [f for f in client.estimate("d").findings if f.code == "stale"])
    assert "trials" in stale[0].message and "binomial" in stale[0].message
    client.update("d", options=stream.settings["options"])
    client.caught_up("d")
    wait_for(lambda: not client.estimate("d").findings)
