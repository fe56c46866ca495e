"""The one interface through which the harness, campaigns and sizing solve and simulate a model of any kind."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from queuemodel.measures import MeasureSet
from queuemodel.model import Model
from queuemodel.results import Simulation, Solution
from sim.estimation.observations import Observations
from sim.options import Options
from sim.results import steady_result, transient_result
from sim.runs.experiment import Experiment, Run
from sim.runs.paths import Progress
from sim.runs.transient import TransientRun
from validation.agreement import Comparisons
from validation.coincidence import Coincidence
from validation.comparisons import Values

OWN_RULES = "the queue has rules of your own"


@dataclass(frozen=True)
class Subject(ABC):
    """A model with the options of one run. A kind of model joins its half of `sim` to its half of `analytic` here.

    The abstract methods are all that a kind must have. With the rest it may help the harness to a verdict.
    """

    model: Model
    options: Options
    methods: ClassVar[Collection[str]]  # the names of its exact methods
    cutoffs: ClassVar[tuple[float, float]]  # the default and the deepest at which they cut an endless list

    @classmethod
    @abstractmethod
    def of(cls, model: Any, **given: Any) -> Self:
        """From the keyword arguments of `bmaplab.simulate`, which it checks."""

    @abstractmethod
    def require_steady_state(self) -> None:
        """Raises BadInput if the model is known to have none."""

    @abstractmethod
    def solve(self, **asked: Any) -> Solution:
        """With the keyword arguments of `bmaplab.solve`."""

    @abstractmethod
    def steady_run(self, progress: Progress | None = None) -> Run: ...

    @abstractmethod
    def transient_run(self, progress: Progress | None = None) -> TransientRun: ...

    @abstractmethod
    def compare_engines(self) -> Coincidence: ...

    def simulate(self, progress: Progress | None = None) -> Simulation:
        if self.options.transient or self.options.times:
            return transient_result(self.transient_run(progress))
        self.require_steady_state()
        return steady_result(self.steady_run(progress))

    @property
    def measure_set(self) -> MeasureSet:
        """That of the model, with any measure that the options add."""
        return self.model.measure_set

    def measuring(self, values: Values, others: Iterable[str] = ()) -> Self:
        """With its options widened to measure these values, and those other measures."""
        options, asked = self.options, values.asked()
        tail, quantiles = (
            tuple(dict.fromkeys([*own, *asked[key]]))
            for key, own in (("tail", options.watch.tail), ("quantiles", options.quantiles))
        )
        watch, measures = replace(options.watch, tail=tail), (*sorted(others), *values.measures)
        return replace(self, options=replace(options, watch=watch, quantiles=quantiles, measures=measures))

    def for_identities(self) -> Self:
        """With the options of a run that is to be held to its `identities`."""
        return self

    def identities(self, observations: Observations) -> tuple[Comparisons, list[str]]:
        """What must hold in any steady state, and notes on what could not be checked."""
        return {}, []

    def turn_to_rare_method(self, run: Experiment, may_grow: bool) -> str:
        """Estimates a rare loss apart, where the run has seen too few. Returns why it did not, if that matters."""
        return ""

    def doubted_if_unsettled(self, observations: Observations, values: Values) -> Observations:
        """With a flaw, if they disagree with the values only because the model settles too slowly."""
        return observations

    def explanations(
        self, claims: Values, solution: Solution | None, observations: Observations, progress: Progress | None
    ) -> list[str]:
        """Conventions under which wrong claims would be right."""
        return []
