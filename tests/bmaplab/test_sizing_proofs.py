"""`size` against brute force: a target that some value meets is never called impossible."""

from contextlib import suppress

import numpy as np
import pytest

import bmaplab as bl
from bmaplab.sizing.judges import BySimulation
from bmaplab.sizing.queue.rate import at_load
from tests.helpers import poisson_queue
from validation.queue.random_models import random_queue

UNIT = bl.Exponential(1)
SLOW_FULL_BULKS = bl.Queue(bl.PoissonArrivals(1.5), capacity=10, bulk={"size": 8, "service": [1] * 4 + [8] * 4})
N_POLICY = poisson_queue(0.5, UNIT, vacations={"threshold": 10})
TIME = 2
ENTRIES = {
    "loss": "loss_probability",
    "abandonment": "abandonment_probability",
    "mean_delay": "mean_delay",
    "mean_wait": "mean_wait",
    "delay_tail": f"delay_tail[{TIME}]",
    "wait_tail": f"wait_tail[{TIME}]",
    "service_level": f"service_level[{TIME}]",
}


def test_full_bulks_need_not_be_the_most_efficient():
    found = bl.size(SLOW_FULL_BULKS, loss=0.12)
    assert (found.value, found.metrics["loss_probability"]) == (5, pytest.approx(0.0577, abs=5e-5))
    with pytest.raises(bl.BadInput, match="always full, and too slow"):
        bl.size(SLOW_FULL_BULKS, loss=0.02)


@pytest.mark.parametrize(("target", "servers"), [({"wait_tail": (0, 1e-20)}, 38), ({"mean_wait": 1e-25}, 42)])
def test_servers_are_to_spare_only_beside_the_target(target, servers):
    assert bl.size(poisson_queue(5, UNIT, servers=6), **target).value == servers


def test_a_narrow_range_of_rates_is_found():
    rate = bl.size(N_POLICY, mean_delay=9.76, vary="rate").value
    assert 1 / (1 - rate) + 4.5 / rate == pytest.approx(9.76) and rate == pytest.approx(0.699, abs=1e-3)


def test_a_quantile_misses_by_a_ratio_of_times():
    quantile = bl.solve(N_POLICY.replace(servers=30), quantiles=0.99).numbers["delay_quantiles[0.99]"]
    with pytest.raises(bl.BadInput, match=f"is still {quantile:.4g}, {quantile / 15:.3g} times too large"):
        bl.size(N_POLICY, delay_quantile=(0.99, 15))


def test_an_overloaded_trace_loses_nobody_with_enough_room():
    trace = bl.Trace(values="interarrivals", data=[0.5] * 40)
    assert bl.size(bl.Queue(trace, 1), loss=0.01).metrics["loss_probability"] == 0


def candidates(queue, vary):
    if vary == "rate":
        top = 0.97 if queue.capacity is None and not queue.patience else 3
        return {load: lambda load=load: at_load(queue, load) for load in np.linspace(top, 0.03, 12).tolist()}
    values = range(1, 17 if vary == "capacity" else 6)
    more = (lambda value: {"capacity": value}) if vary == "servers" and queue.capacity == queue.servers else None
    return {
        value: lambda value=value: queue.replace(**{vary: value} | (more(value) if more else {})) for value in values
    }


def check_against_brute_force(seed):
    """The target is the best that any candidate reaches, so that few others meet it. Returns whether one was set."""
    rng = np.random.default_rng(seed)
    queue, vary = random_queue(rng).replace(initial=0), str(rng.choice(["capacity", "servers", "rate"]))
    keys = ["loss", "loss", "service_level"] if vary == "capacity" else [*ENTRIES]
    key, excess = str(rng.choice(keys)), {}
    measure = ENTRIES[key].partition("[")[0]
    for value, changed in candidates(queue, vary).items() if queue.load else ():
        with suppress(bl.BadInput, KeyError):
            found = bl.solve(changed(), measures=measure, tail=TIME).numbers[ENTRIES[key]]
            excess[value] = 1 - found if key == "service_level" else found
    if not excess or not 1e-9 < (most := 1.0001 * min(excess.values())) < (np.inf if "mean" in key else 0.999):
        return False
    limit = 1 - most if key == "service_level" else most
    first = next(value for value, each in excess.items() if each <= most)
    try:
        found = bl.size(queue, vary=vary, **{key: (TIME, limit) if "[" in ENTRIES[key] else limit})
    except bl.BadInput as refusal:
        assert "is met at every load" in str(refusal), f"{vary} = {first} meets it"
        return True
    assert found.queue.load >= first * (1 - 1e-6) if vary == "rate" else found.value == first
    return True


def check_many(seeds, monkeypatch):
    def exact_only(*arguments, **options):
        raise bl.NoExactSolution("it would be simulated")

    monkeypatch.setattr(BySimulation, "trial", exact_only)
    checked = 0
    for seed in seeds:
        with suppress(bl.NoExactSolution):
            checked += check_against_brute_force(seed)
    assert checked > len(seeds) / 3


def test_random_models_against_brute_force(monkeypatch):
    check_many(range(6), monkeypatch)


@pytest.mark.study
def test_many_more_of_them(monkeypatch):
    check_many(range(6, 60), monkeypatch)
