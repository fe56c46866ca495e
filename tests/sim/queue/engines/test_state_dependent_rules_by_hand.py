"""Short paths with vacations, patience, a drop, a linger and times that vary, worked out by hand for both engines."""

import math

import pytest

import bmaplab as bl

LOST = None


@pytest.fixture(params=["simpy", "compiled"])
def fates(request):
    """For each customer (start, departure), the time at which it abandons, or LOST."""

    def fate(row):
        if not row.admitted:
            return LOST
        return row.abandonment if math.isnan(row.start) else (row.start, row.departure)

    def replay(arrivals, service, **keys):
        run = bl.simulate(bl.Queue(arrivals, service, **keys), engine=request.param, records=True, seed=0)
        return [fate(row) for row in run.records.itertuples()]

    return replay


def slots(*counts):
    return bl.Trace(values="counts", data=[*counts, *[0] * 20])


def gaps(*times):
    return bl.Trace(values="interarrivals", data=times)


@pytest.mark.parametrize(
    ("vacations", "first", "second"),
    [
        ({"time": 3}, 3, 13),  # away 0-3; then 4-7, 7-10 and 10-13
        ({"time": 3, "policy": "single"}, 3, 11),
        ({"time": [2, 4]}, 2, 13),  # away 0-2; then 3-5, 5-9 and 9-13
        ({"time": 3, "setup": 2}, 5, 14),  # the second is there when the vacation 9-12 ends
        ({"setup": 2}, 3, 13),
        ({"close_down": 9, "setup": 2}, 1, 11),  # it comes at the very instant when the timer ends
        ({"close_down": 8, "setup": 2}, 1, 13),
    ],
)
@pytest.mark.parametrize("arrivals", [slots(1, *[0] * 9, 1), gaps(1, 10)], ids=["slotted", "continuous"])
def test_two_lone_customers_at_times_1_and_11(fates, arrivals, vacations, first, second):
    assert fates(arrivals, 1, vacations=vacations) == [(first, first + 1), (second, second + 1)]


def test_a_threshold_ends_the_absence_of_all_servers(fates):
    found = fates(gaps(1, 1, 1, 0.75), 1, servers=2, vacations={"threshold": 3, "setup": 0.5})
    assert found == [(3.5, 4.5), (3.5, 4.5), (4.5, 5.5), (4.5, 5.5)]


def test_a_vacation_runs_on_through_an_outage(fates):
    two_on_one_off = bl.Interruptions([[0, 1, 0], [0, 0, 1], [1, 0, 0]], [True, True, False])
    ((start, _),) = fates(slots(1), 1, vacations={"time": 9}, interruptions=two_on_one_off)
    assert start in (9, 10)  # by the first state of the outages; had the vacation stood still, 13 or more


def test_patience_ends_before_the_starts_of_its_instant(fates):
    assert fates(slots(3), 2, patience=2) == [(1, 3), 3, 3]
    assert fates(slots(3), 2, patience=3) == [(1, 3), (3, 5), 4]
    assert fates(slots(2), 1, patience=1) == [(1, 2), 2]


def test_patience_and_services_that_are_equal_as_written(fates):
    found = fates(gaps(0.7, 0, 0, 0, 0), 0.1, patience=0.3)
    assert found == [(0.7, 0.8), (0.8, 0.9), (0.9, 1.0), 1.0, 1.0]


@pytest.mark.parametrize(("order", "last"), [("arrivals_first", LOST), ("departures_first", 3)])
def test_who_abandons_frees_a_place_with_the_departures(fates, order, last):
    assert fates(slots(2, 1), 5, capacity=2, patience=1, slot_order=order) == [(1, 6), 2, last]


def test_a_drop_turns_the_whole_batch_away_by_what_it_finds(fates):
    assert fates(slots(3, 2, 0, 1), 2, drop=[0, 0, 0, 1]) == [(1, 3), (3, 5), (5, 7), LOST, LOST, (7, 9)]


def test_a_linger_runs_from_the_oldest_who_still_waits(fates):
    bulk = {"size": 3, "minimum": 3, "linger": 2, "per_customer": 0.25}
    assert fates(gaps(1, 1, 5, 0.5, 0.5), 1, bulk=bulk) == [(3, 4.5)] * 2 + [(8, 9.75)] * 3
    assert fates(gaps(1, 1), 1, bulk=bulk, patience=1.5) == [2.5, 3.5]


def test_a_bulk_uses_the_law_of_the_number_taken(fates):
    found = fates(slots(5, *[0] * 8, 2), None, bulk={"size": 4, "service": [1, 2, 5]})
    assert found == [(1, 6)] * 4 + [(6, 7)] + [(10, 12)] * 2


def test_recorded_service_times_go_in_the_order_of_the_starts(fates):
    found = fates(gaps(1, 1, 1, 9), bl.ServiceTrace(data=[1.5, 2, 3, 4]), capacity=1)
    assert found == [(1, 2.5), LOST, (3, 5), (12, 15)]


def test_each_row_of_one_log_keeps_its_time_after_a_loss(fates, tmp_path):
    (log := tmp_path / "log.csv").write_text("gap,took\n1,1.5\n1,2\n1,3\n9,4\n")
    arrivals = bl.Trace(log, values="interarrivals", column="gap")
    assert fates(arrivals, bl.ServiceTrace(log, column="took"), capacity=1) == [(1, 2.5), LOST, (3, 6), (12, 16)]


def test_the_state_of_the_service_stands_still_while_none_runs(fates):
    found = fates(gaps(1, 10, 17, 10), bl.SemiMarkov([1, 2], [[0, 1], [1, 0]]))
    assert [end - start for start, end in found] in ([1, 2, 1, 2], [2, 1, 2, 1])
