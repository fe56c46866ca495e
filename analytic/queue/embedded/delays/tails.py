"""Tails and quantiles of the wait and of the delay in continuous time, each from a grid that suits it."""

from functools import cached_property, partial

from analytic.markov.series import UNDERFLOW
from analytic.queue.embedded.delays.extrapolation import COARSE, FINE, PRECISIONS, SKETCH, Extrapolated
from analytic.queue.embedded.delays.grid import Instant
from analytic.queue.embedded.delays.path import Paths
from analytic.queue.embedded.delays.tagged import TaggedCustomer
from analytic.queue.measures.delays import NAMES
from analytic.queue.measures.solution_draft import WORST_ERROR, SolutionDraft
from analytic.queue.measures.tails import TIE, add_pairs, usual_time
from queuemodel.errors import NoExactSolution

WORST_GRID_ERROR = 1e-3


def add_grid_tails(draft: SolutionDraft, tagged: TaggedCustomer) -> None:
    """In continuous time. Needs the throughput and `wait_probability`."""
    if draft.request.tail or draft.request.quantiles:
        draft.add_means_by_littles_law()
        tails = _Tails(draft, tagged)
        for name in reversed(NAMES):  # the longer horizons then serve the wait too
            add_pairs(draft, name, partial(tails.survival, name), partial(tails.time_with, name))


class _Tails:
    def __init__(self, draft: SolutionDraft, tagged: TaggedCustomer) -> None:
        self.draft, self.tagged, self.known = draft, tagged, list[tuple[tuple[int, float], Extrapolated]]()

    def survival(self, name: str, time: float) -> float:
        if time == 0:
            return self._above_zero[name]
        which, precision = NAMES.index(name), 0
        while self._covering(time, precision, SKETCH).survival(which, time)[0] < PRECISIONS[precision][0]:
            precision += 1
        for share in (COARSE, FINE)[bool(precision) :]:
            value, error = (laws := self._covering(time, precision, share)).survival(which, time)
            if laws.is_finest or error <= WORST_ERROR * value:
                break
        self._note(f"{name}_tail", f"P({name} > {time:g})", value, error)
        return value

    def time_with(self, name: str, chance: float) -> float:
        if self._above_zero[name] <= chance * (1 + TIE):
            return 0.0
        which, time = NAMES.index(name), usual_time(self.draft, name)
        precision = next(number for number, (least, _, _) in enumerate(PRECISIONS) if chance >= least)
        for share in (SKETCH, COARSE, FINE):
            while True:
                laws = self._covering(time, precision, share)
                if laws.survival(which, laws.horizon)[0] > chance * (1 + TIE):
                    time = (2.5 if share == SKETCH else 1.3) * laws.horizon
                    continue
                time, error = laws.time_with(which, chance)
                if time >= laws.horizon / 3 or laws.horizon < 1e-200:
                    break
                time = max(time, laws.horizon / 100)
            if share != SKETCH and (laws.is_finest or error <= WORST_ERROR * time):
                break
        self._note(f"{name}_quantiles", f"The {1 - chance:.15g} quantile of the {name}", time, error)
        return time

    @cached_property
    def _above_zero(self) -> dict[str, float]:
        waits = self.draft.metrics["wait_probability"]
        if not any(each.law.chance_of_zero for each in self.tagged.durations):
            return {"wait": waits, "delay": 1.0}
        flow = self.tagged.by_place
        late = Paths(self.tagged, Instant(), len(flow), 0.0).wait_and_delay()[1]
        return {"wait": waits, "delay": 1 - late.mass.sum() / self.draft.metrics["throughput"]}

    def _covering(self, time: float, precision: int, share: float) -> Extrapolated:
        for kind, laws in self.known:
            if kind == (precision, share) and laws.horizon / 3 <= time <= laws.horizon:
                return laws
        laws = Extrapolated(self.tagged, self.draft.metrics["throughput"], 1.05 * time, precision, share)
        self.known.append(((precision, share), laws))
        return laws

    def _note(self, measure: str, words: str, value: float, error: float) -> None:
        if error > WORST_GRID_ERROR * value and value > UNDERFLOW:
            raise NoExactSolution("the finest grid leaves it with fewer than three digits")
        self.draft.error_bounds[measure] = max(float(error), self.draft.error_bounds.get(measure, 0.0))
        if error > WORST_ERROR * value:
            self.draft.notes.append(f"{words} is an approximation on a grid, good to about {error:.1g}.")
