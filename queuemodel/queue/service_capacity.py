"""How fast one server works off an endless backlog: the denominator of the load."""

from typing import NamedTuple

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.distributions.mixture import Part
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.errors import BadInput
from queuemodel.phases import closed_classes, stationary_phases
from queuemodel.queue.rules import Interruptions
from queuemodel.queue.service_times import ServiceTimes

MOST_KINDS = 2_000


def service_capacity(times: ServiceTimes, interruptions: Interruptions | None, slotted: bool) -> float:
    """availability E[B | B > 0] / (E[S] + b0 / (1 - b0)), for the bulk size B with b0 = P(B = 0), without restarts.

    Vacations do not enter, since servers with a backlog take none.
    """
    empty = float(times.bulk.masses[0])
    taken = times.bulk.size.moment(1) / (1 - empty)
    wasted = empty / (1 - empty)  # slots spent drawing bulks of size 0, per service
    availability = interruptions.availability if interruptions else 1.0
    if interruptions and interruptions.policy == "restart" and availability < 1 - 1e-15:
        return availability * taken * _completions_with_restarts(_attempts(times), interruptions, empty, slotted)
    return availability * taken / (times.under_backlog.moment(1) + wasted)


class _Attempts(NamedTuple):
    """The kinds of attempt at a service, with the chance of each after one that failed, and after one that ended."""

    laws: list[Part]
    again: Array
    anew: Array


def _attempts(times: ServiceTimes) -> _Attempts:
    """A kind is a size, which a restart keeps, and a state of the sequence, which moves with every attempt."""
    (state_laws, moves), masses, alike = times.semi_markov, times.bulk.masses, times.alike_from
    chances = np.append(masses[1:alike], masses[alike:].sum()) / masses[1:].sum()
    sizes = np.flatnonzero(chances > 1e-14) + 1
    laws = [
        Part(1.0, law, size * times.bulk.per_customer)
        for size in sizes.tolist()
        for law in state_laws or [times.law_for(size)]
    ]
    if len(laws) > MOST_KINDS:
        raise BadInput(
            "interruptions.policy", f"restarts allow {MOST_KINDS:,} kinds of service, not {len(laws):,}. Use resume."
        )
    each = np.eye(len(sizes))
    return _Attempts(laws, np.kron(each, moves), np.kron(np.ones_like(each) * chances[sizes - 1], moves))


def _completions_with_restarts(kinds: _Attempts, chain: Interruptions, empty: float, slotted: bool) -> float:
    """Services finished per unit of available time, by the renewal-reward theorem.

    Matrices are over (kind of attempt, available state). An attempt `finishes` by F, or `fails` and returns by
    (I - F) N R, where N is the `sojourn` before an outage and R the `returns` from one. With b stationary for the
    states in which attempts begin, the rate is b F 1 over b times their mean `duration`.
    """
    from scipy.linalg import block_diag

    recurrent, available = chain.stationary > 0, np.array(chain.available)
    up, down = np.flatnonzero(recurrent & available), np.flatnonzero(recurrent & ~available)
    stays = chain.matrix[np.ix_(up, up)]
    outage = slotted * np.eye(len(down)) - chain.matrix[np.ix_(down, down)]
    returns = chain.matrix[np.ix_(up, down)] @ np.linalg.solve(outage, chain.matrix[np.ix_(down, up)])
    finishes = block_diag(
        *(_unbroken(law, stays, slotted) @ _lasting(stays, added, slotted) for _, law, added in kinds.laws)
    )
    stays, returns = (np.kron(np.eye(len(kinds.laws)), each) for each in (stays, returns))
    identity, same_state = np.eye(len(stays)), np.eye(len(up))
    sojourn = np.linalg.inv(slotted * identity - stays)
    fails = (identity - finishes) @ sojourn @ returns
    if slotted:
        next_available = stays + returns
        following = finishes @ next_available @ np.linalg.inv(identity - empty * next_available) * (1 - empty)
        duration = ((identity - finishes @ stays) @ sojourn + finishes * empty / (1 - empty)).sum(axis=1)
    else:
        following, duration = finishes, ((identity - finishes) @ sojourn).sum(axis=1)
    attempts = following @ np.kron(kinds.anew, same_state) + fails @ np.kron(kinds.again, same_state)
    attempts[attempts < 1e-14] = 0
    rates = []
    for members in closed_classes(attempts):
        begins = stationary_phases(attempts[np.ix_(members, members)])
        rates.append(begins @ finishes[members].sum(axis=1) / (begins @ duration[members]))
    return float(min(rates))


def _lasting(stays: Array, time: float, slotted: bool) -> Array:
    """The moves among the available states over so long a time."""
    from scipy.linalg import expm

    return np.linalg.matrix_power(stays, int(time)) if slotted else expm(stays * time)


def _unbroken(service: Distribution, stays: Array, slotted: bool) -> Array:
    """From the state in which a service begins to that in which it ends, with no interruption between.

    With U the moves among the available states, it is E[exp(U S)], or E[U^(S - 1)] in slots. For the phase-type law (a,
    T) with exits t, that is (a (x) I) (-T (x) I - I (x) U)^-1 (t (x) I), or with (I - T (x) U)^-1.
    """
    from scipy.linalg import expm

    form = service.phase_type() if service.is_whole == slotted else None
    if form is None or len(form[0]) * len(stays) > 3000:
        if slotted:
            return service.expect(lambda slots: np.linalg.matrix_power(stays, int(slots) - 1))
        longest = 1e4 / -np.linalg.eigvals(stays).real.max()  # nothing is left by then, and expm would overflow
        return service.expect(lambda time: expm(stays * min(time, longest)))
    alpha, moves = form
    identity = np.eye(len(stays))
    if slotted:
        leaving = np.eye(len(moves) * len(stays)) - np.kron(moves, stays)
    else:
        leaving = -np.kron(moves, identity) - np.kron(np.eye(len(moves)), stays)
    ends = np.kron(exit_chances(moves, slotted)[:, None], identity)
    return np.kron(alpha, identity) @ np.linalg.solve(leaving, ends)
