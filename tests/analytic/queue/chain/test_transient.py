import numpy as np
import pytest

import bmaplab as bl
from tests.helpers import assert_same_law


def test_kim_et_als_recursion_written_out():
    """Their (2), slot by slot, with the delay of the customer in place p being ceil(p / c)."""
    servers, capacity = 2, 6
    queue = bl.Queue(bl.OnOff(4, 5, 7, 0.6), bl.Deterministic(1), servers=servers, capacity=capacity)
    queue = queue.replace(initial={"in_system": 5, "phase": [0, 0, 0, 0.5, 0.5]})
    found = bl.solve(queue, transient=8).transient
    law = np.zeros((capacity + 1, 5))
    law[5, 3:] = 0.5
    for slot in range(8):
        following, delays, lost = np.zeros_like(law), np.zeros(capacity + 1), 0
        for n in range(capacity + 1):
            for size, D in enumerate(queue.arrivals.matrices):
                staying, after = n - min(n, servers), min(n + size, capacity) - min(n, servers)
                following[after] += law[n] @ D
                lost += max(n + size - capacity, 0) * (law[n] @ D).sum()
                for place in range(staying + 1, after + 1):
                    delays[-(-place // servers)] += (law[n] @ D).sum()
        assert_same_law(found.distributions["in_system"][slot], law.sum(axis=1))
        assert_same_law(found.distributions["delay"][slot], delays / delays.sum())
        assert [found.metrics[name][slot] for name in ("accepted", "lost")] == pytest.approx([delays.sum(), lost])
        law = following


def test_the_transient_tends_to_the_steady_state():
    solution = bl.solve(bl.example("mixed-slotted").replace(initial=9), transient=250)
    for name in ("mean_in_system", "var_in_system", "mean_delay"):
        assert solution.transient.metrics[name][-1] == pytest.approx(solution.metrics[name], rel=1e-7)


def test_an_overloaded_queue_has_a_transient_all_the_same():
    solution = bl.solve(bl.Queue(bl.IndependentArrivals(bl.Deterministic(2)), bl.Deterministic(1)), transient=4)
    assert solution.transient.metrics["mean_in_system"].tolist() == [0, 2, 3, 4]
    assert not solution.metrics
