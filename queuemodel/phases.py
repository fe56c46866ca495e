"""Facts about a small chain of phases, given as a stochastic matrix or as a generator."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from queuemodel.arrays import Array, Integers

FEW_PHASES = 64


def closed_classes(chain: Array | sparse.csr_array) -> list[Integers]:
    """The sets of states that communicate and are never left, in order of their first state."""
    links = sparse.csr_array(chain > 0)
    count, label = connected_components(links, connection="strong")
    source = np.repeat(label, np.diff(links.indptr))
    left = source[source != label[links.indices]]
    closed = np.setdiff1d(np.arange(count), left)
    return sorted((np.flatnonzero(label == one) for one in closed), key=lambda members: members[0])


def stationary_phases(chain: Array) -> Array:
    """The stationary law of an m x m chain with one closed class, by the elimination of Grassmann, Taksar and Heyman.

    Each state k is taken out by P[i, j] += P[i, k] P[k, j] / (P[k, 0] + ... + P[k, k - 1]), so nothing is subtracted.
    """
    linked = 1.0 * (chain > 0) + np.eye(len(chain))
    if len(chain) <= FEW_PHASES:  # powers then show sooner than a search that all communicate
        linked = np.linalg.matrix_power(linked, len(chain))
    (members,) = [np.arange(len(chain))] if linked.all() else closed_classes(chain)
    flow = chain[np.ix_(members, members)]
    for k in range(len(members) - 1, 0, -1):
        flow[:k, k] /= flow[k, :k].sum()
        flow[:k, :k] += np.outer(flow[:k, k], flow[k, :k])
    weight = np.ones(len(members))
    for k in range(1, len(members)):
        weight[k] = weight[:k] @ flow[:k, k]
        weight[: k + 1] /= weight[: k + 1].sum()
    law = np.zeros(len(chain))
    law[members] = weight
    return law


def relaxation_time(chain: Array, slotted: bool) -> float:
    """How long the chain remembers its phase: 1 / |Re x|, for the slowest eigenvalue x other than 0 of Q or P - I."""
    members = np.concatenate(closed_classes(chain))
    generator = chain[np.ix_(members, members)] - slotted * np.eye(len(members))
    decay = np.sort(abs(np.linalg.eigvals(generator).real))[len(closed_classes(chain)) :]
    return float(1 / max(decay[0], 1e-300)) if len(decay) else 0.0
