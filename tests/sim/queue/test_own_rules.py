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


def test_a_service_rule_sees_the_line_and_the_number_taken():
    queue = poisson_queue(0.1, 9, bulk={"size": 2})
    result = bl.simulate(queue, traffic=[(1, 3)], service=lambda state, taken: taken + state.waiting / 2, records=True)
    assert spans(result) == [(1, 3.5), (1, 3.5), (3.5, 4.5)]


def test_a_vacation_rule_that_imitates_the_table():
    def naps(state):
        return None if state.waiting else (2, 4)[min(state.vacations_taken, 1)]

    options = {"traffic": [1, 0.5, 10, 7.25], "records": True}
    own = bl.simulate(poisson_queue(0.1, 1), vacations=naps, **options)
    assert spans(own) == spans(bl.simulate(poisson_queue(0.1, 1, vacations={"time": [2, 4]}), **options))
    assert spans(own)[:3] == [(2, 3), (3, 4), (14, 15)]


def test_a_rule_with_other_arguments_is_refused():
    with pytest.raises(bl.BadInput, match=r"service: the rule is called as rule\(state, taken\)"):
        bl.simulate(QUEUE, service=lambda state: 1)


def below_three(state, batch):
    return state.in_system < 3


@pytest.mark.parametrize(("capacity", "verdict"), [(3, "agree"), (4, "disagree")])
def test_the_simulation_of_a_rule_judges_claims(capacity, verdict):
    exact = bl.solve(QUEUE.replace(capacity=capacity)).metrics
    claims = {name: exact[name] for name in ("loss_probability", "mean_delay")}
    assert bl.validate(QUEUE, claims=claims, admission=below_three, seed=1, length=2000).verdict == verdict


def test_the_model_as_written_is_no_truth_for_a_rule():
    result = bl.validate(QUEUE, service=lambda state, taken: state.rng.exponential(0.5), seed=1, length=500)
    assert result.verdict == "inconclusive"
    assert "disagree" not in {check.verdict for check in result.checks}


def test_sizing_with_a_rule_that_makes_the_servers_faster():
    """M/M/1/K at the load 0.5 loses 0.143 with K = 2, and 0.067 with 3. As written, any K would lose half."""
    found = bl.size(
        poisson_queue(1, 2), loss=0.1, service=lambda state, taken: state.rng.exponential(0.5), seed=1, budget=4e4
    )
    assert (found.value, found.confidence) == (3, 0.95)
