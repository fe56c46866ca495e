import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmaplab as bl


def statistics(arrivals):
    return arrivals.batch_rate, arrivals.squared_variation, arrivals.autocorrelation()


def test_the_named_processes_have_their_textbook_matrices():
    same = [
        (bl.MMPP([3, 0.5], [[-1, 1], [2, -2]]), [[-4, 1], [2, -2.5]], [[3, 0], [0, 0.5]]),
        (bl.IPP(rate=3, mean_on=0.5, mean_off=4), [[-0.25, 0.25], [2, -5]], [[0, 0], [0, 3]]),
        (bl.Renewal(bl.Erlang(2, rate=4)), [[-4, 4], [0, -4]], [[0, 0], [4, 0]]),
        (bl.Renewal(bl.Geometric(4)), [[0.75]], [[0.25]]),
        (bl.Renewal(2, time="slotted"), [[0, 0], [1, 0]], [[0, 1], [0, 0]]),
    ]
    for named, D0, D1 in same:
        np.testing.assert_allclose(named.matrices, [D0, D1])


def test_a_slotted_mmpp_has_poisson_counts_at_any_scale():
    arrivals = bl.MMPP([2, 2], [[0.9, 0.1], [0.3, 0.7]], scale=3)
    assert (arrivals.time, arrivals.arrival_rate, arrivals.dispersion(7)) == ("slotted", *map(pytest.approx, (6, 1)))


def test_a_renewal_process_gives_the_root_of_gi_m_1():
    root = (3 - np.sqrt(5)) / 2  # of x = (2 / (2 + 2 (1 - x)))^2
    queue = bl.Queue(bl.Renewal(bl.Erlang(2, mean=1)), bl.Exponential(rate=2))
    assert bl.solve(queue).metrics["mean_delay"] == pytest.approx(1 / 2 / (1 - root), rel=1e-10)


@settings(max_examples=40)
@given(st.booleans(), st.floats(0.001, 0.999), st.floats(-1.7, 3), st.floats(-1, 1))
def test_a_map_has_the_three_numbers_or_names_a_range_whose_ends_it_reaches(slotted, rate, power, correlation):
    keys = {"rate": rate, "scv": 10**power, "correlation": correlation, "time": "slotted" if slotted else "continuous"}
    try:
        tried = [keys]
        bl.MomentMAP(**keys)
    except bl.BadInput as error:
        low, high = map(float, re.search(r"range is from (\S+) to (\S+?)\.( |$)", error.problem).groups()[:2])
        assert not low <= keys[error.key] <= high
        ends = [{"correlation": low}, {"correlation": high}]
        tried = [
            keys | end for end in (ends if error.key == "correlation" else [{"scv": low * 1.00001, "correlation": 0}])
        ]
    for each in tried:
        arrivals = bl.MomentMAP(**each)
        assert statistics(arrivals) == pytest.approx((rate, each["scv"], each["correlation"]), rel=1e-6, abs=1e-7)
        bl.BMAP(arrivals.matrices, time=each["time"])


def test_two_phases_are_used_where_they_suffice():
    assert [bl.MomentMAP(1, 4, correlation).phases for correlation in (-0.05, 0, 0.37, 0.38)] == [2, 2, 2, 4]


@pytest.mark.parametrize(
    ("time", "arrivals", "service"),
    [
        (
            "continuous",
            'kind = "mmpp"\nrates = [2, 0.2]\ntransitions = "[-1 1; 1 -1]"',
            '{kind = "exponential", rate = 2}',
        ),
        (
            "continuous",
            'kind = "ipp"\nrate = 1\nmean_on = 2\nmean_off = 3\nbatch = 2',
            '{kind = "erlang", stages = 2, rate = 4}',
        ),
        (
            "continuous",
            'kind = "renewal"\ninterarrival = {kind = "two_moments", mean = 1, scv = 0.4}',
            '{kind = "two_moments", mean = 0.5, scv = 3}',
        ),
        (
            "slotted",
            'kind = "moment_map"\nrate = 0.2\nscv = 2\ncorrelation = 0.2',
            '{kind = "two_moments", mean = 2.5, scv = 0.2}',
        ),
        (
            "slotted",
            'kind = "ipp"\nrate = 0.5\nmean_on = 5\nmean_off = 10',
            '{kind = "two_moments", mean = 2, scv = 2}',
        ),
    ],
    ids=range(5),
)
@pytest.mark.study
def test_they_are_read_saved_solved_and_simulated(tmp_path, time, arrivals, service):
    (tmp_path / "a.toml").write_text(f'time = "{time}"\ncapacity = 9\nservice = {service}\n[arrivals]\n{arrivals}\n')
    queue = bl.load(tmp_path / "a.toml")
    bl.save(queue, tmp_path / "b.toml")
    assert bl.load(tmp_path / "b.toml").to_dict() == queue.to_dict()
    assert bl.validate(queue, seed=0).verdict == "agree"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: bl.MMPP([1, 2, 3], [[-1, 1], [1, -1]]), "rates: there are 3 for 2"),
        (lambda: bl.Renewal(bl.Lognormal(0, 1)), "interarrival: .* not phase-type.*two_moments"),
        (lambda: bl.MomentMAP(2, 1, time="slotted"), "rate: .* feasible range"),
        (lambda: bl.MomentMAP(1, 4, -0.5), r"correlation: .* feasible range is from -0\.24\d* to 0\.98"),
        (lambda: bl.IPP(1, 0.5, 9, time="slotted"), "mean_on"),
    ],
)
def test_what_is_out_of_reach_is_named(make, words):
    with pytest.raises(bl.BadInput, match=words):
        make()


def test_gaps_that_are_always_zero_are_refused():
    with pytest.raises(bl.BadInput, match="interarrival: it is always 0"):
        bl.Renewal(0)
