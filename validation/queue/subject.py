"""The built-in queue, as the harness, campaigns and sizing reach it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from analytic.queue.chain.rules.idle_phase import FreeRunningService
from analytic.queue.chain.settling import unsettled_share
from analytic.queue.methods import METHODS
from analytic.queue.request import DEEPEST_CUTOFF, DEFAULT_CUTOFF
from analytic.queue.solve import solve
from queuemodel.errors import NoExactSolution
from queuemodel.measures import MeasureSet
from queuemodel.queue import Queue
from queuemodel.results import Solution
from sim.estimation.observations import UNSETTLED, Observations
from sim.queue.estimation.observations import QueueObservations
from sim.queue.options import QueueOptions, can_watch_phases, checked_options, for_measures, measures_by_own_rules
from sim.queue.paths import QueuePaths
from sim.queue.runs.steady import QueueExperiment, steady_run
from sim.queue.runs.transient import transient_run
from sim.runs.experiment import Experiment, Run
from sim.runs.paths import Progress
from sim.runs.transient import TransientRun
from validation.against_exact import matches, tolerance
from validation.agreement import Comparisons
from validation.coincidence import Coincidence
from validation.comparisons import Values, steady_checks
from validation.queue.coincidence import compare_engines
from validation.queue.conventions import EARLY_VARIANCE, exact_values, explanations
from validation.queue.identities import follows_phases, identity_comparisons
from validation.queue.rare_loss import turn_to_rare_method
from validation.subject import OWN_RULES, Subject

NO_EPOCHS = "The relations between epochs are not checked: they need arrival matrices of moderate size."


@dataclass(frozen=True)
class QueueSubject(Subject):
    model: Queue
    options: QueueOptions
    methods, cutoffs = METHODS, (DEFAULT_CUTOFF, DEEPEST_CUTOFF)

    @classmethod
    def of(cls, model: Queue, **given: Any) -> Self:
        return cls(model, checked_options(model, **given))

    def require_steady_state(self) -> None:
        if not self.options.rules:
            self.model.require_steady_state()

    def solve(self, **asked: Any) -> Solution:
        if self.options.rules:
            raise NoExactSolution(OWN_RULES)
        return solve(self.model, **asked)

    def steady_run(self, progress: Progress | None = None) -> Run:
        return steady_run(QueuePaths(self.model, self.options, progress))

    def transient_run(self, progress: Progress | None = None) -> TransientRun:
        return transient_run(QueuePaths(self.model, self.options, progress))

    def compare_engines(self) -> Coincidence:
        return compare_engines(self.model, self.options)

    @property
    def measure_set(self) -> MeasureSet:
        return self.model.measure_set.also(measures_by_own_rules(self.model, self.options.rules))

    def measuring(self, values: Values, others: Iterable[str] = ()) -> Self:
        by_phase = self.options.watch.by_phase or (values.by_phase and can_watch_phases(self.model))
        options = super().measuring(values, others)._watching(by_phase).options
        return replace(self, options=for_measures(self.model, options))

    def _watching(self, by_phase: bool) -> Self:
        return replace(self, options=replace(self.options, watch=replace(self.options.watch, by_phase=by_phase)))

    def for_identities(self) -> Self:
        return self._watching(follows_phases(self.model))

    def identities(self, observations: Observations) -> tuple[Comparisons, list[str]]:
        assert isinstance(observations, QueueObservations)
        return identity_comparisons(observations), [NO_EPOCHS] * (not follows_phases(self.model))

    def turn_to_rare_method(self, run: Experiment, may_grow: bool) -> str:
        assert isinstance(run, QueueExperiment)
        return turn_to_rare_method(run, may_grow)

    def doubted_if_unsettled(self, observations: Observations, values: Values) -> Observations:
        """All replications may sit in one regime that lasts longer than they do. Only the chain can tell."""
        assert isinstance(observations, QueueObservations)
        if self.options.rules or all(check.verdict != "disagree" for check in steady_checks(values, observations)):
            return observations
        try:
            share = unsettled_share(self.model, observations.length)
        except NoExactSolution:
            return observations
        ordinary = (observations.warm_up + 10 * observations.relaxation) / observations.length  # any start explains it
        return observations.with_flaw(UNSETTLED) if share > ordinary else observations

    def explanations(
        self, claims: Values, solution: Solution | None, observations: Observations, progress: Progress | None
    ) -> list[str]:
        if self.model.replays_trace:
            return []
        if solution:
            return explanations(self.model, claims, solution.metrics, self._fits_exactly)
        own = {name: found.value for name, found in observations.metrics.items() if name in self.options.wanted}
        return explanations(self.model, claims, own, partial(self._fits_a_run, observations, progress))

    def _fits_exactly(self, queue: Queue, values: Values) -> bool:
        found = matches(values, exact_values(queue, values), tolerance(self.model))
        known = [match.verdict for match in found.values() if match.exact is not None]
        return bool(known) and all(match.verdict != "disagree" for match in found.values())

    def _fits_a_run(self, observations: Observations, progress: Progress | None, queue: Queue, values: Values) -> bool:
        """The `observations` of its own model serve again, if they have measured these values."""
        if isinstance(queue.service, FreeRunningService) or (self.options.rules and queue != self.model):
            return False  # the simulator lacks the first, and SimPy would take minutes over all the neighbours
        neighbour = replace(self, model=queue)
        neighbour.require_steady_state()
        values = replace(values, numbers={name: x for name, x in values.numbers.items() if name != EARLY_VARIANCE})
        options = replace(neighbour.measuring(values).options, precision=None)
        if queue == self.model and options.watch == self.options.watch and options.quantiles == self.options.quantiles:
            observations = replace(observations, options=options)
        else:
            observations = QueueExperiment(QueuePaths(queue, options, progress)).observations
        verdicts = [check.verdict for check in steady_checks(values, observations)]
        return "agree" in verdicts and "disagree" not in verdicts
