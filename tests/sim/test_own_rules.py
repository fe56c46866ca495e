import itertools

import pytest

import bmaplab as bl
from tests.helpers import poisson_queue, standard_errors

QUEUE = poisson_queue(0.8, bl.Exponential(1))


def spans(result):
    return [(row.start, row.departure) for row in result.records.itertuples()]


def test_an_admission_rule_that_imitates_a_capacity():
    options = {"seed": 1, "length": 300, "warm_up": 10}
    own = bl.simulate(QUEUE, admission=lambda state, batch: state.in_system < 3, **options)
    built_in = bl.simulate(QUEUE.replace(capacity=3), engine="simpy", **options)
    assert own.metrics["loss_probability"].estimate == built_in.metrics["loss_probability"].estimate > 0


def test_random_thinning_draws_from_its_own_stream():
    result = bl.simulate(
        QUEUE.replace(arrivals=bl.PoissonArrivals(2)),
        seed=1,
        length=1000,
        admission=lambda state, batch: state.rng.random() < 0.25,
    )
    assert standard_errors(result.metrics["mean_delay"], 2) < 4


def test_each_replication_gets_a_fresh_rule():
    class FirstThree:
        seen = 0

        def __call__(self, state, batch):
            self.seen += 1
            return self.seen <= 3

    for rule in (FirstThree, FirstThree()):
        records = bl.simulate(QUEUE, seed=1, length=50, replications=4, admission=rule, records=True).records
        assert records.groupby("replication")["admitted"].sum().tolist() == [3] * 4


def test_a_bulk_that_leaves_when_full_or_after_lingering():
    def bulk(state):
        return (
            min(state.waiting, 3) if state.waiting >= 3 or state.oldest_wait >= 2 else bl.Linger(2 - state.oldest_wait)
        )

    result = bl.simulate(poisson_queue(1, bl.Deterministic(1)), traffic=[1, (0.5, 2), 3, 1], bulk=bulk, records=True)
    assert spans(result) == [(1.5, 2.5)] * 3 + [(6.5, 7.5)] * 2


def test_an_interruption_rule_on_a_timetable():
    def timetable(state):
        return state.now % 4 == 0, 2

    result = bl.simulate(
        poisson_queue(1, bl.Deterministic(1.5)), traffic=[1, 1.5], interruptions=timetable, records=True
    )
    assert spans(result) == [(1, 4.5), (4.5, 6)]


def test_an_endless_iterable_is_read_up_to_the_length():
    result = bl.simulate(bl.example("voice-16-sources"), traffic=itertools.cycle([1, 0, 0, 0, 0]), length=1000)
    assert (result.customers, result.metrics["mean_delay"].estimate) == (200, 4)


@pytest.mark.parametrize(
    "options",
    [
        {"admission": lambda state, batch: batch + 1},
        {"bulk": lambda state: None},
        {"interruptions": lambda state: True},
        {"traffic": [1, -1]},
    ],
)
def test_a_wrong_answer_is_named(options):
    with pytest.raises(bl.BadInput) as caught:
        bl.simulate(QUEUE, length=50, **options)
    assert caught.value.key == next(iter(options))
