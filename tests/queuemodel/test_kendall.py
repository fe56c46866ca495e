import pickle

import pytest
from scipy import stats

import bmaplab as bl
from tests.helpers import BURSTY, bernoulli

POISSON, UNIT = bl.PoissonArrivals(0.5), bl.Exponential(1)


@pytest.mark.parametrize(
    ("queue", "notation"),
    [
        (bl.Queue(POISSON, UNIT), "M/M/1"),
        (bl.Queue(POISSON, 1, 3, 10), "M/D/3/10"),
        (bl.Queue(POISSON.replace(batch=2), bl.Gamma(3, mean=0.1)), "M^X/E3/1"),
        (bl.Queue(bl.MAP([[-1]], [[1]]), bl.Erlang(1, 0.5)), "M/M/1"),
        (bl.Queue(BURSTY, bl.TwoMoments(0.1, 4)), "MAP/H2/1"),
        (bl.Queue(BURSTY.replace(batch=bl.Geometric(2)), stats.lognorm(1)), "BMAP/G/1"),
        (bl.Queue(bl.MMPP([1, 2], [[-1, 1], [1, -1]]), BURSTY), "MMPP/MSP/1"),
        (bl.Queue(bl.Renewal(bl.Erlang(2, 1)), bl.TwoMoments(1, 0.4), 2, patience=UNIT), "E2/PH/2+M"),
        (bl.Queue(bernoulli(0.3), bl.Geometric(2)), "Geo/Geo/1"),
        (bl.Queue(bl.OnOff(3, 5, 5, 0.1), 2), "D-BMAP/D/1"),
        (bl.Queue(POISSON, UNIT, bulk=bl.Bulk(5, 2)), "M/M^[2,5]/1"),
        (bl.Queue(POISSON, 1, bulk=bl.Bulk(bl.Uniform(1, 3), per_customer=0.1)), "M/G^Y/1"),
    ],
)
def test_a_queue_prints_its_notation(queue, notation):
    assert queue.kendall == notation
    assert repr(queue).startswith(f"<Queue {notation} in {queue.time} time")
    assert str(queue).startswith(notation)


def test_what_the_notation_leaves_out_is_said_in_words():
    queue = bl.Queue(bernoulli(0.25), 2, 1, 5, "complete_rejection", "EAS", vacations=bl.Vacations(3, "single"))
    assert (
        repr(queue)
        == "<Queue Geo/D/1/5 in slotted time (EAS), with complete rejection and single vacations, at load 0.5>"
    )


def test_data_is_printed_by_its_size():
    assert repr(bl.Empirical(range(1, 40_001))) == "Empirical(values=<40,000 numbers>)"
    assert len(str(bl.Queue(bl.Trace(data=range(5000), values="timestamps"), 0.5))) < 300


@pytest.mark.parametrize(
    ("arrivals", "advice"),
    [
        (bl.Poisson(0.8), r"PoissonArrivals\(0.8\)"),
        (bl.Exponential(2), r"PoissonArrivals\(0.5\)"),
        (bl.Erlang(2, 1), "Renewal"),
        (stats.expon(), "Renewal"),
    ],
)
def test_a_distribution_given_as_arrivals_points_to_the_process(arrivals, advice):
    with pytest.raises(bl.BadInput, match=f"arrivals: .*{advice}"):
        bl.Queue(arrivals, UNIT)


def test_the_unit_of_time_is_kept_and_may_not_contradict_a_trace(tmp_path):
    queue = bl.Queue(POISSON, 1, time_unit="ms")
    bl.save(queue, tmp_path / "model.toml")
    assert bl.load(tmp_path / "model.toml").time_unit == pickle.loads(pickle.dumps(queue)).time_unit == "ms"
    trace = bl.Trace(data=[10, 20, 40], values="interarrivals", unit="ms")  # which become seconds
    assert bl.Queue(trace, 0.01, time_unit="Seconds").load == pytest.approx(3 / 7)
    with pytest.raises(bl.BadInput, match="time_unit: the trace is read in s"):
        bl.Queue(trace, 10, time_unit="ms")
    with pytest.raises(bl.BadInput, match="time_unit: 5 is not the name"):
        queue.replace(time_unit=5)


def test_the_unit_is_not_taken_for_a_misspelt_time(tmp_path):
    (tmp_path / "model.toml").write_text('time_unit = "ms"\n')
    with pytest.raises(bl.BadInput, match="time: is missing"):
        bl.load(tmp_path / "model.toml")
