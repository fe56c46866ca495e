import json

import pytest

import bmaplab as bl
from tests.helpers import BURSTY
from validation.claims import read_claims

BUFFER = bl.example("buffer-partial")
MM1 = bl.Queue(bl.PoissonArrivals(0.5), bl.Exponential(1))
RUN = {"seed": 0, "budget": 2e6}
CSV = "name,value\nloss_probability,0.36525\nmean_delay,0.4597\n"


@pytest.mark.parametrize(
    ("claimed", "verdict"),
    [
        ("0.365", "agree"),
        ("0.37", "agree"),
        ("0.3700", "disagree"),
        ("0.36527", "disagree"),
        ("0.4", "inconclusive"),
        ("0", "disagree"),
    ],
)
def test_the_digits_given_are_allowed_for(tmp_path, claimed, verdict):
    (tmp_path / "claims.json").write_text(f'{{"metrics": {{"loss_probability": {claimed}}}}}')
    assert bl.validate(BUFFER, claims=tmp_path / "claims.json", **RUN).verdict == verdict


def test_the_output_of_solve_is_a_claim(tmp_path):
    (tmp_path / "claims.json").write_text(json.dumps(bl.solve(BUFFER, tail=0.5).to_dict()))
    result = bl.validate(BUFFER, claims=tmp_path / "claims.json", **RUN)
    assert result.verdict == "agree"
    assert len(result.checks) == 23


def test_a_loss_too_rare_to_simulate_is_judged_by_the_exact_value():
    queue = bl.example("buffer-deep-tail")
    verdicts = [bl.validate(queue, claims={"loss_probability": loss}, **RUN).verdict for loss in (1.162e-97, 2.9e-15)]
    assert verdicts == ["agree", "disagree"]


@pytest.mark.parametrize(
    ("claims", "verdict"),
    [
        ({"in_system[80]": 8.4703e-22}, "disagree"),
        ({"in_system[80]": 4.1359e-25}, "agree"),
        ({"in_system[80]": 0}, "disagree"),
        ({"in_system[80]": "0.0000"}, "inconclusive"),
        ({"in_system[45]": 3e-14}, "disagree"),
        ({"in_system[0]": 0.5000001, "at_departure[500]": 1.527e-151}, "agree"),
        ({"in_system[5000]": 1e-100}, "disagree"),
        ({"in_system": [0.5 ** (n + 1) * (1 + 2047 * (n == 80)) for n in range(100)]}, "disagree"),
        ({"in_system": [0.5 ** (n + 1) + 1e-17 for n in range(100)]}, "agree"),
    ],
)
def test_a_far_entry_is_held_to_its_own_size(claims, verdict):
    result = bl.validate(MM1, claims=claims, seed=0, length=3000)
    assert result.verdict == verdict
    assert ("not confirmed" in str(result.notes)) == (verdict == "agree" and "in_system" in claims)


def test_an_entry_that_nothing_can_reach_is_inconclusive():
    heavy = MM1.replace(service=bl.Pareto(4.5, mean=1))
    (check,) = bl.validate(heavy, claims={"in_system[5000]": 1.234e-17}, seed=0, length=3000).checks
    assert (check.verdict, check.exact) == ("inconclusive", None)
    no_exact = MM1.replace(servers=2, service=bl.Uniform(1.9, 2.1))
    idle = round(bl.simulate(no_exact, seed=1, length=100_000).distributions["in_system"][0], 2)
    assert bl.validate(no_exact, claims={"in_system[0]": idle}, **RUN).verdict == "agree"
    assert bl.validate(no_exact, claims={"in_system[0]": idle, "in_system[80]": 1e-22}, **RUN).verdict == "inconclusive"


def test_without_an_exact_answer_the_simulation_judges_and_finds_the_convention():
    queue = BUFFER.replace(servers=2, service=bl.Deterministic(0.15), capacity=6)

    def numbers(capacity):
        metrics = bl.simulate(queue.replace(capacity=capacity), seed=9).metrics
        return {name: round(metrics[name].estimate, 3) for name in ("loss_probability", "mean_delay")}

    assert bl.validate(queue, claims=numbers(6), **RUN).exit_status == 0
    wrong = bl.validate(queue, claims=numbers(8), **RUN)
    assert wrong.exit_status == 1
    assert "capacity 8: does your N leave out the customers in service?" in str(wrong.notes)


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-16"),
        CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        ("R\u00e9sultats\n\n" + CSV.replace(",", "\t").upper()).encode("cp1252"),
        b"Loss probability,36.525%\nMean delay,4.597e-1\n",
        b"loss_probability,mean_delay\n0.36525,0.4597\n",
    ],
    ids=range(5),
)
def test_claims_as_people_save_them(tmp_path, content):
    (tmp_path / "claims.csv").write_bytes(content)
    values = read_claims(tmp_path / "claims.csv", BUFFER.measure_set)
    assert values.numbers == {"loss_probability": 0.36525, "mean_delay": 0.4597}
    assert values.slack == pytest.approx({"loss_probability": 5e-6, "mean_delay": 5e-5})


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CSV + "mean_dealy,1\n", 'line 4: "mean_dealy" is not a measure. Did you mean "mean_delay"'),
        (CSV.replace("0.36525", ""), "line 2: loss_probability has no number"),
        (CSV + "mean_work,1\n", "has no mean_work"),
        (CSV + "mean_delay,1\n", "given twice"),
        (CSV + "mean_wait,0,38\n", "with a point"),
        ("throughput,high\nloss_probability,0.3\nmean_delay,0.4\n", "throughput"),
        ("name,value\nthroughput,high\nloss_probability,0.3\nmean_delay,0.4\n", "line 2"),
        ("name,value\nthroughput,NaN\nmean_delay,0.4\n", "line 2: throughput has no number"),
    ],
)
def test_a_wrong_line_is_named(tmp_path, content, words):
    (tmp_path / "claims.csv").write_text(content)
    with pytest.raises(bl.BadInput) as caught:
        read_claims(tmp_path / "claims.csv", BUFFER.measure_set)
    assert words in str(caught.value)


def test_the_assertion_for_pytest():
    assert bl.assert_agrees(BUFFER, bl.solve, budget=2e6).verdict == "agree"
    with pytest.raises(AssertionError, match=r"(?s)disagree.*mean_delay"):
        bl.assert_agrees(BUFFER, lambda queue: {"mean_delay": 0.46}, budget=2e6)


def test_a_wrong_claim_by_phase_is_judged_without_an_exact_solution():
    queue = bl.Queue(BURSTY, bl.Lognormal(-1, 0.5), servers=2, capacity=6, patience=bl.Uniform(0, 3))
    result = bl.validate(queue, claims={"in_system[0][1]": 0.912}, seed=0, length=1500)
    assert (result.solution, result.verdict) == (None, "disagree")
