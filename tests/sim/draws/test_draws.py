import numpy as np
import pytest
from hypothesis import given, strategies
from scipy import stats

import bmaplab as bl
from sim.draws import traffic
from sim.draws.alias import MIXED, AliasTable, guide_table
from sim.draws.laws import sampler

LAWS = [
    bl.Exponential(2),
    bl.Erlang(2, 3),
    bl.Erlang(7, 3),
    bl.Hyperexponential([0.9, 0.1], [1, 5]),
    bl.Lognormal(0.2, 0.5),
    bl.Gamma(0.6, mean=2),
    bl.Weibull(1.7, mean=2),
    bl.Pareto(9, mean=2),
    bl.Uniform(1, 4),
    bl.Geometric(3),
    bl.Geometric(3, start=0),
    bl.Poisson(4),
    bl.Pmf([1, 2, 9], [0.2, 0.7, 0.1]),
    bl.Empirical([1, 1, 2.5]),
    bl.PhaseType([0.3, 0.7], [[-3, 1], [0.5, -1]]),
    bl.PhaseType([0.3, 0.7], [[0.2, 0.5], [0.1, 0]]),
    bl.Queue(bl.PoissonArrivals(1), stats.beta(2, 3)).service,
]


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.kind)
def test_draws_have_the_laws_moments(law):
    draws = sampler(law)(np.random.default_rng(0), 400_000)
    for order in (1, 2):
        error = np.sqrt((law.moment(2 * order) - law.moment(order) ** 2) / len(draws))
        assert abs(np.mean(draws**order) - law.moment(order)) < 4.5 * error


@pytest.mark.parametrize(
    "arrivals",
    [
        bl.OnOff(12, 20, 30, 0.1),
        bl.OnOff(12, 20, 30, 0.1, "one_at_a_time"),
        bl.Sources(5, bl.OnOff(1, 20, 30, 0.3)),
        bl.Superposition([bl.PoissonArrivals(0.1), bl.MAP([[-1.1, 0.1], [0.1, -0.1]], [[1, 0], [0, 0]])]),
    ],
)
@pytest.mark.study
def test_arrivals_too_large_for_tables_are_drawn_right(monkeypatch, arrivals):
    monkeypatch.setattr(traffic, "LARGEST_TABLE", 5)
    assert not isinstance(traffic.traffic_of(arrivals), traffic.Markov)
    assert bl.validate(bl.Queue(arrivals, bl.Geometric(1.2), capacity=8), seed=0, length=30_000).verdict != "disagree"


@given(strategies.integers(0, 2**32), strategies.integers(1, 40), strategies.sampled_from([1, 3, 4, 50, 400]))
def test_a_guide_picks_what_its_table_would(seed, rows, columns):
    rng = np.random.default_rng(seed)
    table = AliasTable(rng.integers(0, 4, (rows, columns)) * 10.0 ** -rng.choice([0, 0, 9], (rows, columns)))
    parts, entries, onward = guide_table(table.arrays)
    places = np.flatnonzero(entries != MIXED)
    assert len(places) > 0.7 * len(entries) or parts == 1
    (row, part), picked = np.divmod(places, parts), table.columns[entries[places]]
    edges = part / parts, (part + 1) / parts - 2.0**-53
    for uniforms in (*edges, rng.uniform(*edges)):
        np.testing.assert_array_equal(picked, table.draw(uniforms, row))
    np.testing.assert_array_equal(onward[places][picked < rows], picked[picked < rows] * parts)
