"""Step 5: the interruption state moves on, and under `restart` the services that it stops begin again."""

import numpy as np
from scipy import sparse

from analytic.markov.level_matrix import LevelMatrix
from analytic.queue.chain.rules.factor import Factor, by_mode
from analytic.queue.chain.states.layout import Layout


def interruptions(layout: Layout) -> Factor:
    """R (x) S + I (x) (T - S), where T is the interruption chain and S its moves from available to not.

    R gives each job a fresh stage under `restart`, and is else I. Nobody leaves, so all levels are alike.
    """
    queue, stages = layout.queue, layout.stages
    assert queue.interruptions is not None
    switches, available = np.array(queue.interruptions.matrix), np.array(queue.interruptions.available)
    if not queue.slotted:
        np.fill_diagonal(switches, 0)
    rest_of_the_mode = np.eye(len(layout.modes) // len(available))
    stopping = np.kron(switches * np.outer(available, ~available), rest_of_the_mode)
    switches = np.kron(switches, rest_of_the_mode)

    def switched(stopped: sparse.csr_array) -> sparse.csr_array:
        return by_mode((stopped, stopping), (sparse.eye_array(stopped.shape[0]), switches - stopping))

    if queue.restarts and not queue.always_available:
        one_job = layout.kinds.restarted()
        all_jobs = layout.with_the_absent(layout.jobs.all_at_once(one_job, np.zeros(len(stages))), chances=True)
    else:
        one_job, all_jobs = sparse.eye_array(len(stages)), sparse.eye_array(layout.crews)
    return Factor(LevelMatrix(switched(all_jobs), layout.block), switched(one_job))
