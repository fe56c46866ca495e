"""Every mix of rules to eight digits, which no simulation can check."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

import bmaplab as bl
from tests.analytic.enumeration import Enumeration, TooLarge
from tests.helpers import random_queues


@settings(max_examples=30)
@given(random_queues)
def test_solve_matches_a_plain_listing_of_the_states(queue):
    assume(queue.capacity and (queue.slotted or queue.service.phase_type()) and len(queue.arrivals.matrices) <= 8)
    enumeration = Enumeration(queue, most_states=300)
    try:
        assume(law := enumeration.long_run())
        metrics, lists = enumeration.measures(law)
        if first_loss := enumeration.time_to_first_loss():
            metrics["mean_time_to_first_loss"] = first_loss
    except TooLarge:
        assume(False)
    solution = bl.solve(queue, measures="all")
    assert {name: solution.metrics[name] for name in metrics} == pytest.approx(metrics, rel=1e-8, abs=1e-11)
    for name, head in lists.items():
        listed = np.pad(solution.distributions[name], (0, len(head)))[: len(head)]
        np.testing.assert_allclose(listed, head, rtol=1e-8, atol=1e-11, err_msg=name)
