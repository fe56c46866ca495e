"""Slotted D-BMAP/G/1 with unlimited room."""

import numpy as np

from analytic.admission import Admission
from analytic.arrival_moves import arrival_moves
from analytic.delays import add_slotted_delays, add_work
from analytic.embedded.unlimited import likely_steps, start_rates
from analytic.findings import Findings
from analytic.limits import require_entries
from analytic.markov.series import product, tail_sums
from analytic.request import Request
from analytic.stages import stages_by_age
from queuemodel.queue import Queue
from queuemodel.results import Solution


def solve_slotted(queue: Queue, request: Request) -> Solution:
    D, phases = arrival_moves(queue, request.negligible)
    masses = likely_steps(queue.service.masses(), request.negligible)
    idle, starts, left_out = start_rates(D, masses, queue.arrivals.stationary[phases], request.negligible)
    stages, lasting, levels = stages_by_age(masses), tail_sums(masses)[1:], len(starts)
    require_entries(6 * levels * len(stages), "the age of the service at each queue length")
    admission = Admission(queue, D.sum(axis=2, keepdims=True))
    in_system, ending = np.zeros_like(starts), np.zeros_like(starts)
    serving, joining = np.zeros((levels - 1, len(stages))), np.zeros((levels - 1, len(stages), 1))
    law = starts
    for age in range(len(stages)):
        law = product(law, D)[:levels] if age else law
        in_system += lasting[age] * law
        ending += masses[age + 1] * law
        serving[:, age] = lasting[age] * law[1:].sum(axis=1)
        joining[:, age] = lasting[age] * admission.positions(law)[1:levels]
    findings = Findings(queue, request, error_bounds={"inner_series": request.negligible})
    in_system[0] = idle
    if queue.slot_order == "departures_first":
        found = np.maximum(in_system - ending, 0) + np.roll(ending, -1, axis=0)
    else:
        found, ending = in_system, product(ending, D)
    findings.add_lengths(D, in_system, found, ending[1:], left_out, phases)
    findings.metrics["utilization"] = queue.load
    if request.delays:
        countdown = stages.countdown()
        start = countdown.moves.moved(joining)[:, :, 0]
        first = admission.positions(idle[None])[1:levels, 0]
        start[: len(first), 0] += first
        add_slotted_delays(findings, countdown, start / start.sum())
        add_work(findings, stages, float(idle.sum()), serving)
    return findings.solution("embedded: the chain at service starts, by cyclic reduction and Ramaswami's recursion")
