"""Each measure is right relative to its own size, or says that it is not."""

import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmaplab as bl
from analytic.queue.embedded import matrix_geometric
from analytic.queue.embedded.plain import heavy_tail
from analytic.queue.solve import exact_methods
from tests.helpers import bernoulli, poisson_queue

UNIT = bl.Exponential(1)
light_loads = st.builds(lambda digit, power: Fraction(digit, 10**power), st.integers(1, 9), st.integers(2, 14))


def assert_own_digits(solution, truth):
    for name, value in truth.items():
        if value > Fraction(1, 10**250):
            allowed = solution.error_bounds.get(name, 0)
            assert solution.metrics[name] == pytest.approx(float(value), rel=1e-8, abs=allowed), name


def birth_and_death(rate, servers, impatience, drop):
    """M/M/c+M with a drop, in fractions. At a light load the levels past these hold nothing that a float would show."""
    kept = [1 - drop[min(level, len(drop) - 1)] for level in range(servers + len(drop) + 40)]
    weights = [Fraction(1)]
    for level, share in enumerate(kept[:-1], 1):
        weights.append(weights[-1] * rate * share / (min(level, servers) + max(level - servers, 0) * impatience))
    total = sum(weights)
    law = [weight / total for weight in weights]
    waiting = sum(max(level - servers, 0) * chance for level, chance in enumerate(law))
    truth = {
        "mean_in_system": sum(level * chance for level, chance in enumerate(law)),
        "mean_waiting": waiting,
        "loss_probability": sum(chance * (1 - share) for chance, share in zip(law, kept, strict=True)),
        "mean_busy_period": (1 - law[0]) / (law[0] * rate),
    }
    # One who finds k waiting is served with the chance c / (c + (k + 1) impatience).
    served = [
        chance * share * (1 if level < servers else servers / (servers + (level - servers + 1) * impatience))
        for level, (chance, share) in enumerate(zip(law, kept, strict=True))
    ]
    truth["wait_probability"] = sum(served[servers:]) / sum(served)
    return truth | ({"abandonment_probability": impatience * waiting / rate} if impatience else {})


@given(light_loads, st.integers(1, 24), st.sampled_from([0, Fraction(1, 2), 3]), st.sampled_from([0, 5, 40]))
@settings(max_examples=30)
def test_light_loads_against_fractions(load, servers, impatience, spared):
    drop = [0] * spared + [Fraction(1, 2)] if spared else [0]
    patience = bl.Exponential(float(1 / impatience)) if impatience else None
    queue = poisson_queue(float(load * servers), UNIT, servers=servers, patience=patience, drop=list(map(float, drop)))
    truth = birth_and_death(load * servers, servers, Fraction(impatience), drop)
    for method in exact_methods(queue):
        assert_own_digits(bl.solve(queue, method=method), truth)


def pollaczek_khinchine(rate, moments):
    _, mean, square, cube = moments
    wait = rate * square / 2 / (1 - rate * mean)
    var_wait = wait**2 + rate * cube / 3 / (1 - rate * mean)
    var_delay = var_wait + square - mean**2
    in_system = rate * (wait + mean)
    return {
        "mean_wait": wait,
        "var_wait": var_wait,
        "var_delay": var_delay,
        "mean_waiting": rate * wait,
        "var_in_system": rate**2 * var_delay + in_system,
    }


@pytest.mark.parametrize(
    ("law", "moment"),
    [
        (bl.Deterministic(2), lambda k: 2**k),
        (bl.Erlang(2, 2), lambda k: math.factorial(k + 1)),
        (bl.Pareto(3.5, scale=1), lambda k: Fraction(7, 7 - 2 * k)),
    ],
    ids=["constant", "erlang", "pareto"],
)
@pytest.mark.parametrize("power", [7, 12, 30])
def test_one_server_at_a_light_load_against_fractions(law, moment, power):
    solution = bl.solve(poisson_queue(10.0**-power, law))
    assert_own_digits(solution, pollaczek_khinchine(Fraction(1, 10**power), [Fraction(moment(k)) for k in range(4)]))
    assert not solution.error_bounds.keys() & solution.metrics.keys()


def test_an_infinite_variance_is_infinite_at_any_load():
    assert "var_wait" not in bl.solve(poisson_queue(1e-12, bl.Pareto(2.5, mean=1))).metrics


def test_the_abandonment_of_a_call_centre_with_agents_to_spare():
    metrics = bl.solve(poisson_queue(5.2, bl.Exponential(5), servers=100, patience=bl.Exponential(2))).metrics
    assert metrics["abandonment_probability"] == pytest.approx(7.36005e-30, rel=1e-6, abs=0)
    assert metrics["mean_waiting"] == pytest.approx(7.65446e-29, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "queue",
    [
        bl.Queue(bernoulli(0.01), bl.Geometric(2), servers=14, patience=bl.Geometric(3)),
        bl.Queue(bernoulli(1e-10), 3),
        bl.Queue(bernoulli(0.05), bl.Geometric(2), drop=[0] * 40 + [0.5]),
        poisson_queue(0.01, 1, drop=[0] * 30 + [0.5], vacations={"time": 2}),
    ],
    ids=lambda queue: queue.kendall,
)
def test_an_unlimited_queue_has_the_numbers_of_a_large_one(queue):
    large = bl.solve(queue.replace(capacity=100), tail=6).numbers
    for name, value in bl.solve(queue, tail=6).numbers.items():
        assert value == pytest.approx(large[name], rel=1e-7, abs=1e-120), name


def test_so_has_its_transient():
    queue = bl.Queue(bl.IndependentArrivals(bl.Pmf([0, 1, 2], [0.98, 0.019, 0.001])), 2, drop=[0] * 30 + [0.5])
    lost, truth = (
        bl.solve(each, transient=30).transient.metrics["lost"] for each in (queue, queue.replace(capacity=99))
    )
    assert 0 < truth[-1] < 1e-40
    assert lost == pytest.approx(truth, rel=1e-8, abs=0)


def test_a_variance_that_lost_its_digits_says_so():
    outages = bl.Interruptions([[1 - 1e-13, 1e-13], [1, 0]], [True, False])
    solution = bl.solve(bl.Queue(bernoulli(0.5), 1, servers=3, capacity=3, interruptions=outages))
    assert solution.metrics["var_delay"] < 1e-11
    assert any(note.startswith("var_delay is good only to about 1e-14") for note in solution.notes)


@pytest.mark.parametrize(("switching", "words"), [(2e-6, "is good only to about"), (2e-9, "is absent")])
def test_so_do_the_transforms_with_slow_phases(switching, words, monkeypatch):
    arrivals = bl.MMPP([0.001, 0.004], [[-switching, switching], [2 * switching, -2 * switching]])
    queue = bl.Queue(arrivals, bl.Erlang(2, 1))
    truth = bl.solve(queue, method="chain").metrics["var_wait"]
    with monkeypatch.context() as patch:
        patch.setattr(heavy_tail, "applies", lambda *_: True)
        patch.setattr(matrix_geometric, "suffices", lambda *_: False)
        solution = bl.solve(queue, method="embedded", measures="var_wait")
    assert any(note.startswith(f"var_wait {words}") for note in solution.notes)
    assert abs(solution.metrics.get("var_wait", truth) - truth) <= solution.error_bounds.get("var_wait", 0)
    assert bl.solve(queue, measures="var_wait").metrics["var_wait"] == pytest.approx(truth, rel=1e-8)


def test_the_first_entries_of_an_overloaded_slotted_queue_with_patience_are_doubted():
    queue = bl.Queue(bl.IndependentArrivals(bl.Poisson(4)), 1, patience=bl.Geometric(25))
    solution, deep = bl.solve(queue), bl.solve(queue, cutoff=1e-90)
    assert any("may lack their digits" in note for note in solution.notes)
    assert not deep.notes
    assert solution.metrics["mean_busy_period"] == pytest.approx(deep.metrics["mean_busy_period"], rel=1e-8)
