import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import reject, strategies

import bmaplab as bl
from bmaplab.presentation.progress import COMPILING
from validation.queue.random_models import random_queue

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
REFERENCE_NAMES = sorted(path.stem for path in REFERENCE.glob("*.toml"))
COMMAND = [sys.executable, "-m", "bmaplab"]

BURSTY = bl.MAP([[-3.1, 0.1], [0.05, -0.35]], [[3, 0], [0, 0.3]])
EVERYTHING = {"measures": "all", "tail": [0, 1, 2.5], "quantiles": [0.31, 0.93]}


def with_state_dependent_rules(seed):
    rng = np.random.default_rng(seed)
    while not (queue := random_queue(rng)).has_state_dependent_rules:
        pass
    return queue


seeds = strategies.integers(0, 10**6)
random_queues = seeds.map(lambda seed: random_queue(np.random.default_rng(seed), all_rules=False))
queues_with_state_dependent_rules = seeds.map(with_state_dependent_rules)


def solved_or_rejected(queue):
    """In a property test, a model that is too large is no example."""
    try:
        return bl.solve(queue)
    except bl.NoExactSolution:
        reject()


def reference(name):
    return bl.load(REFERENCE / f"{name}.toml"), json.loads((REFERENCE / f"{name}.json").read_text())


def poisson_queue(rate, service, **keys):
    return bl.Queue(bl.PoissonArrivals(rate), service, **keys)


def bernoulli(chance):
    return bl.IndependentArrivals(bl.Pmf([0, 1], [1 - chance, chance]))


def command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)


def messages(done):
    """The lines on standard error, but for the one that depends on which test ran first."""
    return [line for line in done.stderr.splitlines() if line != COMPILING]


def assert_same_law(first, second, rtol=1e-8, atol=1e-14):
    size = max(len(first), len(second))
    padded = [np.concatenate([law, np.zeros((size - len(law), *np.shape(law)[1:]))]) for law in (first, second)]
    np.testing.assert_allclose(*padded, rtol=rtol, atol=atol)


def assert_same_metrics(first, second, rtol=1e-8):
    shared = first.metrics.keys() & second.metrics.keys()
    assert "mean_in_system" in shared
    for name in shared:
        np.testing.assert_allclose(first.metrics[name], second.metrics[name], rtol=rtol, atol=1e-12, err_msg=name)


def standard_errors(found, value):
    """How far a value is from an Estimate, taking its 95% interval as two standard errors each way."""
    return 0 if value == found.estimate else 4 * abs(value - found.estimate) / (found.high - found.low)


def hear_ctrl_c():
    """For a child process: a test run in the background inherits an order to ignore it."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def assert_same_solution(found, expected, rtol=1e-8):
    """In every number and list that `expected` has, and by phase."""
    assert found.numbers == pytest.approx(expected.numbers, rel=rtol, abs=1e-13)
    for name, law in expected.distributions.items():
        assert_same_law(found.distributions[name], law, 10 * rtol, atol=1e-13)
    for name, law in expected.joint.items():
        assert_same_law(found.joint[name], law, 10 * rtol, atol=1e-13)


def at_load(load, arrivals, service, **keys):
    queue = bl.Queue(arrivals, service, **keys)
    return queue.replace(arrivals=queue.arrivals.replace(scale=load / queue.load))
