import numpy as np
import pytest
from hypothesis import given, settings, strategies
from scipy import sparse

import bmaplab as bl
from analytic.markov.cyclic_reduction import first_passage_matrix
from analytic.markov.gth import stationary_law
from analytic.markov.hitting_time import mean_time_to_exit
from analytic.markov.series import folded, polynomial, product
from analytic.markov.sojourn import sojourn_matrix

generators = strategies.integers(0, 1000).map(np.random.default_rng)


@settings(max_examples=20)
@given(generators, strategies.integers(1, 120))
def test_the_sojourn_matrix_is_the_inverse(rng, order):
    moves, exits = rng.random((order, order)) * (1 - np.eye(order)), rng.random(order) + 0.01
    np.testing.assert_allclose(
        sojourn_matrix(moves, exits), np.linalg.inv(np.diag(moves.sum(axis=1) + exits) - moves), rtol=1e-9
    )


@settings(max_examples=20)
@given(generators, strategies.integers(2, 60))
def test_gth_balances_every_state_however_small_its_flow(rng, order):
    rates = np.triu(np.tril(10.0 ** rng.uniform(-8, 0, (order, order)), 2), -3) * (1 - np.eye(order))
    law = stationary_law(sparse.csr_array(rates))
    np.testing.assert_allclose(law @ rates, law * rates.sum(axis=1), rtol=1e-12)


@settings(max_examples=20)
@given(generators, strategies.integers(1, 60), strategies.sampled_from([0.3, 0.9, 0.9999]))
def test_cyclic_reduction_solves_its_equation(rng, order, load):
    blocks = rng.random((5, order, order))
    blocks *= (np.array([1 - 0.4 * load, 0.1 * load, 0.1 * load, 0, 0.2 * load])[:, None] / blocks.sum(axis=2))[
        :, :, None
    ]
    blocks[0] += 0.1 * load * np.eye(order)
    blocks /= blocks.sum(axis=(0, 2))[:, None]
    passage = first_passage_matrix(blocks)
    np.testing.assert_allclose(folded(blocks, passage)[0], passage, rtol=1e-11)


@pytest.mark.parametrize("terms", [1, 2, 17])
def test_a_matrix_polynomial(terms):
    rng = np.random.default_rng(terms)
    coefficients, matrix = rng.random(terms), rng.random((3, 3))
    expected = sum(c * np.linalg.matrix_power(matrix, k) for k, c in enumerate(coefficients))
    np.testing.assert_allclose(polynomial(coefficients, matrix), expected)


@pytest.mark.parametrize("mean_batch", [40, 50, 109])
def test_a_wait_for_a_batch_that_hardly_ever_fits(mean_batch):
    """A lone customer waits for the bulk minimum through 1e9 slots or far more, while the phase keeps changing."""
    arrivals = bl.MAP([[0.27, 0.06], [0.01, 0.99]], [[0.55, 0.12], [0, 0]], bl.Poisson(mean_batch))
    bulk = {"size": bl.Deterministic(2), "minimum": 2}
    metrics = bl.solve(
        bl.Queue(arrivals, bl.Deterministic(2), capacity=7, admission="complete_rejection", bulk=bulk)
    ).metrics
    assert metrics["mean_delay"] * metrics["throughput"] == pytest.approx(metrics["mean_in_system"], rel=1e-8)


@settings(max_examples=20)
@given(
    generators,
    strategies.tuples(*[strategies.integers(1, 20)] * 3),
    strategies.tuples(*[strategies.integers(20, 300)] * 2),
)
def test_a_product_of_long_series(rng, shape, terms):
    left, right = rng.random((terms[0], *shape[:2])), rng.random((terms[1], *shape[1:]))
    expected = np.zeros((sum(terms) - 1, shape[0], shape[2]))
    for k, term in enumerate(left):
        expected[k : k + len(right)] += term @ right
    np.testing.assert_allclose(product(left, right), expected, rtol=1e-12)


@settings(max_examples=20)
@given(generators, strategies.integers(1, 40))
def test_the_mean_time_to_an_exit(rng, order):
    rates, (exits, start, stays) = np.triu(np.tril(rng.random((order, order)), 2), -3), rng.random((3, order))
    times = np.linalg.solve(np.diag(rates.sum(axis=1) + exits) - rates, stays)
    assert mean_time_to_exit(sparse.csr_array(rates), exits, start, stays) == pytest.approx(start @ times)
