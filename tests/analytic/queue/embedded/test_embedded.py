"""The embedded chains against the chain of every state."""

import numpy as np
import pytest

import bmaplab as bl
from analytic.queue.embedded.plain import heavy_tail
from analytic.queue.solve import exact_methods
from tests.helpers import EVERYTHING, assert_same_law, assert_same_metrics, assert_same_solution, at_load, poisson_queue

BUFFER = bl.example("buffer-partial")
SOURCE = bl.BMAP([[[0.9, 0.05], [0.1, 0.7]], [[0.01, 0.02], [0.02, 0.1]], [[0.02, 0], [0.03, 0.05]]])


@pytest.mark.parametrize("admission", ["partial", "complete_rejection", "complete_admission"])
@pytest.mark.parametrize("capacity", [1, 3, 30, None])
def test_dudins_recursion_against_the_chain(admission, capacity):
    queue = BUFFER.replace(
        admission=admission, capacity=capacity, service=bl.Hyperexponential([0.5, 0.5], [1 / 18, 1 / 144])
    )
    embedded, chain = (bl.solve(queue, method=method, tail=[0.1, 2]) for method in ("embedded", "chain"))
    assert_same_metrics(embedded, chain)
    for name, law in chain.joint.items():
        assert_same_law(embedded.joint[name], law)
    np.testing.assert_allclose(embedded.distributions["delay_tail"], chain.distributions["delay_tail"], rtol=1e-8)
    if capacity:
        assert list(embedded.details.values()) == pytest.approx([chain.metrics["loss_probability"]] * 2, abs=1e-11)


def test_the_route_for_heavy_tails_against_the_chain(monkeypatch):
    monkeypatch.setattr(heavy_tail, "applies", lambda *_: True)
    queue = BUFFER.replace(capacity=None, service=bl.Erlang(2, 0.05))
    heavy, chain = (bl.solve(queue, method=method) for method in ("embedded", "chain"))
    assert_same_metrics(heavy, chain)
    assert_same_law(heavy.joint["in_system"][:200], chain.joint["in_system"][:200])


def test_endless_batches_past_the_capacity():
    queue = poisson_queue(0.2, bl.Exponential(1), capacity=4, admission="complete_admission")
    queue = queue.replace(arrivals=queue.arrivals.replace(batch=bl.Geometric(2)))
    solution = bl.solve(queue)
    law = solution.distributions["in_system"]
    np.testing.assert_allclose(law[6:] / law[5:-1], 0.5, rtol=1e-8)
    assert law[-1] / 2 < solution.error_bounds["in_system"] < 1e-15


@pytest.mark.parametrize("slot_order", ["arrivals_first", "departures_first"])
def test_the_slotted_embedded_chain_against_the_chain(slot_order):
    queue = bl.Queue(bl.Sources(2, SOURCE), bl.Pmf([1, 2, 16], [0.8, 0.19, 0.01]), slot_order=slot_order)
    embedded, chain = (bl.solve(queue, method=method) for method in ("embedded", "chain"))
    assert_same_metrics(embedded, chain)
    for name, law in chain.distributions.items():
        assert_same_law(embedded.distributions[name], law)


@pytest.mark.parametrize("service", [bl.Deterministic(40), bl.Uniform(5, 30), bl.Pmf([3, 70], [0.7, 0.3])])
@pytest.mark.parametrize("slot_order", ["LAS-DA", "EAS"])
def test_whole_services_add_up_as_their_slots_do(service, slot_order):
    queue = at_load(0.9, SOURCE, service, capacity=7, slot_order=slot_order)
    assert_same_solution(*(bl.solve(queue, method=method, **EVERYTHING) for method in ("embedded", "chain")))


def test_the_cheaper_method_is_chosen():
    assert exact_methods(at_load(0.9, SOURCE, 1000, capacity=150))[0] == "embedded"
    assert exact_methods(at_load(0.9, SOURCE, bl.Geometric(1000), capacity=150))[0] == "chain"
    assert exact_methods(at_load(0.9, SOURCE, 10, servers=10))[0] == "constant"
    assert exact_methods(poisson_queue(90, bl.Exponential(1), bulk={"size": 100}))[0] == "embedded"
    assert exact_methods(poisson_queue(180, bl.Exponential(1), bulk={"size": 200, "minimum": 200}))[0] == "embedded"
