"""Times that are equal as written are equal, in any unit."""

import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings, strategies

import bmaplab as bl

ENGINES = ["compiled", "simpy"]


def gaps(values):
    return bl.Trace(values="interarrivals", data=values)


def loss(queue, **options):
    return bl.simulate(queue, seed=0, **options).metrics["loss_probability"].estimate


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("order", "expected"), [("departures_first", 0), ("arrivals_first", 0.25)])
def test_each_arrival_meets_a_departure(engine, order, expected):
    queue = bl.Queue(gaps([0.1] * 1200), bl.Deterministic(0.3), servers=3, capacity=3, slot_order=order)
    assert loss(queue, engine=engine) == expected


def test_round_off_does_not_build_up_along_a_trace():
    queue = bl.Queue(gaps(np.full(2_000_000, 0.1)), bl.Deterministic(0.3), servers=3, capacity=3)
    assert loss(queue) == 0.25
    slots = bl.Trace(values="interarrivals", data=np.full(2_000_000, 0.1), slot=0.1)
    assert slots.max_batch == 1


@pytest.mark.parametrize("origin", ["0", "1700000000", "1700000000.000001"])
def test_timestamps_from_data_and_from_a_file(tmp_path, origin):
    times = [Decimal(origin) + Decimal(k) / 10 for k in range(1000)]
    (tmp_path / "times.txt").write_text("\n".join(map(str, times)))
    for source in ({"data": list(map(float, times))}, {"file": tmp_path / "times.txt"}):
        queue = bl.Queue(bl.Trace(values="timestamps", **source), bl.Deterministic(0.1), capacity=1)
        assert (loss(queue), loss(queue.replace(slot_order="departures_first"))) == (0.5, 0)


def test_times_that_differ_as_written_stay_apart():
    queue = bl.Queue(gaps([0.1] * 100), bl.Deterministic(0.100000000001), capacity=1, slot_order="departures_first")
    assert loss(queue) == 0.5


@pytest.mark.parametrize("engine", ENGINES)
def test_an_arrival_at_the_end_of_the_run_counts(engine):
    queue = bl.Queue(gaps([0.1] * 5), bl.Deterministic(0.05))
    assert bl.simulate(queue, length=0.3, engine=engine).customers == 3
    assert bl.simulate(queue, warm_up=0.3, engine=engine).customers == 2
    assert bl.simulate(queue, traffic=itertools.repeat(0.1), length=70.3, engine=engine).customers == 703
    assert len(bl.traffic(queue, length=0.3).sample()) == 3


def test_a_backlog_leaves_on_time():
    queue = bl.Queue(bl.PoissonArrivals(1e-6), bl.Deterministic(0.1), initial=5)
    records = bl.simulate(queue, seed=0, length=0.3, warm_up=0, replications=2, records=True).records
    assert records["departure"].dropna().tolist() == [0.1, 0.2, 0.3] * 2


def test_own_rules_speak_in_the_models_unit():
    def late(state):
        return state.waiting if state.oldest_wait >= 0.3 else bl.Linger(0.3 - state.oldest_wait)

    records = bl.simulate(bl.Queue(gaps([0.1] * 400), bl.Deterministic(0.1)), bulk=late, records=True).records
    assert records.groupby("start").size().tolist() == [4] * 100
    assert records["start"][0] == 0.4


@settings(max_examples=120)
@given(
    steps=strategies.lists(strategies.integers(0, 7), min_size=30, max_size=200).filter(any),
    services=strategies.lists(strategies.integers(1, 12), min_size=1, max_size=3),
    unit=strategies.sampled_from([1e-9, 1e-6, 1e-3, 0.1, 0.7, 1 / 3, 1 / 60, math.pi, 3600.1, 1e6]),
    origin=strategies.sampled_from([None, 0, 1_700_000_000_000]),
    servers=strategies.integers(1, 3),
    order=strategies.sampled_from(["arrivals_first", "departures_first"]),
    engine=strategies.sampled_from(ENGINES),
)
def test_a_change_of_unit_changes_no_count(steps, services, unit, origin, servers, order, engine):
    def counts(unit):
        times = np.array([1, *steps]) if origin is None else origin + np.cumsum([1, *steps])
        trace = bl.Trace(values="interarrivals" if origin is None else "timestamps", data=times * unit)
        service = bl.Empirical(np.array(services) * unit)
        queue = bl.Queue(trace, service, servers=servers, capacity=servers + 1, slot_order=order)
        result = bl.simulate(queue, seed=0, engine=engine, tail=5 * unit, length=(sum(steps) // 2 + 1) * unit)
        laws = [result.distributions.get(name, []) for name in ("at_customer_arrival", "at_departure")]
        late = [found.estimate for found in result.delay_tail.values()]
        return result.customers, result.metrics["loss_probability"].estimate, late, *map(list, laws)

    assert counts(unit) == counts(1)
