"""The methods, the models that each applies to, and the order in which to try them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from analytic.queue import constant, costs, erlang_loss
from analytic.queue.chain.solver import solve_chain
from analytic.queue.embedded import solver as embedded
from analytic.queue.embedded.delays import phase_type
from analytic.queue.multiserver import solver as multiserver
from analytic.queue.request import Request, Solver
from analytic.queue.roots import lee, steyaert
from analytic.queue.stages import has_stages
from queuemodel.queue import Queue
from queuemodel.results import Solution

WORTH_NO_GRID, WORTH_THE_VARIANCES = 2.0, 30.0  # seconds


@dataclass(frozen=True)
class Method:
    """`cost` estimates its seconds. One without it runs only when it is named."""

    needs: str
    applies: Callable[[Queue], bool]
    solver: Solver
    cost: Callable[[Queue, Request], float] | None = None


def _roots(queue: Queue, request: Request) -> Solution:
    return (steyaert if steyaert.applies(queue) else lee).solve_by_roots(queue, request)


METHODS = {
    "chain": Method(
        "slotted time or phase-type laws, with no linger and at most a memoryless patience",
        has_stages,
        solve_chain,
        costs.of_chain,
    ),
    "embedded": Method(
        "one server with no interruptions, patience or linger",
        embedded.applies,
        embedded.solve_embedded,
        costs.of_embedded,
    ),
    "multiserver": Method(
        "continuous time and one phase-type law of service, without bulk, interruptions or vacations",
        multiserver.applies,
        multiserver.solve_multiserver,
        costs.of_multiserver,
    ),
    "constant": Method(
        "constant service with no capacity, bulk, interruptions or other rule, and in slotted time several servers",
        constant.applies,
        constant.solve_constant,
        costs.of_constant,
    ),
    "erlang_loss": Method(
        "Poisson arrivals with no batches, no more room than servers, and no other rule but a drop",
        erlang_loss.applies,
        erlang_loss.solve_erlang_loss,
        lambda queue, request: math.inf,  # the others also give their own details
    ),
    "roots": Method(
        "one slotted server with no capacity, and either two-state sources or Lee's bulk queue",
        lambda queue: steyaert.applies(queue) or lee.applies(queue),
        _roots,
    ),
    "approximation": Method(
        "two-state sources into one slotted server with no capacity, bulk, interruptions or other rule",
        steyaert.applies,
        steyaert.approximate,
    ),
}
SYNONYMS = {"bulk": "embedded", "regenerative": "embedded"}


def applicable(queue: Queue) -> list[str]:
    return [name for name, method in METHODS.items() if method.applies(queue)]


def is_worth_trying(name: str, queue: Queue, request: Request) -> bool:
    """For what a cheaper method has left out of the delay."""
    cost = METHODS[name].cost
    return cost is not None and cost(queue, request) < WORTH_THE_VARIANCES


def cheapest_first(queue: Queue, request: Request) -> list[str]:
    """Tails from a grid give way to exact ones, unless those would take long."""
    estimates = {name: method.cost for name, method in METHODS.items() if method.cost and method.applies(queue)}
    if len(estimates) < 2:
        return list(estimates)
    seconds = {name: cost(queue, request) for name, cost in estimates.items()}
    if seconds.get("multiserver", math.inf) < math.inf:  # it has the same states, without those that cannot be reached
        seconds["chain"] = max(seconds["chain"], 1.01 * seconds["multiserver"])
    on_a_grid = (request.tail or request.quantiles) and not queue.slotted and not phase_type.applies(queue)
    if on_a_grid and seconds.keys() >= {"embedded", "chain"}:
        seconds["embedded"] += WORTH_NO_GRID
    return sorted(seconds, key=lambda name: seconds[name])
