"""Bulk service of one slot with a two-state interruption chain and independent arrivals, after Lee (2010)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from analytic.limits import require
from analytic.markov.series import tail_sums, trimmed_levels
from analytic.queue.measures.solution_draft import NO_LOSSES, SolutionDraft
from analytic.queue.measures.tails import add_slotted_tails
from analytic.queue.request import Request
from queuemodel.arrays import Array
from queuemodel.errors import BadInput, NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution

Z = Polynomial([0, 1])
MOST_ROOTS = 1_500
MOST_LEVELS = 10_000_000
MOST_DELAY_OPERATIONS = 3e9


def applies(queue: Queue) -> bool:
    if queue.has_state_dependent_rules:
        return False
    chain = queue.interruptions
    single_slot = queue.slotted and queue.service_law.moment(1) == 1 and queue.servers == 1 and queue.bulk.minimum == 1
    two_states = chain is None or sorted(chain.available) == [False, True]
    return single_slot and two_states and queue.capacity is None and queue.arrivals.phases == 1


class BulkQueue:
    """In Lee's notation: state 0 is available, C is the largest bulk, and u_j is the chance of size C - j.

    With A(z) the arrivals in a slot, U(z) = sum of u_j z^j, and p the 2 x 2 interruption chain, the generating
    functions share the denominator

        z^C (1 - p11 A) - (p00 (1 - p11 A) + p01 p10 A) A U.

    Its zeros in the unit disc cancel against the unknown boundary terms. The numbers of equations are the paper's.
    """

    def __init__(self, queue: Queue, negligible: float = 1e-26) -> None:
        chain = queue.interruptions
        order = np.argsort(~np.array(chain.available)) if chain else np.arange(2)
        self.p = chain.matrix[np.ix_(order, order)] if chain else np.array([[1.0, 0], [1, 0]])
        (p00, p01), (p10, p11) = self.p
        self.A = A = Polynomial(trimmed_levels(queue.arrivals.matrices[:, 0, 0], negligible))
        self.U, self.C = Polynomial(queue.bulk.masses[::-1]), queue.bulk.largest
        self.denominator = Polynomial.basis(self.C) * (1 - p11 * A) - (p00 * (1 - p11 * A) + p01 * p10 * A) * A * self.U
        self.numerators = A * (p00 * (1 - p11 * A) + p01 * p10 * A), p01 * A
        self.spare = p10 / (p01 + p10) * (self.C - self.U.deriv()(1)) - A.deriv()(1)  # (5): stable if positive

    @cached_property
    def roots(self) -> Array:
        """The C - 1 zeros of the denominator in the closed unit disc, other than 1."""
        reduced = self.denominator // (Z - 1)
        rough = reduced.trim(1e-17 * abs(reduced.coef).max())
        require(rough.degree(), MOST_ROOTS, "roots of a polynomial")
        found = np.array(sorted(rough.roots(), key=abs)[: self.C - 1], dtype=complex)
        with np.errstate(all="ignore"):
            for _ in range(3):
                step = reduced(found) / reduced.deriv()(found)
                found = np.where(abs(step) < 1e-9, found - step, found)  # multiple roots are best left alone
        if len(found) < self.C - 1 or (abs(found) > 1 - 1e-9).any():
            raise NoExactSolution("the generating function needs a queue length that is not periodic")
        return found

    @cached_property
    def outer_factor(self) -> Polynomial:
        """What is left of the denominator when (11) is divided out of it."""
        quotient = (self.denominator // (Z - 1)).coef.astype(complex)
        for root in self.roots:
            quotient = np.polydiv(quotient[::-1], [1, -root])[0][::-1] * (1 - root)
        return Polynomial(quotient.real / self.spare)

    def generating_function(self, z: complex | Array) -> tuple[Array, Array]:
        """(13) and (12): E[z ** n; available] and E[z ** n; interrupted]."""
        return self.numerators[0](z) / self.outer_factor(z), self.numerators[1](z) / self.outer_factor(z)

    def mean(self) -> float:
        """N'(1), with the second derivative of U."""
        (_, p01), (p10, p11) = self.p
        C = self.C
        a1, a2 = self.A.deriv()(1), self.A.deriv(2)(1)
        u1, u2 = self.U.deriv()(1), self.U.deriv(2)(1)
        bulk = 2 * (1 - p01 - 2 * p10) * a1 * u1 - p10 * u2
        rest = C * (C - 1) * p10 - 2 * C * p11 * a1 + 2 * (1 - p01 - p10) * a1**2 - (p01 + p10) * a2
        inner = float((1 / (1 - self.roots)).sum().real)
        return float((2 - 1 / (p01 + p10)) * a1 + inner - (bulk + rest) / (2 * (p01 + p10) * self.spare))

    def law(self, negligible: float) -> Array:
        """The coefficients of both generating functions: [number in the system, interruption state]."""
        from scipy.signal import lfilter

        levels = 4 * len(self.denominator.coef) + 64
        while True:
            require(levels, MOST_LEVELS, "levels to list the queue length at this load")
            law = np.array([lfilter(top.coef, self.outer_factor.coef, np.eye(1, levels)[0]) for top in self.numerators])
            if abs(law[:, levels // 2 :]).sum() < negligible:
                return np.maximum(law.T[: levels // 2], 0)
            levels *= 2

    def after_service(self, law: Array) -> Array:
        """The law[n, interruption state] when this slot's bulk has left: n falls to max(n - size, 0) where
        available.
        """
        left = np.zeros_like(law)
        left[:, 1] = law[:, 1]
        for size, chance in enumerate(self.U.coef[::-1]):
            left[0, 0] += chance * law[:size, 0].sum()
            left[: max(len(law) - size, 0), 0] += chance * law[size:, 0]
        return left

    def delay(self, law: Array, negligible: float, at_least: int) -> Array:
        """Section 4, run forward: the customer's place falls by each bulk, and place 0 means served."""
        ahead = np.append(0.0, tail_sums(self.A.coef[1:]) / self.A.deriv()(1))  # its place in its batch
        found = self.after_service(law) @ self.p
        places = np.column_stack([np.convolve(found[:, state], ahead) for state in (0, 1)])
        masses, work = [0.0], 0.0
        while places.sum() > (1e-300 if len(masses) <= at_least else negligible):
            work += (places.size + 2000) * self.C
            require(work, MOST_DELAY_OPERATIONS, "or more operations to list the delay")
            places = self.after_service(places) @ self.p
            masses.append(float(places[0].sum()))
            places[0] = 0
        return np.array([*masses, places.sum()])


def joint_generating_function(queue: Queue, z: complex | Array) -> tuple[Array, Array]:
    """The generating function of the number n in the bulk queue of Lee (2010), by whether the server is available.

    Parameters
    ----------
    queue
        One slotted server with services of one slot, independent arrivals, no capacity, no bulk minimum, and at most
        one available and one unavailable state.
    z
        Where to evaluate it: a number or an array.

    Returns
    -------
    tuple
        E[z ** n; available] and E[z ** n; interrupted].

    Examples
    --------
    >>> import bmaplab as bl
    >>> available, interrupted = bl.joint_generating_function(bl.example("cognitive-radio"), 0.5)
    >>> round(float(abs(available + interrupted)), 4)
    0.3283
    """
    if not isinstance(queue, Queue) or queue.replays_trace or not applies(queue):
        raise BadInput(
            "queue",
            "this needs Lee's model. Give one slotted server with service of one slot, independent arrivals, no "
            "capacity, no bulk minimum, and at most one available and one unavailable state.",
        )
    queue.require_steady_state()
    return BulkQueue(queue).generating_function(z)


def solve_by_roots(queue: Queue, request: Request) -> Solution:
    bulk, draft = BulkQueue(queue, request.negligible), SolutionDraft(queue, request)
    law, mean = bulk.law(request.negligible), bulk.mean()
    length = law.sum(axis=1)
    if not max(abs(length.sum() - 1), abs(np.arange(len(law)) @ length / mean - 1)) < 1e-9:
        raise NoExactSolution("round-off in the roots spoils the generating function")
    rate = queue.arrivals.arrival_rate
    draft.metrics.update(arrival_rate=rate, throughput=rate, **NO_LOSSES)
    draft.metrics["utilization"] = float(law[1:, 0].sum() * (1 - queue.bulk.masses[0]))
    draft.add_moments("in_system", length)
    draft.metrics["mean_in_system"] = mean
    listed = draft.add_distribution("in_system", law, request.negligible, endless=True)
    try:
        delay = bulk.delay(law, request.negligible, int(min(max(request.tail, default=0), 1e15)) + 2)
    except NoExactSolution as refusal:
        draft.metrics.update(mean_delay=mean / rate, mean_wait=mean / rate - 1)
        draft.note_only_means(refusal.reason)
    else:
        draft.add_moments("delay", delay)
        draft.add_moments("wait", delay[1:])
        draft.add_distribution("delay", delay, request.negligible, endless=True)
        draft.add_distribution("wait", delay[1:], request.negligible, endless=True)
        draft.metrics["wait_probability"] = float(delay[2:].sum())
        add_slotted_tails(draft, "delay", tail_sums(delay)[1:], complete=True)
        add_slotted_tails(draft, "wait", tail_sums(delay)[2:], complete=True)
    draft.error_bounds["inner_series"] = request.negligible
    draft.details.update(roots=np.append(1, bulk.roots), spare_capacity=bulk.spare, in_system_by_availability=listed)
    draft.notes.append("This method lists no distributions at arrivals or departures; the default one does.")
    return draft.solution("roots: the generating function of Lee")
