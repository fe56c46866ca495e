"""N x D-BMAP/G/1 for two-state sources, after Steyaert, Walraevens, Fiems and Bruneel (2011).

Moments and residues are taken from the transforms (4.1), (5.4) and (6.7) by series arithmetic.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial.polynomial import polyder, polypow, polyval
from scipy.special import comb

from analytic.markov.taylor import about_one, composed, mean_and_square, over, raised, times
from analytic.queue.embedded.plain.slotted import solve_slotted
from analytic.queue.measures.solution_draft import NO_LOSSES, SolutionDraft
from analytic.queue.request import Request
from analytic.queue.roots.two_state import TwoStateSources
from queuemodel.arrays import Array
from queuemodel.errors import NoExactSolution
from queuemodel.queue import Queue
from queuemodel.results import Solution

WORST_BOUNDARY_ERROR = 1e-10
WORST_MOMENT_ERROR = 1e-8  # relative
MOST_ROOTS = 200
TERMS = 4
MOMENTS = {  # with their orders
    f"{moment}_{name}": order
    for order, moment in ((1, "mean"), (2, "var"))
    for name in ("in_system", "work", "wait", "delay")
}

# The transform of the phase of an empty system, at a series for each state of one source; and at a point.
Boundary = tuple[Callable[[Array], Array], Callable[[Array], float]]


def solve_by_roots(queue: Queue, request: Request) -> Solution:
    sources, draft = _sources(queue), SolutionDraft(queue, request)
    count = sources.count
    moments_only = replace(request, wanted=frozenset({"throughput", *MOMENTS}), tail=(), quantiles=())
    embedded = cache(lambda: solve_slotted(queue, moments_only))
    roots = _roots(sources, queue.service_law.masses()) if count <= MOST_ROOTS else None
    empty, error = (None, math.inf) if roots is None else _boundary_from_roots(queue, sources, roots)
    if empty is None or not error < WORST_BOUNDARY_ERROR:
        empty = embedded().joint["in_system"][0]
        draft.notes.append(
            "The linear system of the roots is ill-conditioned here, so the boundary probabilities come from the "
            "embedded chain."
        )
    else:
        draft.error_bounds["boundary_probabilities"] = error
    if roots is not None:
        draft.details["roots"] = np.real_if_close(roots, 10)
    draft.details["boundary_probabilities"] = empty
    weights, second = empty / empty.sum(), np.arange(count + 1)

    def about(parts: Array) -> Array:
        return weights @ np.array([times(raised(parts[0], count - n), raised(parts[1], n)) for n in range(count + 1)])

    def at(parts: Array) -> float:
        return float(weights @ (parts[0] ** (count - second) * parts[1] ** second))

    _add_measures(draft, sources, (about, at))
    _replace_spoilt_moments(draft, sources, embedded)
    return draft.solution("roots: the generating functions of Steyaert et al.")


def _replace_spoilt_moments(draft: SolutionDraft, sources: TwoStateSources, embedded: Callable[[], Solution]) -> None:
    """A k-th moment magnifies the boundary's error by the k-th power of the time for which the queue remembers.

    Only a difference within that bound is put down to round-off, so that the two methods still check each other.
    """
    queue, metrics = draft.queue, draft.metrics
    memory = (1 + 1 / sources.switches.sum()) * math.sqrt(queue.service_law.moment(2)) / (1 - queue.load)
    bounds = {name: WORST_BOUNDARY_ERROR * memory**order / queue.load for name, order in MOMENTS.items()}
    doubtful = [name for name, bound in bounds.items() if bound > WORST_MOMENT_ERROR * metrics[name]]
    if not doubtful:
        return
    try:
        stable = embedded().metrics
    except NoExactSolution:
        draft.error_bounds |= {name: bounds[name] for name in doubtful}
        draft.notes.append(f"Round-off may have spoilt {', '.join(doubtful)}, by up to their error bounds.")
        return
    spoilt = [
        name
        for name in doubtful
        if WORST_MOMENT_ERROR * stable[name] < abs(metrics[name] - stable[name]) <= bounds[name]
    ]
    if spoilt:
        metrics |= {name: stable[name] for name in spoilt}
        draft.notes.append(f"Round-off spoils the roots' {', '.join(spoilt)}, so the embedded chain's are given.")


def approximate(queue: Queue, request: Request) -> Solution:
    """(3.35): an empty system has the phase of a slot without arrivals. The cost does not depend on N."""
    sources, draft = _sources(queue), SolutionDraft(queue, request)
    silent = sources.stationary @ sources.matrices[0]
    silent /= silent.sum()
    boundary: Boundary = (
        lambda parts: raised(silent @ parts, sources.count),
        lambda parts: float(silent @ parts) ** sources.count,
    )
    _add_measures(draft, sources, boundary)
    draft.notes.append("These means, variances and tails are an approximation, (3.35) of Steyaert et al.: not exact.")
    return draft.solution("approximation: boundary probabilities by (3.35) of Steyaert et al.")


def applies(queue: Queue) -> bool:
    return queue.has_work and queue.capacity is None and TwoStateSources.of(queue.arrivals) is not None


def _sources(queue: Queue) -> TwoStateSources:
    sources = TwoStateSources.of(queue.arrivals)
    assert sources is not None
    if sources.switches.sum() > 2 - 1e-9:
        raise NoExactSolution("the generating functions need sources that are not periodic")
    return sources


def _roots(sources: TwoStateSources, service: Array) -> Array | None:
    """(3.31): z = S(l1(z) ** m l2(z) ** (N - m)) for m < N, by iteration and then by the secant method."""
    m = np.arange(sources.count)

    def image(z: Array) -> Array:
        first, second = sources.eigenvalues(z)
        return polyval(first**m * second ** (sources.count - m), service)

    z = np.zeros(sources.count, dtype=complex)
    with np.errstate(all="ignore"):
        for _ in range(30):
            z = image(z)
        for _ in range(60):
            z = z - (z - image(z)) / (1 - (image(z + 1e-8) - image(z - 1e-8)) / 2e-8)
        return z if (abs(z - image(z)) < 1e-13).all() and (abs(z) < 1 - 1e-12).all() else None


def _boundary_from_roots(queue: Queue, sources: TwoStateSources, roots: Array) -> tuple[Array | None, float]:
    """(3.32), with an estimate of the round-off in its solution."""
    count, scale = sources.count, np.sqrt(queue.arrivals.stationary)
    per_phase = scale / comb(count, np.arange(count + 1))  # in this scaling the rows are nearly orthogonal
    rows, noise = [scale.astype(complex)], 1.0
    with np.errstate(all="ignore"):
        for m, root in enumerate(roots):
            first, second = (sources.eigenvector(root, complex(value)) for value in sources.eigenvalues(root))
            row, unsigned = _joint_vector(first, second, m, count), _joint_vector(abs(first), abs(second), m, count)
            size = np.linalg.norm(row * per_phase)
            rows.append(row * per_phase / size)
            noise = max(noise, float(np.linalg.norm(unsigned * per_phase) / size))
    if not np.isfinite(rows).all() or not (error := 4e-16 * noise * np.linalg.cond(rows)) < 1:
        return None, math.inf
    empty = scale * np.linalg.solve(rows, np.eye(count + 1)[0] * (1 - queue.load)).real
    return np.maximum(empty, 0), float(error)


def _joint_vector(first: Array, second: Array, m: int, count: int) -> Array:
    """The coefficients of (first[0] + first[1] x)^m (second[0] + second[1] x)^(count - m)."""
    coefficients = np.convolve(polypow(first, m), polypow(second, count - m))
    return np.pad(coefficients, (0, count + 1 - len(coefficients)))


def _add_measures(draft: SolutionDraft, sources: TwoStateSources, boundary: Boundary) -> None:
    """Series about z = 1, with S the service's generating function, L = l1^N, and E the boundary's transform.

    The number in the system leads with (1 - load) (z - 1) C E / (z - C), where C = S(L(z)). The work has C = L(S(z))
    and E(S(z)). The wait follows from the work of a busy slot, and the delay is the wait times S.
    """
    queue = draft.queue
    load, rate, masses = queue.load, queue.arrivals.arrival_rate, queue.service_law.masses()
    service, z = about_one(masses, TERMS), np.array([1.0, 1, 0, 0])
    eigenvalue, parts = sources.dominant_about_one(TERMS)
    arrivals, empty = raised(eigenvalue, sources.count), boundary[0](parts)
    other = 1 - sources.switches.sum()  # the second eigenvalue at z = 1

    def transform(cycle: Array, empty: Array, decay: float) -> Array:
        """The term m = N of the sum, and m = N - 1, which adds to the second derivative only."""
        series = over(times(cycle, empty), (z - cycle)[1:])
        series[2] -= decay / (1 - decay) * empty[1]
        return (1 - load) * series

    in_system = transform(composed(service, arrivals), empty, float(polyval(other, masses)))
    work = transform(composed(arrivals, service), composed(empty, service), other)
    wait = over((work - [1 - load, 0, 0]) / load, times(z, service[1:] / service[1]))
    draft.metrics.update(arrival_rate=rate, throughput=rate, utilization=load, **NO_LOSSES)
    for name, series in {"in_system": in_system, "work": work, "wait": wait, "delay": times(wait, service)}.items():
        draft.add_raw_moments(name, *mean_and_square(series))
    draft.notes.append("This method lists no distributions; the default one does.")
    _add_pole_tails(draft, sources, boundary)


def _add_pole_tails(draft: SolutionDraft, sources: TwoStateSources, boundary: Boundary) -> None:
    """P(X > n) is about constant * pole ** -n for large n: sections 4.3, 5.3 and 6.3."""
    queue, masses = draft.queue, draft.queue.service_law.masses()
    if (pole := _dominant_pole(sources, masses)) is None:
        draft.notes.append("The generating functions have no dominant pole, so no tail is given.")
        return
    value, slope, parts = sources.dominant(pole)
    work_pole = math.exp(sources.count * sources.log_dominant(math.log(pole)))
    growth = float(polyval(work_pole, polyder(masses))) * sources.count * work_pole * slope / value
    constant = (1 - queue.load) * boundary[1](parts) / (growth - 1)
    wait = constant * queue.service_law.moment(1) * (work_pole - 1) / (work_pole * (pole - 1) * queue.load)
    tails = {"in_system": (constant, pole), "work": (constant, work_pole), "wait": (wait, work_pole)}
    tails["delay"] = wait * pole, work_pole
    draft.details["pole_tails"] = {name: {"constant": c, "pole": p} for name, (c, p) in tails.items()}
    for name in ("delay", "wait"):
        for time in draft.request.tail_of(name):
            draft.pairs[f"{name}_tail"][time] = min(tails[name][0] * work_pole ** -math.floor(time), 1.0)
        for level in draft.request.quantiles_of(name):
            slots = math.log(tails[name][0] / (1 - level)) / math.log(work_pole)
            draft.pairs[f"{name}_quantiles"][level] = float(max(math.ceil(slots), name == "delay"))
    draft.notes.append("The tails and quantiles are an approximation by the dominant pole, which improves far out.")


def _dominant_pole(sources: TwoStateSources, service: Array) -> float | None:
    """The least root above 1 of z = S(l1(z)^N), found in logarithms."""
    from scipy.optimize import brentq

    lengths = np.flatnonzero(service)

    def excess(log_z: float) -> float:
        arrivals = sources.count * sources.log_dominant(log_z)
        return float(np.logaddexp.reduce(lengths * arrivals + np.log(service[lengths]))) - log_z

    below = None
    with np.errstate(all="ignore"):
        for log_z in 2.0 ** np.r_[-30:-6:3, -6:7:0.5]:
            if excess(log_z) < -1e-14:
                below = log_z
            elif below and 1e-9 * log_z < excess(log_z) < math.inf:
                return math.exp(brentq(excess, below, log_z, xtol=1e-16, rtol=1e-15))
    return None
