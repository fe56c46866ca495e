"""Bare numbers, the names of the slot orders, the initial law, and the scale of the traffic."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import bmaplab as bl
from tests.helpers import BURSTY, bernoulli, random_queues, standard_errors


def test_a_bare_number_is_a_constant(tmp_path):
    text = 'time = "continuous"\nservice = "1/5"\nbulk = { size = 8 }\n'
    text += 'arrivals = { kind = "poisson", rate = 1, batch = 2 }'
    (tmp_path / "model.toml").write_text(text)
    long_form = bl.Queue(
        bl.PoissonArrivals(1, bl.Deterministic(2)), bl.Deterministic(0.2), bulk=bl.Bulk(bl.Deterministic(8))
    )
    assert bl.load(tmp_path / "model.toml") == long_form


@pytest.mark.parametrize(("name", "order"), [("EAS", "departures_first"), ("las-da", "arrivals_first")])
def test_the_names_of_the_slot_orders(name, order):
    assert bl.Queue(bernoulli(0.3), 2, slot_order=name) == bl.Queue(bernoulli(0.3), 2, slot_order=order)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"slot_order": "LAS-IA"}, 'the numbers of "EAS"'),
        ({"service": 0}, "always 0"),
        ({"service": -1}, "negative"),
        ({"service": True}, "not a number"),
        ({"capacity": 3, "initial": {"in_system": bl.Poisson(1)}}, "above the capacity"),
        ({"initial": {"joint": [[0.5], [0.5]]}}, "each of the 2 phases"),
        ({"initial": {"joint": [[0.5, 0.1]]}}, "sum to 0.6"),
        ({"initial": {"joint": [[1, 0]], "in_system": 2}}, "Leave out in_system"),
        ({"arrivals": BURSTY.to_dict() | {"scale": 0}}, "arrivals.scale"),
    ],
)
def test_a_wrong_key_names_its_mend(keys, words):
    with pytest.raises(bl.BadInput, match=words):
        bl.Queue(**{"arrivals": BURSTY, "service": 0.5} | keys)


def test_an_initial_law_survives_a_file(tmp_path):
    for initial in ({"in_system": bl.Uniform(0, 3)}, {"joint": [[0.5, 0], [0.25, 0.25]]}):
        bl.save(queue := bl.Queue(BURSTY, 0.5, initial=initial), tmp_path / "model.toml")
        assert bl.load(tmp_path / "model.toml") == queue


@settings(max_examples=60)
@given(random_queues, strategies.sampled_from([0.3, 1.7, 6]))
def test_the_scale_multiplies_the_rate_of_any_arrivals(queue, scale):
    given, scaled = queue.arrivals, queue.arrivals.replace(scale=scale)
    D = scaled.matrices
    assert scaled.arrival_rate == pytest.approx(scale * given.arrival_rate)
    assert np.arange(len(D)) @ D.sum(axis=2) @ scaled.stationary == pytest.approx(scaled.arrival_rate)
    assert D[1:].sum(axis=(0, 2)) @ scaled.stationary == pytest.approx(scaled.batch_rate)
    assert len(D) <= max(scaled.max_batch, 1) + 1 and D[1:].min() >= 0
    np.testing.assert_allclose(D.sum(axis=0), given.matrices.sum(axis=0) * (1 if queue.slotted else scale), atol=1e-12)
    assert "scale" not in given.to_dict()


def test_the_scale_keeps_the_kind_of_traffic():
    assert BURSTY.replace(scale=3).autocorrelation() == pytest.approx(BURSTY.autocorrelation())
    for scaled, same in (
        (bl.OnOff(3, 10, 20, 0.2, scale=2), bl.OnOff(3, 10, 20, 0.4)),
        (bl.IndependentArrivals(bl.Poisson(0.5), scale=3), bl.IndependentArrivals(bl.Poisson(1.5))),
        (bernoulli(0.2).replace(scale=4), bernoulli(0.8)),
    ):
        np.testing.assert_allclose(scaled.matrices, same.matrices)
    assert "1.5 times as large" in bernoulli(0.5).replace(scale=3).notes[0]


def test_a_scaled_trace_and_very_many_scaled_sources():
    assert bl.Trace(values="interarrivals", data=[1, 2, 3], scale=2).times().tolist() == [0.5, 1.5, 3]
    assert bl.Trace(values="counts", data=[1, 1, 0, 3], scale=1.5).counts().tolist() == [1, 2, 0, 4]
    found = bl.simulate(bl.Queue(bl.OnOff(400, 5, 5, 0.001, scale=3), 1), seed=1, length=500).metrics["arrival_rate"]
    assert standard_errors(found, 0.6) < 4
