"""A release of numba that lacks a private name, or no compiler at all, costs speed and nothing else."""

import json
import os
import subprocess
import sys

import pytest

from queuemodel.jit import notice

PROGRAM = """
from typing import NamedTuple, Protocol
import numpy as np
from queuemodel.jit.intrinsics import assume, either, expect_short_loops, overwrite, working_copy, write_back
from queuemodel.jit.kernels import interface, kernel, lean_kernel, step, view
from queuemodel.jit.records import Record

class Count(Record):
    value: int

class Limits(NamedTuple):
    most: int

@interface
class Adding(Protocol):
    def add(self, amount): ...

class Counter(NamedTuple):
    limits: Limits
    count: Count
    rows: np.ndarray

    def add(self, amount):
        self.count.value += capped(amount, self.limits.most)

@step
def capped(amount, most):
    return either(amount < most, amount, most)

@view
def first(counter):
    return counter.rows[0]

@lean_kernel
def count(counter):
    expect_short_loops()
    copy = working_copy(counter)
    assume(copy.limits, Limits(5))
    copy.add(3)
    copy.add(9)
    overwrite(first(copy), copy.count)
    write_back(copy, counter)

counter = Counter(Limits(5), Count.one(), Count.zeros(1))
count(counter)
print(counter.count.value, counter.rows[0].value, kernel(lambda x: x + 1)(1))
"""


def run(folder, program, **environment):
    (folder / "program.py").write_text(program)
    command = [sys.executable, "program.py"]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize(
    ("missing", "costs"),
    [
        ("codegen.JITCodeLibrary, caching.FunctionCache", [notice.UNTUNED, notice.UNCACHED]),
        ("cgutils.raw_memcpy", [notice.INTERPRETED]),
    ],
)
def test_a_missing_name_costs_one_note(tmp_path, missing, costs):
    """`ccallback` must have its own import of the cache first."""
    done = run(tmp_path, f"from numba.core import caching, ccallback, cgutils, codegen\ndel {missing}\n{PROGRAM}")
    assert done.stdout.split() == ["8", "8", "2"]
    assert all(cost in line for cost, line in zip(costs, done.stderr.splitlines(), strict=True))


ANSWERS = """
import json
from unittest.mock import patch
import numpy as np
import bmaplab as bl
from sim.queue.options import checked_options
from sim.queue.rare import estimator
from validation.queue.coincidence import compare_engines
from validation.queue.random_models import random_queue

queue = bl.Queue(bl.PoissonArrivals(0.2), bl.Erlang(2, 1), capacity=6)
mixes = [random_queue(np.random.default_rng(seed)) for seed in range(6)]
with patch.multiple(estimator, FIRST_ROOT_WORK=0, FIRST_PARTICLES=16, MOST_PARTICLE_ENTRIES=1000):
    rare = bl.simulate(queue, rare=True, seed=1, length=100, replications=4, budget=2e4, workers=1)
print(json.dumps({
    "exact": bl.solve(queue).metrics["loss_probability"],
    "rare": rare.metrics["loss_probability"].estimate,
    "differences": [compare_engines(each, checked_options(each, seed=1), events=200).difference for each in mixes],
}))
"""


def test_python_alone_gives_the_compilers_answers(tmp_path, capsys):
    plain = run(tmp_path, ANSWERS, NUMBA_DISABLE_JIT="1")
    assert plain.stderr == ""
    exec(ANSWERS, {})
    found, expected = json.loads(plain.stdout), json.loads(capsys.readouterr().out)
    assert set(found.pop("differences")) == set(expected.pop("differences")) == {None}
    assert found == pytest.approx(expected, rel=1e-9)
    assert found["rare"] > 0
