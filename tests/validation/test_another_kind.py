"""A model that is no queue gets intervals, verdicts and a campaign's record from the shared code alone."""

from dataclasses import replace

import numpy as np
import pytest

from bmaplab.campaigns.point import computed, point_key
from bmaplab.presentation.labels import Labels
from queuemodel.measures import MeasureSet
from queuemodel.model import Model
from queuemodel.results import Solution
from sim.draws.generators import Stage, generator_for
from sim.estimation.observations import Observations
from sim.estimation.statistic import ratio
from sim.options import Options, option_values
from sim.runs.experiment import Experiment
from sim.runs.paths import Paths
from sim.tally import Tally
from validation import kinds
from validation.claims import read_claims
from validation.subject import Subject
from validation.validate import Harness

RUN = {"seed": 0, "budget": 4e4, "workers": 1}


class Machine(Model):
    """It fails at the rate 1, and is repaired at the rate `repair`."""

    repair: float
    time, unit, typical_time, replays_trace, description = "continuous", None, 1.0, False, "a machine"
    measure_set = MeasureSet(("mean_up",), ("up",), (), (), {}, (), 1, {}, {})

    def __init__(self, repair):
        self._set_keys(locals())

    def stored_table(self):
        return self.to_dict()


class MachinePath:
    def __init__(self, machine, rng):
        self.rates, self.rng, self.now, self.up = (machine.repair, 1.0), rng, 0.0, 1

    def advance(self, until):
        times = np.zeros(2)
        while (stay := self.rng.exponential(1 / self.rates[self.up])) < until - self.now:
            times[self.up] += stay
            self.now, self.up = self.now + stay, 1 - self.up
        times[self.up] += until - self.now
        self.now = until
        return Tally(np.array([times.sum(), times[1]]), np.zeros((0, 0)), {"up": times[:, None]})

    def records(self):
        return np.zeros((0, 0))


class MachineObservations(Observations):
    formulas = property(lambda self: {"mean_up": ratio(1, 0)})
    shares_at_times = property(lambda self: {})
    delays, customers, relaxation, resolution = (), 0, 1.0, 1e-6

    def sums_of(self, tallies):
        return np.array([tally.sums for tally in tallies])

    def _least_error(self, name, value):
        return self.resolution * value

    def _unseen(self, name, probability):
        return 1 / self.time


class MachinePaths(Paths):
    event_rate, arrival_rate, relaxation, start_up, record_frame = 2.0, 1.0, 1.0, 0.0, None

    def engine(self, number, stage=Stage.MAIN):
        return MachinePath(self.model, generator_for(self.options.seed, stage, number, 0))

    def observed(self, groups, length, warm_up):
        return MachineObservations(self.model, self.options, groups, length, warm_up, self.start_up)

    def level_moments(self, tally):
        return tally.time, tally.sums[1], tally.sums[1]


class MachineSubject(Subject):
    cutoffs, transient_run, compare_engines = (1e-16, 1e-16), None, None

    @classmethod
    def of(cls, model, **given):
        return cls(model, Options(**option_values(given, "simpy", 1), wanted=frozenset(model.measure_set.names)))

    def require_steady_state(self):
        assert self.model.repair > 0

    def solve(self, **asked):
        up = self.model.repair / (1 + self.model.repair)
        return Solution(metrics={"mean_up": up}, distributions={"up": np.array([1 - up, up])}, method="balance")

    def steady_run(self, progress=None):
        return Experiment(MachinePaths(self.model, self.options, progress))


@pytest.fixture
def subject(monkeypatch):
    monkeypatch.setitem(kinds.KINDS, Machine, MachineSubject)
    return kinds.subject_of(Machine(3.0), **RUN)


def test_its_solution_agrees_and_a_wrong_one_does_not(subject):
    result = Harness(subject).validate()
    assert {check.name: check.verdict for check in result.checks} == {"mean_up": "agree", "up": "agree"}
    assert Harness(subject).against(replace(subject.solve(), metrics={"mean_up": 0.7})).verdict == "disagree"


@pytest.mark.parametrize(("claimed", "verdict"), [(0.25, "agree"), (0.27, "disagree")])
def test_claims_go_by_its_own_names(subject, claimed, verdict):
    claims = read_claims({"mean_up": 0.75, "up[0]": claimed}, subject.measure_set)
    assert Harness(subject).validate(claims=claims).verdict == verdict


def test_it_is_a_point_of_a_campaign(subject):
    settings = {"run": "validate", "seed": 0, "budget": 4e4}
    record = computed(subject.model, settings)
    assert (record["model"], record["exact"]) == ({"repair": 3.0}, {"mean_up": 0.75})
    assert record["simulated"]["mean_up"]["value"] == pytest.approx(0.75, abs=0.02)
    assert point_key(Machine(3.0), settings) != point_key(Machine(2.0), settings)
    assert Labels.of(subject.model).model == "a machine"
