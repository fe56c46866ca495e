"""The secondary measures in verdicts, claims and their hints."""

import numpy as np
import pytest

import bmaplab as bl
from tests.helpers import BURSTY, at_load, bernoulli, poisson_queue, reference
from validation.claims import read_claims
from validation.kinds import subject_of
from validation.validate import Harness

RUN = {"seed": 1, "length": 3000}
BUFFER, GEO = bl.example("buffer-partial"), bl.Queue(bernoulli(0.3), bl.Geometric(2), capacity=4)
ZERO = bl.Empirical([0, 0.5, 1.5])


@pytest.mark.parametrize(
    "queue",
    [
        bl.example("mixed-slotted").replace(slot_order="EAS"),
        bl.example("mixed-continuous"),
        at_load(0.7, BURSTY.replace(batch=2), ZERO, capacity=9, bulk={"size": 3}, initial=bl.Uniform(0, 4)),
    ],
)
@pytest.mark.study
def test_every_measure_agrees_and_the_engines_coincide(queue):
    result = bl.validate(queue, seed=1, length=30_000, budget=2e6, measures="all", tail=1, quantiles=0.93)
    assert result.engines_coincide and {check.verdict for check in result.checks} == {"agree"}
    assert {"mean_time_to_first_loss", "waiting_at_start", "wait_quantiles[0.93]"} < {c.name for c in result.checks}


@pytest.mark.parametrize("name", ["mean_waiting", "wait_probability", "first_loss_probability", "mean_busy_period"])
def test_a_wrong_secondary_measure_disagrees(name):
    solution = bl.solve(BUFFER)
    solution.metrics[name] *= 0.9
    result = Harness(subject_of(BUFFER, **RUN), both_engines=False).against(solution)
    assert [check.name for check in result.checks if check.verdict == "disagree"] == [name]


def test_a_secondary_measure_holds_up_the_verdict_only_if_it_is_named():
    queue = poisson_queue(9, bl.Exponential(1), servers=14)  # empty once in 8,000
    assert bl.validate(queue, seed=1, length=500).verdict != "disagree"
    verdicts = [
        {check.name: check.verdict for check in bl.validate(queue, seed=1, length=500, measures=named).checks}
        for named in ((), ("mean_busy_period",))
    ]
    assert [found["mean_busy_period"] for found in verdicts] == ["unconfirmed", "inconclusive"]


def test_a_tail_with_no_exact_value_does_not_pass_for_checked(monkeypatch):
    monkeypatch.setattr("analytic.queue.embedded.delays.tails.WORST_GRID_ERROR", -1.0)  # so that no grid will do
    result = bl.validate(reference("bulk-constant")[0], tail=2, **RUN)
    assert (result.verdict, result.checks[-1].warning) == ("inconclusive", "it has no exact value")


def test_the_transient_at_times():
    queue = reference("backlog-continuous")[0]
    queue = queue.replace(initial={"joint": [[0.5, 0], [0, 0], [0, 0], [0, 0], [0.1, 0.4]]})
    result = bl.validate(queue, times=[2, 0, 0.5], seed=1, replications=1600)
    assert "disagree" not in {check.verdict for check in result.checks} and result.checks[0].verdict == "agree"
    simulated = bl.simulate(queue.replace(service=5), times=[1], seed=1, replications=320, engine="simpy")
    assert simulated.to_frame().loc[1.0, "mean_in_system_low"] < 2 + 0.9 + simulated.transient.metrics["accepted"][0]
    assert simulated.to_dict()["transient"]["time"] == [1]


def test_symbols_phases_and_quantiles_as_claims():
    solution = bl.solve(BUFFER, quantiles=0.9)
    numbers, law = solution.numbers, solution.joint["at_departure"]
    claims = {"L": numbers["mean_in_system"], "L_q": numbers["mean_waiting"], "E[W]": numbers["mean_delay"]}
    claims |= {"Wq": numbers["mean_wait"], "delay_quantile[90%]": numbers["delay_quantiles[0.9]"]}
    claims |= {"at_departure[2,1]": law[2, 1], "joint": {"in_system": solution.joint["in_system"]}}
    assert bl.validate(BUFFER, claims=claims, **RUN).verdict == "agree"
    (check,) = bl.validate(BUFFER, claims={"at_departure[2][1]": law[2, 0]}, **RUN).checks
    assert (check.name, check.verdict) == ("at_departure, phase 1", "disagree")


def test_a_tables_columns_may_come_in_any_order(tmp_path):
    file = tmp_path / "table.csv"
    file.write_text("phase,departure,n\n1,0.25,2\n0,,3\n")
    ((name, law),) = read_claims(file, BUFFER.measure_set).lists.items()
    assert (name, len(law), law[2]) == ("at_departure, phase 1", 3, 0.25)


def test_a_papers_table(tmp_path):
    solution, file = bl.solve(BUFFER), tmp_path / "table.csv"
    columns = solution.distributions["in_system"], solution.joint["at_batch_arrival"][:, 1]
    departures = [*(f"{chance:.6f}" for chance in solution.distributions["at_departure"]), "-"]
    rows = [f"{n},{one:.6f},{other:.6f},{departures[n]}" for n, (one, other) in enumerate(zip(*columns, strict=True))]
    file.write_text("\n".join(["n,Arbitrary,at_batch_arrival phase 1,Post-departure", *rows, "Sum,1,0.5,1"]))
    result = bl.validate(BUFFER, claims=file, **RUN)
    assert [check.name for check in result.checks] == ["in_system", "at_batch_arrival, phase 1", "at_departure"]
    assert result.verdict == "agree"
    file.write_text(file.read_text().replace("Post-departure", "in_system"))
    with pytest.raises(bl.BadInput, match="given twice"):
        bl.validate(BUFFER, claims=file, **RUN)


@pytest.mark.parametrize(
    ("claims", "words"),
    [
        ({"in_system[1][3]": 0.1}, "Count the phases from 0 to 2"),
        ({"wait_tail[99%]": 2}, r"wait_quantiles\[0.99\]"),
        ({"before_arrivals[0]": 0.1}, "needs slotted time"),
    ],
)
def test_a_wrong_name_says_its_mend(claims, words):
    with pytest.raises(bl.BadInput, match=words):
        bl.validate(BUFFER, claims=claims)


def test_hints_name_the_slot_conventions():
    early = bl.solve(GEO.replace(slot_order="EAS"))
    law, delay = early.distributions["before_arrivals"], early.metrics["mean_delay"]
    mean = early.metrics["mean_before_arrivals"]
    counts = {"L": mean, "in_system": law, "var_in_system": (np.arange(len(law)) - mean) ** 2 @ law}

    def hints(queue, claims):
        return [note for note in bl.validate(queue, claims=claims, **RUN).notes if note.startswith("These match")]

    for queue in (GEO, GEO.replace(slot_order="EAS")):
        (hint,) = hints(queue, counts | {"W": delay})
        assert "(EAS)" in hint and "LAS-IA" not in hint
    (hint,) = hints(GEO, counts | {"W": delay - 1})
    assert "(LAS-IA)" in hint
    (hint,) = hints(GEO.replace(slot_order="EAS"), {"L": bl.solve(GEO).metrics["mean_in_system"]})
    assert "LAS-DA" in hint
    assert not hints(GEO, counts | {"var_in_system": 0.123456})
