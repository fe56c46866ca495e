"""How fast one server works off an endless backlog: the denominator of the load."""

import numpy as np

from queuemodel.arrays import Array
from queuemodel.distributions import Distribution
from queuemodel.distributions.phase_type import exit_chances
from queuemodel.phases import closed_classes, stationary_phases
from queuemodel.rules import Bulk, Interruptions


def service_capacity(service: Distribution, bulk: Bulk, interruptions: Interruptions | None, slotted: bool) -> float:
    """availability E[B | B > 0] / (E[S] + b0 / (1 - b0)), for the bulk size B with b0 = P(B = 0), without restarts."""
    empty = float(bulk.masses[0])
    taken = bulk.size.moment(1) / (1 - empty)
    wasted = empty / (1 - empty)  # slots spent drawing bulks of size 0, per service
    availability = interruptions.availability if interruptions else 1.0
    if interruptions and interruptions.policy == "restart" and availability < 1 - 1e-15:
        return availability * taken * _completions_with_restarts(service, interruptions, empty, slotted)
    return availability * taken / (service.moment(1) + wasted)


def _completions_with_restarts(service: Distribution, chain: Interruptions, empty: float, slotted: bool) -> float:
    """Services finished per unit of available time, by the renewal-reward theorem.

    Matrices are over the available states. An attempt `finishes` by F, or `fails` and returns by (I - F) N R, where N
    is the `sojourn` before an outage and R the `returns` from one. With b stationary for the states in which attempts
    begin, the rate is b F 1 over b times their mean `duration`.
    """
    recurrent, available = chain.stationary > 0, np.array(chain.available)
    up, down = np.flatnonzero(recurrent & available), np.flatnonzero(recurrent & ~available)
    stays, identity = chain.matrix[np.ix_(up, up)], np.eye(len(up))
    outage = slotted * np.eye(len(down)) - chain.matrix[np.ix_(down, down)]
    returns = chain.matrix[np.ix_(up, down)] @ np.linalg.solve(outage, chain.matrix[np.ix_(down, up)])
    sojourn = np.linalg.inv(slotted * identity - stays)
    finishes = _unbroken(service, stays, slotted)
    fails = (identity - finishes) @ sojourn @ returns
    if slotted:
        next_available = stays + returns
        following = finishes @ next_available @ np.linalg.inv(identity - empty * next_available) * (1 - empty)
        duration = ((identity - finishes @ stays) @ sojourn + finishes * empty / (1 - empty)).sum(axis=1)
    else:
        following, duration = finishes, ((identity - finishes) @ sojourn).sum(axis=1)
    attempts = following + fails
    attempts[attempts < 1e-14] = 0
    rates = []
    for members in closed_classes(attempts):
        begins = stationary_phases(attempts[np.ix_(members, members)])
        rates.append(begins @ finishes[members].sum(axis=1) / (begins @ duration[members]))
    return float(min(rates))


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
