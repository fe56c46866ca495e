"""The methods, the models that each applies to, and the order in which to try them."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from analytic.queue import constant, costs, erlang_loss
from analytic.queue.bulk import solver as bulk
from analytic.queue.chain.solver import solve_chain
from analytic.queue.embedded.continuous import needs_the_transforms_at_a_light_load, solve_continuous
from analytic.queue.embedded.slotted import solve_slotted
from analytic.queue.multiserver import solver as multiserver
from analytic.queue.regenerative import solver as regenerative
from analytic.queue.regenerative.delays import follows_one_customer
from analytic.queue.request import BEYOND_THE_MEANS, Request
from analytic.queue.roots import lee, steyaert
from analytic.queue.stages import has_stages
from queuemodel.queue import Queue
from queuemodel.results import Solution

WORTH_THE_VARIANCES = 30.0  # seconds

Solver = Callable[[Queue, Request], Solution]


@dataclass(frozen=True)
class Method:
    """`cost` estimates its seconds. One without it runs only when it is named."""

    needs: str
    applies: Callable[[Queue], bool]
    solver: Solver
    cost: Callable[[Queue, Request], float] | None = None


def _embedded(queue: Queue, request: Request) -> Solution:
    if not queue.slotted and needs_the_transforms_at_a_light_load(queue, request):
        return regenerative.solve_regenerative(queue, request)
    return (solve_slotted if queue.slotted else solve_continuous)(queue, request)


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
        "one server with no rule but a capacity",
        lambda queue: queue.plain_single_server,
        _embedded,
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
    "bulk": Method(
        "one bulk server in continuous time, with no other rule but a capacity",
        bulk.applies,
        bulk.solve_bulk,
        costs.of_bulk,
    ),
    "regenerative": Method(
        "one server in continuous time with times by size, correlated service, vacations or a drop, "
        "and no interruptions, patience or linger",
        regenerative.applies,
        regenerative.solve_regenerative,
        costs.of_regenerative,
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


def applicable(queue: Queue) -> list[str]:
    return [name for name, method in METHODS.items() if method.applies(queue)]


def cheapest_first(queue: Queue, request: Request) -> list[str]:
    """A method that would leave out something comes last, unless that was not asked for and would take long."""
    estimates = {name: method.cost for name, method in METHODS.items() if method.cost and method.applies(queue)}
    if len(estimates) < 2:
        return list(estimates)
    seconds = {name: cost(queue, request) for name, cost in estimates.items()}
    if seconds.get("multiserver", math.inf) < math.inf:  # it has the same states, without those that cannot be reached
        seconds["chain"] = max(seconds["chain"], 1.01 * seconds["multiserver"])
    asked = request.tail or request.quantiles or request.named
    # The regenerative method has its tails from a grid, so it gives way to the chain for those too.
    on_a_grid = bool(request.tail or request.quantiles)
    for name, gives_all in (
        ("bulk", "bulk" in seconds and bulk.follows_one_customer(queue)),
        ("regenerative", follows_one_customer(queue) and not on_a_grid),
    ):
        if name in seconds and request.wants(*BEYOND_THE_MEANS) and not gives_all:
            seconds[name] = math.inf if asked else max(seconds[name], WORTH_THE_VARIANCES)
    return sorted(seconds, key=lambda name: seconds[name])
