"""Every measure of the steady state, from the chain of every state."""

import numpy as np

from analytic.chain.dynamics import Dynamics
from analytic.chain.stationary import up_to_level
from analytic.chain.tagged import TaggedCustomer
from analytic.chain.unlimited import without_capacity
from analytic.delays import add_continuous_delays, add_slotted_delays, add_work
from analytic.findings import Findings
from analytic.request import Request
from queuemodel.errors import NoExactSolution
from queuemodel.fields import Array
from queuemodel.queue import Queue
from queuemodel.results import Solution


def solve_chain(queue: Queue, request: Request) -> Solution:
    dynamics, findings = Dynamics(queue, request.negligible, request.largest_batch), Findings(queue, request)
    if (top := dynamics.admission.top) is None:
        long_run = without_capacity(dynamics, request.negligible)
        findings.error_bounds["inner_series"] = request.negligible
    else:
        long_run = up_to_level(dynamics, top, queue.initial.in_system)
    if long_run.error is not None:
        findings.error_bounds["relative_error"] = long_run.error
    if long_run.classes > 1:
        findings.notes.append(
            f"From its initial state this queue can settle into {long_run.classes} separate regimes. "
            "The results average them by their chances; one long run sees only one."
        )
    observed = long_run.law
    started = dynamics.start.moved(observed) if dynamics.servers.single_slot else observed
    found = dynamics.found_by_batch(started)
    laws = observed.sum(axis=1), found.sum(axis=1), dynamics.departures(started)
    findings.add_lengths(dynamics.admission.D, *laws, long_run.left_out, dynamics.kept_phases)
    findings.metrics["utilization"] = dynamics.utilization(observed, started)
    if request.delays and findings.metrics["throughput"] > 0:
        _add_delays(findings, dynamics, found)
    if request.delays and queue.has_work:
        by_stage = started.reshape(len(started), -1, len(dynamics.available) * dynamics.phases).sum(axis=2)
        serving = np.ascontiguousarray(by_stage[1:, 1:])  # the jobs are none, then one in each stage
        add_work(findings, dynamics.stages, float(by_stage[0, 0]), serving)
    return findings.solution(f"chain: {long_run.method}")


def _add_delays(findings: Findings, dynamics: Dynamics, found: Array) -> None:
    try:
        tagged = TaggedCustomer(dynamics)
        flow = tagged.admitted(found)
        if dynamics.queue.slotted:
            add_slotted_delays(findings, tagged.descent, flow / flow.sum())
        else:
            add_continuous_delays(findings, tagged.descent, flow / flow.sum(), tagged.rate)
    except NoExactSolution as refusal:
        findings.metrics["mean_delay"] = findings.metrics["mean_in_system"] / findings.metrics["throughput"]
        findings.notes.append(f"Of delay and wait only mean_delay is given, by Little's law: {refusal.reason}.")
