"""What a particle is worth, and its step towards a loss."""

import math

import numpy as np

from queuemodel.arrays import Array
from queuemodel.jit.kernels import at, step
from sim.draws.alias import draw_column
from sim.engines.compiled_kernel import Rules, admitted_of
from sim.rare.environment import Chain
from sim.rare.importance import HELD_UP, ORDINARY, Guide
from sim.rare.particles import (
    BULK_CREDIT,
    BUSY,
    IN_SYSTEM,
    JOBS,
    MODE,
    PER_JOB,
    REMAINING,
    STATE,
    TEMPER,
    WAITING,
    WEIGHT,
    WORTH,
    exponential_ratio,
    exponential_time,
    jobs_end,
    meet_event,
    run_gap,
    staying,
)
from sim.rare.services import PLAIN, Services


@step
def appraise(services: Services, guide: Guide, particle: Array) -> bool:
    """Sets the worth of what follows the next event, and returns whether the state is a usual one.

    The worth is the sketch's, times exp(credit) for the services under way. With long services a weaker tilt
    gives a smaller bound, and the particle is then valued and steered by that one.
    """
    level, state = at(particle[IN_SYSTEM]), at(particle[STATE])
    strength, credit, longest = guide.strengths[level, state] / (PLAIN - 1), 0.0, 0.0
    for job in range(JOBS, jobs_end(particle), PER_JOB):
        remaining = particle[at(job + REMAINING)]
        ordinary = strength * (min(remaining, services.long) - services.usual_rest)
        credit += services.gamma * (ordinary + max(min(remaining, services.filling) - services.long, 0))
        credit += particle[at(job + BULK_CREDIT)]
        longest = max(longest, remaining)
    if longest > services.filling and services.gamma > 0:
        credit += math.log(longest / services.filling)
    mode = HELD_UP if credit > guide.usual_credit[state] else ORDINARY
    log_onward = guide.log_onward[mode, at(staying(particle)), state]
    log_worth, temper = log_onward + credit, len(services.tempers) - 1
    if credit > 0 and log_onward > -math.inf:
        log_most = math.log(guide.ceiling[state] + guide.stall_worth * longest)
        for weaker in range(temper - 1, -1, -1):
            bound = log_most + services.tempers[weaker] * (log_onward - log_most)
            bound += services.tempered_gammas[weaker] * credit
            if bound > log_worth:
                break
            log_worth, temper = bound, weaker
    # However soon its services end, it is worth no less than if they had.
    log_worth = max(log_worth, guide.log_onward[ORDINARY, at(particle[WAITING]), state])
    particle[MODE], particle[TEMPER] = mode, temper
    particle[WORTH] = particle[WEIGHT] * math.exp(log_worth)
    return guide.usual[level, state] and mode == ORDINARY


@step
def steered_step(
    rules: Rules, chain: Chain, services: Services, guide: Guide, particle: Array, rng: np.random.Generator
) -> float:
    """One event and the gap after it, both drawn by importance. Returns the work that this took, in plain steps."""
    mode, temper = at(particle[MODE]), at(particle[TEMPER])
    aims = guide.first[at(particle[STATE] + 1)] - guide.first[at(particle[STATE])]
    size, state = _outcome(rules, chain, guide, particle, services.tempers[temper], rng)
    afresh = meet_event(rules, chain, particle, size, state)
    level, plain_share = at(particle[IN_SYSTEM]), guide.defence
    plain, hastened = chain.rates[at(state)], guide.gap_rates[mode, level, at(state)]
    if hastened != plain:
        hastened = plain + services.tempered_gammas[temper] * (hastened - plain)
    gap = exponential_time(plain if rng.random() < plain_share else hastened, rules.slotted, rng)
    if hastened != plain:
        odds = exponential_ratio(hastened, plain, 1, gap, rules.slotted)
        particle[WEIGHT] /= plain_share + (1 - plain_share) * odds
    row, rate = guide.strengths[level, at(state)], guide.service_rates[mode, level, at(state)]
    turns = run_gap(rules, services, particle, gap, chain.available[at(state)], afresh, row, rate, rng)
    return 1 + aims / 20 + (turns + 2) * (particle[BUSY] + 4) / 30


@step
def _outcome(
    rules: Rules, chain: Chain, guide: Guide, particle: Array, temper: float, rng: np.random.Generator
) -> tuple[int, int]:
    """The batch size and the next state, in proportion to their chance times the worth that they lead to.

    A weaker tilt takes that worth to the power `temper`.
    """
    states, state = len(chain.rates), int(particle[STATE])
    first, stop = guide.first[at(state)], guide.first[at(state + 1)]
    stay, free = staying(particle), rules.capacity - int(particle[IN_SYSTEM])
    after, total = guide.after[at(particle[MODE])], 0.0
    for aim in range(first, stop):
        total += guide.chances[at(aim)] * _leads_to(rules, guide, after, aim, stay, free, temper)
    plain_share = guide.defence if total > 0 else 1.0
    if rng.random() < plain_share:
        size, following = divmod(draw_column(chain.onward, state, rng.random()), states)
        favour = 0.0
        for aim in range(first, stop):
            if guide.sizes[at(aim)] == size and guide.targets[at(aim)] == following and total > 0:
                favour = _leads_to(rules, guide, after, aim, stay, free, temper) / total
    else:
        left, aim = rng.random() * total, first - 1
        while left >= 0 and aim < stop - 1:
            aim += 1
            left -= guide.chances[at(aim)] * _leads_to(rules, guide, after, aim, stay, free, temper)
        size, following = guide.sizes[at(aim)], guide.targets[at(aim)]
        favour = _leads_to(rules, guide, after, aim, stay, free, temper) / total
    particle[WEIGHT] /= plain_share + (1 - plain_share) * favour
    return size, following


@step
def _leads_to(rules: Rules, guide: Guide, after: Array, aim: int, stay: int, free: int, temper: float) -> float:
    landing = stay + admitted_of(guide.sizes[at(aim)], free, rules.admission)
    worth = after[at(landing), at(guide.targets[at(aim)])]
    return worth if temper == 1 else worth**temper
