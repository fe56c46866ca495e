"""The generating functions against the matrix solvers."""

import numpy as np
import pytest

import bmaplab as bl
from tests.helpers import assert_same_law, assert_same_metrics

RADIO = bl.example("cognitive-radio")
VOICE = bl.example("voice-16-sources")
SOURCE = bl.BMAP([[[0.9, 0.05], [0.1, 0.7]], [[0.01, 0.02], [0.02, 0.1]], [[0.02, 0], [0.03, 0.05]]])


@pytest.mark.parametrize(
    "queue",
    [
        VOICE,
        bl.Queue(bl.Sources(3, SOURCE), bl.Pmf([1, 3], [0.8, 0.2])),
        bl.Queue(bl.OnOff(4, 1.5, 1.2, 0.2), bl.Geometric(2)),
        bl.Queue(SOURCE, bl.Deterministic(3)),
    ],
)
def test_steyaerts_generating_functions_against_the_matrix_solver(queue):
    roots, matrix = bl.solve(queue, method="roots"), bl.solve(queue)
    assert "boundary_probabilities" in roots.error_bounds  # they came from the roots
    assert_same_law(roots.details["boundary_probabilities"], matrix.joint["in_system"][0], atol=1e-11)
    assert_same_metrics(roots, matrix)
    for name in ("in_system", "work", "delay"):
        law, tail = matrix.distributions[name], roots.details["pole_tails"][name]
        far = 2 * len(law) // 3
        assert tail["constant"] * tail["pole"] ** -far == pytest.approx(law[far + 1 :].sum(), rel=2e-2, abs=0)


def test_an_ill_conditioned_system_takes_the_stable_route():
    queue = VOICE.replace(arrivals=bl.OnOff(64, 50, 50, 0.4 / 64))
    roots = bl.solve(queue, method="roots")
    assert "ill-conditioned" in roots.notes[0]
    assert_same_metrics(roots, bl.solve(queue))


def test_the_approximation_is_labelled_and_needs_no_phases():
    queue = VOICE.replace(arrivals=bl.OnOff(16, 8, 8, 0.025))
    approximate = bl.solve(queue, method="approximation")
    assert approximate.method.startswith("approximation")
    assert 1 < approximate.metrics["mean_wait"] / bl.solve(queue).metrics["mean_wait"] < 1.05
    countless = bl.solve(VOICE.replace(arrivals=bl.OnOff(10**9, 8, 8, 0.4e-9)), method="approximation", tail=100)
    poisson = bl.solve(VOICE.replace(arrivals=bl.IndependentArrivals(bl.Poisson(0.2))), tail=100)
    assert_same_metrics(countless, poisson, rtol=1e-6)
    np.testing.assert_allclose(countless.distributions["delay_tail"], poisson.distributions["delay_tail"], rtol=1e-4)


@pytest.mark.parametrize(
    "queue",
    [
        RADIO,
        RADIO.replace(interruptions=None),
        RADIO.replace(interruptions={"transitions": [[0.2, 0.8], [0.4, 0.6]], "available": [False, True]}),
    ],
)
def test_lees_generating_function_against_the_chain(queue):
    roots, chain = bl.solve(queue, method="roots"), bl.solve(queue)
    assert_same_metrics(roots, chain)
    for name in ("in_system", "delay"):
        assert_same_law(roots.distributions[name], chain.distributions[name])
    assert len(roots.details["roots"]) == 4
    assert roots.details["spare_capacity"] == pytest.approx(queue.service_capacity - 1.1)
    availability = queue.interruptions.availability if queue.interruptions else 1
    assert bl.joint_generating_function(queue, 1) == pytest.approx((availability, 1 - availability))
    z = 0.3 + 0.4j
    assert sum(bl.joint_generating_function(queue, z)) == pytest.approx(
        np.polyval(chain.distributions["in_system"][::-1], z)
    )


@pytest.mark.parametrize("period", [400, 1e6])
def test_slow_sources_leave_no_round_off_in_the_moments(period):
    """One source sends at most one a slot, and each is served in one, so nobody ever waits."""
    solution = bl.solve(bl.Queue(bl.OnOff(1, 1000 * period, period, 0.015), 1), method="roots")
    assert [solution.metrics[name] for name in ("mean_wait", "var_wait", "var_delay")] == [0, 0, 0]
    assert solution.metrics["mean_in_system"] == pytest.approx(0.015 / 1.001, rel=1e-8)
