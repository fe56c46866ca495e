"""Erlang's loss system, M/G/c/c. Its queue length depends on the law of service only through the mean.

That is the theorem of Sevastyanov (1957), and it holds with a drop too. So exponential service gives the queue length.
Nobody waits, and the delay is the service time.
"""

import math
from dataclasses import replace

import numpy as np

from analytic.markov.series import tail_sums
from analytic.queue.measures.solution_draft import SolutionDraft
from analytic.queue.measures.tails import TIE, add_tails
from analytic.queue.multiserver.solver import solve_multiserver
from analytic.queue.request import OF_ONE_CUSTOMER, Request
from queuemodel.distributions import Exponential
from queuemodel.queue import Queue
from queuemodel.results import Solution


def applies(queue: Queue) -> bool:
    poisson = not queue.slotted and queue.arrivals.phases == 1 and queue.arrivals.max_batch == 1
    plain = queue.bulk.one_by_one and queue.always_available and not (queue.vacations or queue.service_times.vary)
    return poisson and plain and (queue.room or math.inf) <= queue.servers


def solve_erlang_loss(queue: Queue, request: Request) -> Solution:
    service = queue.service_law
    memoryless = queue.replace(service=Exponential(mean=service.moment(1)), bulk=None, patience=None)
    lengths = solve_multiserver(memoryless, replace(request, wanted=request.wanted - OF_ONE_CUSTOMER))
    draft = SolutionDraft(queue, request, lengths.metrics, lengths.distributions, lengths.joint)
    draft.metrics |= dict.fromkeys(("abandonment_probability", "wait_probability", "var_wait"), 0.0)
    draft.metrics["var_delay"] = service.variance if service.moment(2) < math.inf else math.inf
    add_tails(draft, "wait", lambda time: 0.0)
    add_tails(draft, "delay", service.chance_above)
    if (atoms := service.atoms()) is not None:  # the search ends only near an atom
        values, beyond = atoms[0], np.append(tail_sums(atoms[1])[1:], 0)
        for level in request.quantiles_of("delay"):
            draft.pairs["delay_quantiles"][level] = float(values[np.argmax(beyond <= (1 - level) * (1 + TIE))])
    return draft.solution("erlang_loss: Erlang's formula, which holds for any law of service")
