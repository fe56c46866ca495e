"""Short paths worked out slot by slot. A batch arrives at the end of its slot, and slot k ends at time k."""

import math
from itertools import pairwise

import pytest

import bmaplab as bl

LOST = None
TWO_ON_ONE_OFF = {"transitions": [[0, 1, 0], [0, 0, 1], [1, 0, 0]], "available": [True, True, False]}


@pytest.fixture(params=["simpy", "compiled"])
def run(request):
    def replay(traffic, service, seed=0, values="counts", **keys):
        queue = bl.Queue(bl.Trace(values=values, data=traffic), bl.Deterministic(service), **keys)
        result = bl.simulate(queue, engine=request.param, records=True, seed=seed)
        plain = bl.simulate(queue, engine=request.param, seed=seed)  # without records, another compiled loop runs
        assert [found.estimate for found in plain.metrics.values()] == pytest.approx(
            [found.estimate for found in result.metrics.values()]
        )
        spans = [(row.start, row.departure) if row.admitted else LOST for row in result.records.itertuples()]
        return spans, result

    return replay


def test_nobody_is_served_in_the_slot_of_their_arrival(run):
    spans, result = run([2, 0, 0, 1, 0, 0, 0, 0], service=2)
    assert spans == [(1, 3), (3, 5), (5, 7)]
    # Slots 1 to 8 see 0 2 2 1 2 1 1 0 customers, and 0 4 3 2 3 2 1 0 slots of work.
    assert result.distributions["in_system"].tolist() == [2 / 8, 3 / 8, 3 / 8]
    assert result.distributions["work"].tolist() == [2 / 8, 1 / 8, 2 / 8, 2 / 8, 1 / 8]
    assert result.distributions["delay"].tolist() == [0, 0, 1 / 3, 1 / 3, 1 / 3]
    assert result.distributions["at_batch_arrival"].tolist() == [1 / 2, 1 / 2]
    assert result.distributions["at_customer_arrival"].tolist() == [1 / 3, 2 / 3]
    assert result.distributions["at_departure"].tolist() == [1 / 3, 2 / 3]
    expected = {"utilization": 6 / 8, "mean_wait": 1, "var_wait": 2 / 3, "mean_delay": 3, "mean_work": 15 / 8}
    assert {name: result.metrics[name].estimate for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("admission", "expected"),
    [
        ("partial", [(1, 5), (5, 9), (9, 13), LOST, LOST]),
        ("complete_rejection", [(1, 5), (5, 9), LOST, LOST, (9, 13)]),
        ("complete_admission", [(1, 5), (5, 9), (9, 13), (13, 17), LOST]),
    ],
)
def test_admission(run, admission, expected):
    spans, result = run([2, 2, 1], service=4, capacity=3, admission=admission)
    assert spans == expected
    assert result.metrics["loss_probability"].estimate == expected.count(LOST) / 5


@pytest.mark.parametrize(
    ("slot_order", "expected"),
    [("arrivals_first", [(1, 2), LOST, (3, 4)]), ("departures_first", [(1, 2), (2, 3), (3, 4)])],
)
def test_slot_order(run, slot_order, expected):
    assert run([1, 1, 1], service=1, capacity=1, slot_order=slot_order)[0] == expected


def test_several_servers(run):
    assert run([3, 1], service=2, servers=2)[0] == [(1, 3), (1, 3), (3, 5), (3, 5)]


def test_a_bulk_waits_for_its_minimum_and_nobody_joins_it(run):
    spans, result = run([1, 1, 5, 0, 0, 0, 0, 0], service=2, bulk={"size": bl.Deterministic(4), "minimum": 2})
    assert spans[:6] == [(2, 4)] * 2 + [(4, 6)] * 4
    assert math.isnan(spans[6][0])
    assert any("1 customers are left" in note for note in result.notes)
    assert result.distributions["at_departure"].tolist() == [0, *[1 / 6] * 6]


def test_a_bulk_of_zero_draws_again_in_the_next_slot(run):
    spans, _ = run([400, 0], service=1, bulk={"size": bl.Pmf([0, 1], [0.5, 0.5])})
    pauses = [start - end for (_, end), (start, _) in pairwise(spans)]
    assert {0, 1, 2, 3} <= set(pauses)
    assert sum(pauses) / len(pauses) == pytest.approx(1, abs=4 * math.sqrt(2 / 399))


def test_an_initial_backlog_starts_in_the_first_slot(run):
    assert run([0, 1], service=1, initial=3)[0] == [(0, 1), (1, 2), (2, 3), (3, 4)]


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        # The outage is slot 3, 2 or 1, as the chain starts, and every third slot from there.
        ("resume", {((0, 2), (3, 5)), ((0, 3), (3, 6)), ((1, 3), (4, 6))}),
        ("restart", {((0, 2), (3, 5)), ((0, 4), (5, 7)), ((1, 3), (4, 6))}),
    ],
)
def test_interruptions(run, policy, expected):
    keys = {"initial": 2, "interruptions": TWO_ON_ONE_OFF | {"policy": policy}}
    assert {tuple(run([0, 0, 0, 1], 2, seed, **keys)[0][:2]) for seed in range(16)} == expected


def test_continuous_time_with_a_batch_and_a_tie(run):
    spans, _ = run([10, 10, 10.5, 11, 13.25], service=1, values="timestamps", capacity=2)
    assert spans == [(0, 1), (1, 2), LOST, LOST, (3.25, 4.25)]
