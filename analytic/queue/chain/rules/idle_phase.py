"""A convention of other solvers, to explain their numbers: the phase of a MAP of services runs on while none does."""

import numpy as np
from scipy import sparse

from analytic.markov.level_matrix import LevelMatrix
from analytic.queue.chain.rules.factor import Factor
from analytic.queue.chain.states.layout import Layout
from queuemodel.queue.service_sequences import MarkovianService


class FreeRunningService(MarkovianService):
    """No model file can name it, and only `chain` knows it."""


def idle_phase(layout: Layout) -> Factor:
    """With no jobs the phase moves by D0 + D1."""
    service, slotted = layout.queue.service, layout.queue.slotted
    assert isinstance(service, FreeRunningService)
    moves = service.matrices.sum(axis=0)
    old, new = np.nonzero(moves > 0 if slotted else moves - np.diag(np.diag(moves)))
    serving = np.setdiff1d(np.arange(layout.crews), layout.idle)
    rows, columns = (np.append(layout.idle[:, phases], serving) for phases in (old, new))
    chances = np.append(np.tile(moves[old, new], len(layout.idle)), np.full(len(serving), float(slotted)))
    crew, modes = sparse.csr_array((chances, (rows, columns)), shape=(layout.crews,) * 2), len(layout.modes)
    whole = LevelMatrix(sparse.csr_array(sparse.kron(crew, sparse.eye_array(modes), format="csr")), layout.block)
    return Factor(whole, sparse.eye_array(len(layout.stages) * modes, format="csr") * slotted)
