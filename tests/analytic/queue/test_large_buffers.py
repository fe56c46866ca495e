"""Finite queues with many phases or long lists of batches, which take shorter routes."""

import pytest

import bmaplab as bl
from analytic.queue.truncation import rare_batches
from tests.helpers import assert_same_law, assert_same_metrics


def geometric_batches(rate, **keys):
    return bl.Queue(bl.PoissonArrivals(rate, batch=bl.Geometric(mean=1.05)), bl.Erlang(2, 1), capacity=150, **keys)


def poisson_counts(**keys):
    return bl.Queue(bl.IndependentArrivals(bl.Poisson(0.4)), bl.Pmf([1, 3], [0.5, 0.5]), capacity=60, **keys)


@pytest.mark.parametrize("admission", ["partial", "complete_rejection", "complete_admission"])
@pytest.mark.parametrize("order", ["arrivals_first", "departures_first"])
def test_the_slotted_embedded_chain_gives_the_digits_of_the_whole_chain(admission, order):
    service = bl.Pmf([1, 2, 4], [0.5, 0.3, 0.2])
    queue = bl.Queue(bl.OnOff(4, 10, 20, 0.02), service, capacity=40, admission=admission, slot_order=order)
    embedded, chain = (bl.solve(queue, method=method) for method in ("embedded", "chain"))
    assert embedded.metrics["loss_probability"] == pytest.approx(chain.metrics["loss_probability"], rel=1e-9, abs=0)
    assert_same_metrics(embedded, chain)
    for name, law in chain.distributions.items():
        assert_same_law(law, embedded.distributions[name], atol=1e-250)


@pytest.mark.parametrize(
    ("queue", "spared"),
    [
        (geometric_batches(0.6), True),
        (geometric_batches(1.2, servers=2, admission="complete_rejection"), True),
        (poisson_counts(slot_order="departures_first"), True),
        (geometric_batches(0.001), False),  # its tail is made by single large batches
        (geometric_batches(0.6, admission="complete_admission"), False),
        (poisson_counts(), False),
    ],
)
def test_rare_batches_are_spared_only_where_no_digit_changes(queue, spared, monkeypatch):
    whole = bl.solve(queue)
    monkeypatch.setattr(rare_batches, "WORTH_TRYING", 0)
    solution = bl.solve(queue)
    assert ("rare_batches" in solution.error_bounds, "rare_batches" in whole.error_bounds) == (spared, False)
    assert solution.metrics["loss_probability"] == pytest.approx(whole.metrics["loss_probability"], rel=1e-10, abs=0)
    for name, law in whole.distributions.items():
        assert_same_law(law, solution.distributions[name], rtol=1e-10, atol=1e-250)
