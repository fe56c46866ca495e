"""What a particle is worth, and its step towards a loss."""

import math

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.kernels import at, step
from sim.draws.alias import draw_column
from sim.queue.engines.compiled.calendar import FIRST, end_of
from sim.queue.engines.compiled.station import Station
from sim.queue.engines.compiled.steps import admitted_of
from sim.queue.engines.compiled.vacations import is_away
from sim.queue.rare.environment import Chain
from sim.queue.rare.importance import HELD_UP, ORDINARY, SCALE, STOPPED, Guide
from sim.queue.rare.particles import Particle, Steering, meet_event, run_gap, staying
from sim.queue.rare.services import PLAIN
from sim.queue.rare.tilted_draws import exponential_time, log_ratio
from sim.queue.tally import Mode

NEXT_TO_NONE = 0.01
NEAR_THE_FLOOR = 4.0  # a state that is worth no more times the floor adds little if the roots miss it


@step
def appraise(guide: Guide, particle: Particle) -> bool:
    """Sets the worth of what follows the next event, and returns whether the state is a usual one.

    The worth is the sketch's, times exp(credit) for the services under way. With long services a weaker tilt
    gives a smaller bound, and the particle is then valued and steered by that one. To that comes what
    an absence that has yet to begin is worth, which no steering helps to reach.
    """
    station, mark, services = particle.station, particle.mark, particle.draws.services
    level, state = at(station.state.in_system), at(mark.environment)
    strength = guide.strengths[level, state] / (PLAIN - 1)
    stay, waiting, fluid = staying(particle), station.state.waiting, services.fluid.held > 0
    credit, longest = _credit_of_the_services(particle, 1.0 if fluid else strength)
    mark.lift, share = 0, 1.0
    if fluid:
        lifted, lifted_stay, credit, share = _fluid_level(guide, particle, credit)
        # Past halfway it is steered as from its true level, since the sketch stops aiming once its own is full.
        mark.lift = min(lifted_stay, max(stay, int(services.fluid.halfway))) - stay
        level, stay = at(lifted), lifted_stay
        waiting = min(waiting + int(station.rules.servers * services.fluid.held - services.fluid.leaving), stay)
    absent = station.has.dependent and (station.state.mode == Mode.VACATION or station.state.mode == Mode.SETUP)
    if absent:
        credit, longest = _credit_of_the_absence(particle)
    of_the_state = services.states.credits[at(mark.service_state)]
    of_the_state *= strength if of_the_state < 0 else 1.0
    mode = HELD_UP if credit + of_the_state > guide.usual_credit[state] else ORDINARY
    log_onward = (
        guide.log_absent[at(station.state.in_system), state] if absent else guide.log_onward[mode, at(stay), state]
    )
    log_worth, temper = _best_bound(guide, particle, stay, log_onward, credit, longest)
    if share < 1 and not absent:
        temper = round(share * temper)
    if of_the_state != 0:
        log_worth = min(log_worth + of_the_state, max(log_worth, np.log(guide.ceiling[state])))
    # However soon its services end, it is worth no less than if they had.
    own = np.exp(max(log_worth, guide.log_onward[ORDINARY, at(waiting), state]))
    if fluid:
        own += guide.start_worth[state] * _chance_of_a_start(particle)
    floor, away = guide.floor[state], station.has.dependent and is_away(station.state.mode)
    unsteered = max(floor, _worth_on_return(guide, particle)) if away else floor
    mark.mode, mark.temper, mark.unsteered = mode, temper, unsteered / (own + unsteered) if unsteered > 0 else 0.0
    mark.worth = mark.weight * (own + unsteered)
    return (guide.usual[level, state] and mode == ORDINARY) or own + unsteered < NEAR_THE_FLOOR * floor


@step
def _credit_of_the_services(particle: Particle, strength: float) -> tuple[float, float]:
    """Also the longest time that remains of one."""
    station, services = particle.station, particle.draws.services
    credit = longest = 0.0
    for server in range(len(station.servers)):
        if not station.servers[server].taken:
            continue
        remaining = end_of(station.calendar, server)
        ordinary = strength * (min(remaining, services.long) - services.usual_rest)
        credit += services.gamma * (ordinary + max(min(remaining, services.filling) - services.long, 0))
        credit += particle.draws.credits[server] * (strength == 1 and services.fluid.held == 0)
        longest = max(longest, remaining)
    if longest > services.filling and services.gamma > 0:
        credit += np.log(longest / services.filling)
    return credit, longest


@step
def _fluid_level(guide: Guide, particle: Particle, credit: float) -> tuple[int, int, float, float]:
    """The level of large bulks, the same without those who leave now, the credit that is not in it, and its tilt.

    Near the capacity the credit stays apart, so that a weaker tilt can be chosen for it.
    """
    station, services, fluid = particle.station, particle.draws.services, particle.draws.services.fluid
    held, leaving, remaining, top = float(station.state.waiting), fluid.leaving, 0.0, len(guide.usual) - 1
    for server in range(len(station.servers)):
        taken, end = station.servers[server].taken, end_of(station.calendar, server)
        held += max(taken, fluid.held)
        leaving += max(taken - fluid.held, 0.0) if end <= 0 else 0.0
        remaining += end if taken else 0.0
        credit -= services.gamma * services.usual_rest * (taken == 0)
    level, share = held + credit * services.customers_a_credit, 1.0
    for piece in range(len(fluid.pieces)):
        other = fluid.pieces[piece, 0] + fluid.pieces[piece, 1] * station.state.waiting
        other += fluid.pieces[piece, 2] * min(remaining, services.filling) - fluid.a_slot
        if other > level:
            level, share = other, fluid.pieces[piece, 1]
    common = guide.strengths[top, at(particle.mark.environment)] > 0
    if share < 1 or credit <= 0 or level <= fluid.halfway or not common:
        held, credit = level, 0.0
    whole = min(max(math.ceil(held), 0), top)
    stay = min(max(math.ceil(held - leaving), 0), top)
    return whole, stay, credit + min(held - leaving - stay, 0.0) / services.customers_a_credit, share


@step
def _chance_of_a_start(particle: Particle) -> float:
    """Roughly, before the next event. Half of it is spread evenly over a service, in case the rest is wrong."""
    station, services = particle.station, particle.draws.services
    rate = services.events_a_service / services.mean
    remaining = station.calendar.ends[FIRST] if station.state.busy == station.rules.servers else 0.0
    lacking = max(station.rules.minimum - 1 - station.state.waiting, 0)
    return (np.exp(-rate * remaining - lacking) + 1 / services.events_a_service) / 2


@step
def _credit_of_the_absence(particle: Particle) -> tuple[float, float]:
    """Also the time that all the servers together have yet to lose."""
    station, times = particle.station, particle.draws.services.rule_times
    remaining = station.state.mode_end + times.mean_setup * (station.state.mode == Mode.VACATION)
    credit = times.gamma * min(remaining, times.filling) + np.log(max(remaining / times.filling, 1.0))
    return credit, remaining * station.rules.servers


@step
def _best_bound(
    guide: Guide, particle: Particle, level: int, log_onward: float, credit: float, longest: float
) -> tuple[float, int]:
    """The log of the worth, and the temper that gives it."""
    services = particle.draws.services
    log_worth, temper = log_onward + credit, len(services.tempers) - 1
    if credit > 0 and log_onward > -math.inf:
        stopped = np.exp(guide.log_onward[STOPPED, at(level), at(particle.mark.environment)])
        log_most = np.log(stopped + guide.stall_worth * longest)
        for weaker in range(temper - 1, -1, -1):
            bound = log_most + services.tempers[weaker] * (log_onward - log_most)
            bound += services.tempered_gammas[weaker] * credit
            if bound > log_worth:
                break
            log_worth, temper = bound, weaker
    return log_worth, temper


@step
def _worth_on_return(guide: Guide, particle: Particle) -> float:
    """The threshold comes with no steering, and the vacations and the setup that are yet to be drawn may be long."""
    station, times, state = particle.station, particle.draws.services.rule_times, at(particle.mark.environment)
    rules, level = station.dependent.rules, station.state.in_system
    gathering = level < rules.threshold
    credit = times.vacation_credit if gathering and rules.repeats else times.setup_credit
    start = at(rules.threshold - 1 if gathering else level)
    return np.exp(min(guide.log_absent[start, state] + credit, guide.log_onward[STOPPED, start, state]))


@step
def _patience_rate(guide: Guide, particle: Particle) -> float:
    """A memoryless patience lasts longer by as much as one customer fewer lowers the worth."""
    station, mark, plain = particle.station, particle.mark, particle.draws.services.rule_times.patience_rate
    after, level, state = guide.after[at(mark.mode)], station.state.in_system, mark.environment
    if plain == 0 or level == 0 or not after[at(level), at(state)] > 0:
        return plain
    temper = particle.draws.services.tempers[at(mark.temper)]
    kept = _tempered(guide, after, level - 1, state, temper) / _tempered(guide, after, level, state, temper)
    kept = min(max(kept, 1e-3), 1.0)
    return math.log1p(math.expm1(plain) * kept) if station.has.slots else plain * kept


@step
def steered_step(chain: Chain, guide: Guide, particle: Particle) -> float:
    """One event and the gap after it, both drawn by importance. Returns the work that this took, in plain steps."""
    station, mark, services, rng = particle.station, particle.mark, particle.draws.services, particle.draws.rng
    mode, temper = at(mark.mode), at(mark.temper)
    aims = guide.first[at(mark.environment + 1)] - guide.first[at(mark.environment)]
    size, state = _outcome(chain, guide, particle, services.tempers[temper])
    meet_event(particle, size, state)
    level = at(min(station.state.in_system + mark.lift, len(guide.usual) - 1))
    plain_share = max(guide.defence, mark.unsteered)
    plain, hastened = chain.rates[at(state)], guide.gap_rates[mode, level, at(state)]
    absent = station.has.dependent and station.state.mode != Mode.ON and station.state.mode != Mode.CLOSE_DOWN
    stopped = guide.gap_rates[STOPPED, level, at(state)]
    if absent and stopped == plain:  # nobody abandons
        hastened = plain + services.rule_times.gamma
    if hastened != stopped:
        hastened = stopped + services.tempered_gammas[temper] * (hastened - stopped)
    gap = exponential_time(plain if rng.random() < plain_share else hastened, station.has.slots, rng)
    if hastened != plain:
        odds = np.exp(log_ratio(hastened, plain, 1, gap, station.has.slots))
        mark.weight /= plain_share + (1 - plain_share) * odds
    row, rate = guide.strengths[level, at(state)], guide.service_rates[mode, level, at(state)]
    if absent:  # servers that return to a long queue need no more of a tilt than the absence did
        row = round(row * services.tempered_gammas[temper])
    if mark.unsteered > 0:
        row = round(row * (1 - mark.unsteered))
    # A batch that comes first is lost whoever leaves after it, so that part of the worth needs no steering.
    lost = SCALE * chain.overflow[at(station.state.in_system), at(state)]
    batch_first = station.has.slots and not station.rules.departures_first and lost > 0
    plain_share = 0.5 if batch_first and lost > NEXT_TO_NONE * guide.after[mode, level, at(state)] else plain_share
    steering = Steering(row, rate, _patience_rate(guide, particle), plain_share)
    stretches = run_gap(particle, gap, chain.available[at(state)], steering)
    return 1 + aims / 20 + (stretches + 2) * (station.state.busy + 4) / 30


@step
def _outcome(chain: Chain, guide: Guide, particle: Particle, temper: float) -> tuple[int, int]:
    """The batch size and the next state, in proportion to their chance times the worth that they lead to.

    A weaker tilt tempers that worth. With a share d of plain draws, an outcome whose worth is
    `favour` times the mean is d + (1 - d) favour times as likely as by its law, and the weight is divided by that.
    """
    station, mark, rng = particle.station, particle.mark, particle.draws.rng
    states, state = len(chain.rates), mark.environment
    first, stop = guide.first[at(state)], guide.first[at(state + 1)]
    stay = staying(particle) + mark.lift
    after, total = guide.after[at(mark.mode)], 0.0
    for aim in range(first, stop):
        total += guide.chances[at(aim)] * _leads_to(station, guide, after, aim, stay, temper)
    plain_share = max(guide.defence, mark.unsteered) if total > 0 else 1.0
    if rng.random() < plain_share:
        size, following = divmod(draw_column(chain.onward, state, rng.random()), states)
        favour = 0.0
        for aim in range(first, stop):
            if guide.sizes[at(aim)] == size and guide.targets[at(aim)] == following and total > 0:
                favour = _leads_to(station, guide, after, aim, stay, temper) / total
    else:
        left, aim = rng.random() * total, first - 1
        while left >= 0 and aim < stop - 1:
            aim += 1
            left -= guide.chances[at(aim)] * _leads_to(station, guide, after, aim, stay, temper)
        size, following = guide.sizes[at(aim)], guide.targets[at(aim)]
        favour = _leads_to(station, guide, after, aim, stay, temper) / total
    mark.weight /= plain_share + (1 - plain_share) * favour
    return size, following


@step
def _leads_to(station: Station, guide: Guide, after: Array, aim: int, stay: int, temper: float) -> float:
    landing = stay + admitted_of(station.rules, station.state.in_system, guide.sizes[at(aim)])
    return _tempered(guide, after, min(landing, len(after) - 1), guide.targets[at(aim)], temper)


@step
def _tempered(guide: Guide, after: Array, level: int, state: int, temper: float) -> float:
    """The weighted geometric mean of this worth and that with the servers stopped."""
    worth = after[at(level), at(state)]
    if temper == 1:
        return worth
    stopped = guide.after[STOPPED, at(level), at(state)]
    return stopped * (worth / stopped) ** temper
