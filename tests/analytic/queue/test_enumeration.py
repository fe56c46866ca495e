"""Every mix of rules to eight digits, which no simulation can check."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

import bmaplab as bl
from analytic.queue.solve import exact_methods
from tests.analytic.queue.enumeration import Enumeration, TooLarge
from tests.helpers import queues_with_state_dependent_rules, random_queues


def matches_the_listing(queue, most_states=300):
    """False if there is no listing to match."""
    if not (queue.capacity and "chain" in exact_methods(queue) and len(queue.arrivals.matrices) <= 8):
        return False
    enumeration = Enumeration(queue, most_states)
    try:
        if not (law := enumeration.long_run()):
            return False
        metrics, lists = enumeration.measures(law)
        if first_loss := enumeration.time_to_first_loss():
            metrics["mean_time_to_first_loss"] = first_loss
    except TooLarge:
        return False
    solution = bl.solve(queue, measures="all")
    assert {name: solution.metrics[name] for name in metrics} == pytest.approx(metrics, rel=1e-8, abs=1e-11)
    for name, head in lists.items():
        listed = np.pad(solution.distributions[name], (0, len(head)))[: len(head)]
        np.testing.assert_allclose(listed, head, rtol=1e-8, atol=1e-11, err_msg=name)
    return True


@settings(max_examples=20)
@given(random_queues)
def test_solve_matches_a_plain_listing_of_the_states(queue):
    assume(matches_the_listing(queue))


@settings(max_examples=30)
@given(queues_with_state_dependent_rules)
def test_so_it_does_with_state_dependent_rules(queue):
    assume(matches_the_listing(queue))
