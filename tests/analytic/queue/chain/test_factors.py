"""A new mode of the servers takes its states and one factor, and every measure follows."""

import numpy as np
import pytest
from scipy import sparse

import bmaplab as bl
from analytic.markov.level_matrix import LevelMatrix
from analytic.queue.chain.dynamics import Dynamics
from analytic.queue.chain.rules.factor import Factor, in_turn, racing
from analytic.queue.chain.states import layout
from tests.helpers import assert_same_law, assert_same_metrics

AWAKE, SLEEP = np.array([True, False]), np.array([[0.9, 0.1], [0.6, 0.4]])


def add_sleep(monkeypatch, moves):
    """Servers that also fall asleep by a chain of their own."""
    modes_of, serve = layout.modes_of, Dynamics.serve.func

    def with_sleep(queue):
        modes = modes_of(queue)
        working = np.kron(modes.serving, AWAKE)
        return layout.Modes(working, working, np.kron(modes.first, [6 / 7, 1 / 7]))

    def serve_and_sleep(dynamics):
        block, own = dynamics.layout.block, len(dynamics.layout.stages) * len(dynamics.layout.modes)
        whole, in_service = (sparse.kron(sparse.eye_array(size // 2), moves, format="csr") for size in (block, own))
        combined = in_turn if dynamics.queue.slotted else racing
        return combined(serve(dynamics), Factor(LevelMatrix(whole, block), in_service))

    monkeypatch.setattr(layout, "modes_of", with_sleep)
    monkeypatch.setattr(Dynamics, "serve", property(serve_and_sleep))


@pytest.mark.parametrize("name", ["mixed-slotted", "mixed-continuous"])
def test_a_second_interruption_chain_as_a_rule_of_its_own(monkeypatch, name):
    queue = bl.example(name)
    queue = queue.replace(interruptions=queue.interruptions.replace(policy="resume"))
    outages = queue.interruptions.matrix
    if queue.slotted:
        moves, joint = SLEEP, np.kron(outages, SLEEP)
    else:
        moves = SLEEP - np.diag(np.diag(SLEEP))
        joint = np.kron(outages, np.eye(2)) + np.kron(np.eye(len(outages)), SLEEP - np.eye(2))
    as_one_chain = bl.Interruptions(joint, np.kron(queue.interruptions.available, AWAKE))
    expected = bl.solve(queue.replace(interruptions=as_one_chain), tail=[3])
    add_sleep(monkeypatch, moves)
    found = bl.solve(queue, tail=[3])
    assert_same_metrics(found, expected)
    for law in expected.distributions:
        assert_same_law(found.distributions[law], expected.distributions[law])
