"""Tunes the search for a rare loss on pilot runs, then repeats it independently for an interval."""

import copy
import math
from dataclasses import replace

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.errors import BadInput
from queuemodel.phases import relaxation_time
from queuemodel.queue import Queue
from queuemodel.queue.service_sequences import ServiceTrace
from sim.draws.cells import cells_of
from sim.draws.generators import Stage, generator_for
from sim.estimation.statistic import SKEWED, Statistic, spread
from sim.queue.draws.streams import Purpose
from sim.queue.estimation.heavy_tails import HEAVY
from sim.queue.estimation.time_scales import absence_laws, drift_time, model_relaxation, queue_relaxation
from sim.queue.paths import QueuePaths
from sim.queue.rare.environment import Environment
from sim.queue.rare.excursions import Effort, Outcome, Search
from sim.queue.rare.importance import ORDINARY, SCALE, Sketch, blind_guide
from sim.queue.rare.large_bulks import LargeBulkTilt, has_large_bulks
from sim.queue.rare.lines import particle_station
from sim.queue.rare.services import Services, tilted_services
from sim.queue.rare.tilt import Tilt, losing_level
from sim.runs.plan import REPLICATIONS

NOT_SETTLED = "the splitting has not settled"
RIVAL_PATHS = "long services on several servers may cause losses that the splitting has missed"
RARE_ABSENCES = "the servers leave too seldom for the splitting to follow what that causes"
LOW_CEILING = "the queue grows beyond the levels that the splitting follows"
ENOUGH_ABSENCES, MOST_STATE_MOVES = 300, 400
LARGE_GAIN, SMALL_BULKS = 10.0, 0.1  # the latter is a guess at how many start for each event
CONTRADICTED, CONTRADICTION = "the splitting and the plain run contradict each other", 1e-5
SMALLEST_LOSS = 1e-300
LEAST_ERROR = 1e-4  # relative; a near-perfect guide leaves that much to draws that never come
PRECISION, USABLE_PRECISION = 0.03, 0.045  # the latter suffices for a verdict
CEILING_DEPTH, MOST_SPARE_LEVELS = 12, 3_000  # the former is a logarithm
USUAL_WORK, PRECISION_WORK = 2e8, 6e8  # in steps of one particle
FIRST_ROOT_WORK, FIRST_PARTICLES, MOST_PARTICLE_ENTRIES = 40_000, 128, 4_000_000
LONGEST_WARM_UP = 1_000_000
PILOTS = 6
LEAST_SURPRISE = 3e-4
MOST_SURPRISE, WEAKER_TILTS, SHORT_CLIMB = 300, 3, 12
ROOT_VARIATION, EXCURSION_VARIATION, MOST_VARIATION = 0.08, 0.2, 1.0  # standard deviation over mean, of one estimate


def estimate_loss(paths: QueuePaths, plain: Statistic | None = None) -> Statistic | None:
    """None where no loss is possible or none was reached; the `plain` estimate then stands.

    Where that one rests on enough events to contradict this, this is the one to doubt.
    """
    queue = paths.model
    if not queue.can_lose or queue.arrivals.arrival_rate == 0 or queue.service_capacity == 0:
        return None
    found = RareLoss(paths).statistic()
    if found and plain and plain.can_judge:
        (low, high), (least, most) = (each.cautious_interval(CONTRADICTION) for each in (found, plain))
        if high < least or low > most:
            return replace(found, flaw=CONTRADICTED, hidden=None)
    return found


class RareLoss:
    def __init__(self, paths: QueuePaths) -> None:
        _refuse_what_particles_cannot_follow(paths.model)
        queue = paths.model.with_room_as_capacity() if paths.model.room is not None else _below_a_ceiling(paths.model)
        self.environment, self.pilots = Environment(queue), 0  # first, since it refuses a model that is too large
        self.paths, self.queue, options = paths, _without_needless_backlog(queue), paths.options
        self.budget = options.budget or (PRECISION_WORK if options.precision else USUAL_WORK)
        self.replications = max(options.replications or REPLICATIONS, 2)
        self.needed_warm_up = self._warm_up_events()
        warm_up = min(self.needed_warm_up, LONGEST_WARM_UP)
        window = max(warm_up // 2, 100)
        roots = max(FIRST_ROOT_WORK // (warm_up + window), 4)
        self.effort = Effort(roots, warm_up, window, FIRST_PARTICLES, max(self.budget / self.replications, 1e6) * 2)
        self.search, self.tilt = self._guided_search()

    def statistic(self) -> Statistic | None:
        if not (work := self._tune()):
            return None
        options, outcomes, wanted = self.paths.options, list[Outcome](), self.replications
        if not options.replications:  # estimates are skewed, and Student's interval is truer with more of them
            wanted = int(np.clip(self.budget / 10 / work, wanted, 3 * wanted))
        while True:
            outcomes += self._estimates(self.search, self.effort, Stage.RARE, range(len(outcomes), wanted))
            losses = np.array([outcome.loss for outcome in outcomes])
            if losses.mean() < SMALLEST_LOSS:
                return None
            error, skew = spread(losses)
            error = max(error, LEAST_ERROR * float(losses.mean()))
            found = Statistic(min(float(losses.mean()), 1.0), error, len(losses), skew, probability=True)
            growth = (found.quantile(0.975) * error / found.value / (options.precision or PRECISION)) ** 2
            growth = max(growth, 1.5 * (found.warning == SKEWED))
            work = sum(outcome.root_work + outcome.excursion_work for outcome in outcomes)
            wanted = int(len(outcomes) * min(1.2 * growth, 4, self.budget / work))
            if wanted <= len(outcomes) and not options.budget and not options.precision:
                wanted = _to_be_usable(len(outcomes), growth, PRECISION_WORK / work)
            if growth <= 1 or wanted <= len(outcomes) or (options.replications and not options.precision):
                return self._with_flaw(found, outcomes)

    def _estimates(self, search: Search, effort: Effort, stage: Stage, numbers: range) -> list[Outcome]:
        def estimate(number: int) -> Outcome:
            return search.estimate(effort, generator_for(self.paths.options.seed, stage, number, Purpose.SPLITTING))

        label = "Following rare losses" if stage == Stage.RARE else "Looking for rare losses"
        return list(self.paths.on_threads(estimate, numbers, math.inf, label, self.paths.options.workers))

    def _pilot(self, search: Search, effort: Effort) -> list[Outcome]:
        self.pilots += PILOTS
        return self._estimates(search, effort, Stage.RARE_PILOT, range(self.pilots - PILOTS, self.pilots))

    def _guided_search(self) -> tuple[Search, Tilt]:
        """Usual levels reach up to the median in each state, so that excursions are short in every state."""
        queue, environment = self.queue, self.environment
        assert queue.capacity is not None
        recurrent = 1.0 * (environment.stationary > 0)
        plain = tilted_services(Tilt(queue, None), environment.longest_gap)[0]
        blind = Search(queue, environment, plain, blind_guide(environment), recurrent, self.paths.stop)
        pilots = self._pilot(blind, self.effort)
        self.absence_rate = float(np.mean([pilot.absence_rate for pilot in pilots]))
        visits = np.sum([pilot.visits for pilot in pilots], axis=0)
        visits = np.where(visits.any(axis=0), visits, visits.sum(axis=1, keepdims=True))
        visits /= visits.sum(axis=0)
        usual = np.cumsum(visits, axis=0) - visits < 0.5
        climb = max(losing_level(queue) + 1 - float(environment.in_time @ usual.sum(axis=0)), 1.0)
        tilt = Tilt(queue, climb)
        if has_large_bulks(tilt):
            tilt = LargeBulkTilt(queue, climb)
            usual[: math.ceil(tilt.fluid.start) + 1] = True
            return self._guided_by(tilt, blind, visits, usual), tilt
        search = self._guided_by(tilt, blind, visits, usual)
        # A short climb need not go the way of a long one. The sketch then promises far less than is found.
        for _ in range(WEAKER_TILTS * (tilt.climb < SHORT_CLIMB)):
            if _surprise(self._pilot(search, self.effort)) < MOST_SURPRISE / 10:
                break
            tilt = Tilt(queue, tilt.climb, most=tilt.theta / 2)
            search = self._guided_by(tilt, blind, visits, usual)
        return search, tilt

    def _guided_by(self, tilt: Tilt, blind: Search, visits: Array, usual: Array) -> Search:
        environment, sketch = self.environment, Sketch(self.environment, tilt, usual)
        tilt.most_gain = sketch.most_gain()
        services, long_share = tilted_services(tilt, environment.longest_gap)
        guide = sketch.guide(long_share, *self._from_the_bottom(tilt, services))
        worth = (visits * usual * (np.exp(guide.log_onward[ORDINARY]) + SCALE * environment.overflow)).sum(axis=0)
        shares = environment.stationary * worth / (worth.max() or 1)
        return replace(
            blind, services=services, guide=guide, anchor_shares=shares if shares.any() else blind.anchor_shares
        )

    def _from_the_bottom(self, tilt: Tilt, services: Services) -> tuple[float, float]:
        """How often, and how much, an absence or a small bulk with a long service may hold up a short queue."""
        event_rate, times = self.environment.event_rate, services.rule_times
        drawn = [rate / event_rate for _, _, rate in absence_laws(self.queue, self.absence_rate * event_rate)]
        found = [(max(drawn), _absence_gain(services))] if drawn and times.gamma else [(0.0, 0.0)]
        if (gain := tilt.gain_of_small_bulks()) > LARGE_GAIN:
            found.append((SMALL_BULKS, gain))
        return max(found, key=math.prod)

    def _tune(self) -> float:
        """Adds roots and particles while single estimates vary much.

        Returns the work of one estimate, or 0 if no loss is within reach.
        """
        station = particle_station(self.queue, self.environment.levels)
        most_particles = MOST_PARTICLE_ENTRIES // (10 + 3 * len(station.servers) + 3 * len(station.line))
        while True:
            pilots, effort = self._pilot(self.search, self.effort), self.effort
            losses, foreseen = np.array([(pilot.loss, pilot.foreseen) for pilot in pilots]).T
            if foreseen.max() < SMALLEST_LOSS:
                return 0.0
            root_work, work = np.mean([(pilot.root_work, pilot.excursion_work) for pilot in pilots], axis=0)
            room = self.budget / self.replications - root_work - work
            uneven = _variation(losses[foreseen > 0] / foreseen[foreseen > 0]) > EXCURSION_VARIATION
            if (uneven or work < root_work / 2) and 3 * work < room and 4 * effort.particles < most_particles:
                self.effort, room = replace(self.effort, particles=4 * effort.particles), room - 3 * work
            if _variation(foreseen) > ROOT_VARIATION and 3 * root_work < room and 4 * effort.roots < most_particles:
                self.effort = replace(self.effort, roots=4 * effort.roots)
            if self.effort == effort:
                return float(root_work + work) * bool(losses.any())

    def _warm_up_events(self) -> int:
        """The environment starts stationary, so only the queue must forget its start.

        A short buffer does so quickly, and a long one as soon as any one state of the environment lets it.
        """
        queue, environment = self.queue, self.environment
        assert queue.capacity is not None
        rate, live = environment.event_rate, environment.stationary > 0
        arriving = environment.leaving * (environment.chances.sum(axis=2) @ np.arange(environment.chances.shape[1]))
        serving = queue.service_capacity * environment.available / (environment.in_time @ environment.available)
        drift, pace = abs(arriving - serving)[live], (arriving + serving)[live]
        with np.errstate(divide="ignore", invalid="ignore"):
            settling = np.minimum(3 * queue.capacity / drift + 20 * pace / drift**2, 2 * queue.capacity**2 / pace)
        time = np.fmin(settling + 10 * queue.service_law.moment(1), 20 * model_relaxation(queue))
        in_one_state = (time * np.maximum(environment.leaving[live], rate)).max()
        moves = environment.chances.sum(axis=1)
        longest_visit = 1 / max(1 - np.diag(moves)[live].max(), 1e-15)
        in_all = 20 * max(rate * model_relaxation(queue), relaxation_time(moves, slotted=True), longest_visit)
        return int(
            max(min(in_one_state, in_all), rate * 20 * queue_relaxation(queue), 100) + 2 * rate * drift_time(queue)
        )

    def _with_flaw(self, found: Statistic, outcomes: list[Outcome]) -> Statistic:
        variation = found.relative_error * math.sqrt(found.groups)
        cut_short = self.needed_warm_up > self.effort.warm_up or not all(outcome.finished for outcome in outcomes)
        misguided = _surprise(outcomes) > MOST_SURPRISE or self.tilt.reaches_past_the_cells()
        # Under too high a floor, excursions end in states that the roots never reach.
        misguided |= bool(self.search.guide.floor.any()) and _surprise(outcomes) < LEAST_SURPRISE
        if cut_short or misguided or variation > MOST_VARIATION:
            return replace(found, flaw=NOT_SETTLED)
        if self.paths.model.room is None and self._loss_at_the_ceiling() > found.error / 4:
            return replace(found, flaw=LOW_CEILING)
        if self.tilt.has_rival_paths():
            return replace(found, flaw=RIVAL_PATHS)
        if self._loss_in_unseen_absences(outcomes) > found.error / 2:
            return replace(found, flaw=RARE_ABSENCES)
        if (share := self._time_in_unseen_services(len(outcomes))) > found.relative_error / 2:
            return replace(found, flaw=HEAVY, hidden=share * found.value if share < 0.5 else None)
        return found

    def _loss_at_the_ceiling(self) -> float:
        """The part of the estimate that the true queue, which has no capacity, would not lose."""
        environment = copy.copy(self.environment)
        environment.chain = environment.chain._replace(overflow=environment.beyond_the_capacity)
        pilots = self._pilot(replace(self.search, environment=environment), self.effort)
        return float(np.mean([pilot.loss for pilot in pilots]))

    def _loss_in_unseen_absences(self, outcomes: list[Outcome]) -> float:
        """What the importance function expects of them, where the servers leave too seldom for the excursions."""
        effort, guide = self.effort, self.search.guide
        events = len(outcomes) * effort.roots * effort.window
        seen = events * np.mean([outcome.absence_rate for outcome in outcomes])
        followed = sum(outcome.absences_followed for outcome in outcomes)
        vacations = self.queue.vacations
        if not vacations or min(seen, followed if vacations.time and vacations.close_down else seen) > ENOUGH_ABSENCES:
            return 0.0
        rate = (seen + 3) / events
        gain, at_the_threshold = _absence_gain(self.search.services), np.exp(guide.log_absent[self.queue.threshold - 1])
        worth = gain * (self.environment.stationary @ np.minimum(at_the_threshold, guide.ceiling / gain))
        return float(rate * worth / SCALE / self.environment.customers_per_event)

    def _time_in_unseen_services(self, replications: int) -> float:
        """The share of time in services too rare or too long for the roots, which thus overrate the usual states."""
        queue, effort = self.queue, self.effort
        starts = min(queue.arrivals.arrival_rate, queue.service_capacity) / queue.bulk.size.moment(1)
        warm_up = effort.warm_up / self.environment.event_rate
        watched = replications * effort.roots * effort.window / self.environment.event_rate

        def share(law: Distribution, rate: float) -> float:
            cells = cells_of(law)
            unseen = (cells.low > warm_up / 2) | (cells.from_here * rate * watched < 10)
            return float(rate * cells.mass[unseen] @ cells.middle[unseen])

        absences = self.absence_rate * self.environment.event_rate
        away = sum(share(law, rate) for _, law, rate in absence_laws(queue, absences))
        return share(queue.service_law, starts) / queue.servers + away


def _to_be_usable(count: int, growth: float, affordable: float) -> int:
    """So many estimates, or more if a verdict is then within reach. `growth` is what the full precision would take."""
    needed = growth * (PRECISION / USABLE_PRECISION) ** 2
    return math.ceil(count * min(1.2 * needed, affordable)) if 1 < needed < affordable else count


def _below_a_ceiling(queue: Queue) -> Queue:
    """For a drop with no capacity: one so far beyond the drop that, by Lundberg's exponent, next to none reach it."""
    irregular = len(queue.drop_chances) + queue.servers * queue.bulk.largest + queue.threshold
    irregular = max(irregular, queue.initial.largest_backlog)
    patient = queue.replace(capacity=irregular + MOST_SPARE_LEVELS, admission="partial", patience=None)
    theta = Tilt(patient, MOST_SPARE_LEVELS).theta
    if theta * MOST_SPARE_LEVELS < (depth := CEILING_DEPTH - math.log(queue.drop_chances.max())):
        raise BadInput("rare", "at this load it needs a capacity, or a drop that ends in 1. Add one, or leave it out.")
    return queue.replace(capacity=irregular + math.ceil(depth / theta), admission="partial")


def _absence_gain(services: Services) -> float:
    """By how much a vacation and a setup raise the worth of the threshold."""
    return math.exp(min(services.rule_times.vacation_credit, 600))


def _refuse_what_particles_cannot_follow(queue: Queue) -> None:
    if isinstance(queue.service, ServiceTrace):
        raise BadInput("rare", "does not go with a trace of service times. Leave one of them out.")
    if queue.service_times.sequence and np.count_nonzero(queue.service_times.sequence.state_moves) > MOST_STATE_MOVES:
        raise BadInput("rare", f"the service may have {MOST_STATE_MOVES} moves between its states. Leave it out.")


def _without_needless_backlog(queue: Queue) -> Queue:
    """Where a long silence can empty the queue, the long run does not depend on the start."""
    arrivals = queue.arrivals
    can_fall_silent = not queue.slotted or np.diag(arrivals.matrices[0]) @ arrivals.stationary > 0
    if can_fall_silent and (queue.bulk.enough == 1 or queue.patience):
        return queue.replace(initial=0)
    if len(queue.initial.backlogs[0]) > 1:
        raise BadInput(
            "rare", "the long run of this queue may depend on its start. Give initial.in_system as a number."
        )
    return queue


def _surprise(outcomes: list[Outcome]) -> float:
    """The loss over what the importance function promised. One that promises too little may hide more."""
    return sum(outcome.loss for outcome in outcomes) / (sum(outcome.foreseen for outcome in outcomes) or 1.0)


def _variation(values: Array) -> float:
    return float(np.std(values / values.max(), ddof=1) / np.mean(values / values.max())) if values.any() else math.inf
