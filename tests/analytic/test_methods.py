"""Each method against an independent route, and what must hold for any model."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

import bmaplab as bl
from analytic.chain import stationary
from analytic.embedded.continuous import solve_continuous
from analytic.request import Request
from tests.helpers import assert_same_law, assert_same_metrics, bernoulli, poisson_queue, random_queues

BUFFER, RADIO, VOICE = (bl.example(name) for name in ("buffer-partial", "cognitive-radio", "voice-16-sources"))
SOURCE = bl.BMAP([[[0.9, 0.05], [0.1, 0.7]], [[0.01, 0.02], [0.02, 0.1]], [[0.02, 0], [0.03, 0.05]]])
EVERY_OTHER_SLOT = bl.BMAP([[[0, 1], [0, 0]], [[0, 0], [1, 0]]])


@settings(max_examples=60)
@given(random_queues)
def test_laws_are_laws_and_littles_law_holds(queue):
    try:
        solution = bl.solve(queue)
    except bl.NoExactSolution:
        assume(False)
    metrics = solution.metrics
    for name, law in solution.distributions.items():
        assert law.min() >= 0
        assert law.sum() == pytest.approx(1, abs=1e-9 + solution.error_bounds.get(name, 0))
    assert metrics["throughput"] == pytest.approx(
        metrics["arrival_rate"] * (1 - metrics["loss_probability"]), abs=1e-12
    )
    if metrics["throughput"] and "regimes" not in str(solution.notes):
        assert metrics["mean_in_system"] == pytest.approx(metrics["throughput"] * metrics["mean_delay"], rel=1e-8)


def test_states_that_nobody_is_in_do_not_spoil_the_delay():
    queue = bl.Queue(
        bl.MAP([[0.775, 0.075], [0.1375, 0.8375]], [[0, 0.15], [0.0125, 0.0125]]),
        bl.Deterministic(1),
        servers=2,
        bulk=bl.Bulk(bl.Pmf([0, 3], [0.2, 0.8]), minimum=3),
        interruptions=bl.Interruptions([[0.9875, 0.0125, 0], [0.1, 0.9, 0], [0.1, 0.1, 0.8]], [True, False, False]),
    )
    unlimited, roomy = bl.solve(queue), bl.solve(queue.replace(capacity=60))
    assert unlimited.metrics == pytest.approx(roomy.metrics, rel=1e-9)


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


def test_the_route_for_heavy_tails_against_the_chain():
    queue = BUFFER.replace(capacity=None, service=bl.Erlang(2, 0.05))
    heavy, chain = solve_continuous(queue, Request(1e-16), as_heavy=True), bl.solve(queue, method="chain")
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


@pytest.mark.parametrize("name", ["cognitive-radio", "mixed-slotted", "epoch-relations"])
def test_unlimited_room_is_the_limit_of_a_large_capacity(name):
    queue = bl.example(name).replace(capacity=None, servers=1 + (name == "epoch-relations"))
    unlimited = bl.solve(queue)
    assert_same_metrics(unlimited, bl.solve(queue.replace(capacity=len(unlimited.distributions["in_system"]))))


def test_skipping_the_ageing_states_changes_nothing(monkeypatch):
    queue = bl.Queue(bernoulli(0.2), bl.Pmf([3, 9], [0.5, 0.5]), servers=2, capacity=6)
    skipping = bl.solve(queue)
    monkeypatch.setattr(stationary, "LONG_SERVICE", 100)
    assert_same_law(skipping.joint["in_system"], bl.solve(queue).joint["in_system"], rtol=1e-12)


def test_a_long_delay_list_at_load_0999_has_the_moments_of_the_linear_system():
    solution = bl.solve(bl.Queue(bl.IndependentArrivals(bl.Poisson(1.998)), bl.Deterministic(1), servers=2))
    law = solution.distributions["delay"]
    assert np.arange(len(law)) @ law == pytest.approx(solution.metrics["mean_delay"], rel=1e-9)
    assert solution.metrics["mean_in_system"] == pytest.approx(1.998 * solution.metrics["mean_delay"], rel=1e-9)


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


def test_many_sources_in_a_window_of_phases():
    on_off = bl.solve(VOICE.replace(arrivals=bl.OnOff(150, 50, 50, 0.4 / 150)), tail=100)
    sources = bl.solve(VOICE.replace(arrivals=bl.Sources(150, bl.OnOff(1, 50, 50, 0.4 / 150))), tail=100)
    assert 0 < on_off.error_bounds["phases_left_out"] < 1e-25
    assert_same_metrics(on_off, sources)
    assert_same_metrics(on_off, bl.solve(VOICE.replace(arrivals=bl.OnOff(150, 50, 50, 0.4 / 150)), method="roots"))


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


def test_periodic_chains_transient_phases_and_zero_traffic():
    assert bl.solve(bl.Queue(EVERY_OTHER_SLOT, bl.Deterministic(1))).distributions["in_system"] == pytest.approx(
        [0.5, 0.5]
    )
    assert bl.solve(bl.Queue(EVERY_OTHER_SLOT, bl.Deterministic(3), capacity=4)).metrics[
        "loss_probability"
    ] == pytest.approx(1 / 3)
    settles = bl.MAP([[-9, 1], [0, -0.5]], [[8, 0], [0, 0.5]])
    assert bl.solve(bl.Queue(settles, bl.Deterministic(1))).metrics["mean_wait"] == pytest.approx(0.5)
    silent = bl.solve(poisson_queue(0, bl.Lognormal(0, 1), servers=3, initial=5))
    assert (silent.metrics["mean_in_system"], silent.metrics["loss_probability"]) == (0, 0)
    assert "mean_delay" not in silent.metrics


def test_separate_regimes_are_averaged_by_their_chances():
    solution = bl.solve(bl.Queue(bl.Superposition([EVERY_OTHER_SLOT] * 2), bl.Deterministic(1), capacity=4))
    assert solution.metrics["mean_in_system"] == pytest.approx((1 + 1.5) / 2)  # the sources alternate, or coincide
    assert "2 separate regimes" in solution.notes[0]


@pytest.mark.parametrize(
    ("queue", "words"),
    [
        (BUFFER.replace(capacity=10**9), "9,000,000,009 states"),
        (bl.example("mixed-slotted").replace(servers=40, capacity=1000), "states of the servers"),
        (BUFFER.replace(servers=2, service=bl.Deterministic(0.1)), "phase-type"),
    ],
)
def test_a_refusal_says_why(queue, words):
    with pytest.raises(bl.NoExactSolution, match=words):
        bl.solve(queue)
