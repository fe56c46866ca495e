"""Draws service times and bulk sizes."""

import math
from collections.abc import Callable

import numpy as np

from queuemodel import distributions as laws
from queuemodel.arrays import Array
from queuemodel.distributions.phase_type import exit_chances
from sim.draws.alias import AliasTable
from sim.draws.pcg64 import exponentials, uniforms

Sampler = Callable[[np.random.Generator, int], Array]


def sampler(law: laws.Distribution) -> Sampler:
    match law:
        case laws.Deterministic():
            return lambda rng, count: np.full(count, law.value)
        case laws.Exponential():
            return lambda rng, count: law.mean * exponentials(rng, count)
        case laws.Erlang() if law.stages <= 3:
            return _sum_of_stages(law)
        case laws.Erlang():
            return lambda rng, count: rng.gamma(law.stages, law.mean / law.stages, count)
        case laws.Hyperexponential():
            branch = _listed(np.array(law.means), np.array(law.probabilities))
            return lambda rng, count: branch(rng, count) * exponentials(rng, count)
        case laws.Geometric():
            return lambda rng, count: rng.geometric(law.success, count) + (law.start - 1.0)
        case laws.Lognormal():
            return lambda rng, count: rng.lognormal(law.mu, law.sigma, count)
        case laws.Gamma():
            return lambda rng, count: rng.gamma(law.shape, law.unit, count)
        case laws.Weibull():
            return lambda rng, count: law.unit * rng.weibull(law.shape, count)
        case laws.Pareto():
            return lambda rng, count: law.unit * (1 + rng.pareto(law.shape, count))
        case laws.Uniform():
            return lambda rng, count: rng.uniform(law.low, law.high, count)
        case laws.PhaseType():
            return _phase_type(law)
        case laws.TwoMoments():
            return sampler(law.law)
        case laws.ScipyLaw():
            return lambda rng, count: np.asarray(law.law.rvs(size=count, random_state=rng), dtype=float)
    atoms = law.atoms()
    assert atoms is not None
    return _listed(*atoms)


def quick_sampler(law: laws.Distribution) -> Sampler:
    """For state-dependent rules. Services and bulks keep numpy's geometric draws, on which stored paths rest."""
    if not isinstance(law, laws.Geometric) or law.success == 1:
        return sampler(law)
    mean = -1 / math.log1p(-law.success)
    return lambda rng, count: np.floor(mean * exponentials(rng, count)) + law.start


def _sum_of_stages(law: laws.Erlang) -> Sampler:
    """For a few stages this is faster than one gamma draw."""

    def draw(rng: np.random.Generator, count: int) -> Array:
        total, *others = exponentials(rng, law.stages * count).reshape(law.stages, count)
        for stage in others:
            total += stage
        total *= law.mean / law.stages
        return total

    return draw


def _listed(values: Array, chances: Array) -> Sampler:
    table = AliasTable(chances[None, :])
    return lambda rng, count: values[table.draw(uniforms(rng, count))]


def _phase_type(law: laws.PhaseType) -> Sampler:
    alpha, moves = law.phase_type()
    jumps = np.column_stack([moves - np.diag(np.diag(moves)), exit_chances(moves, law.is_whole)])
    first, onward, leaving = AliasTable(alpha[None, :]), AliasTable(jumps), jumps.sum(axis=1)

    def draw(rng: np.random.Generator, count: int) -> Array:
        total, running, stage = np.zeros(count), np.arange(count), first.draw(uniforms(rng, count))
        while len(running):
            rates = leaving[stage]
            total[running] += rng.geometric(np.minimum(rates, 1)) if law.is_whole else rng.exponential(1 / rates)
            stage = onward.draw(rng.random(len(stage)), stage)
            running, stage = running[stage < len(alpha)], stage[stage < len(alpha)]
        return total

    return draw
