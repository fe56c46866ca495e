import numpy as np
from hypothesis import given, settings, strategies

from sim.draws import pcg64

near_a_whole_round = strategies.builds(
    lambda rounds, off: rounds * pcg64.LANES + off, *map(strategies.integers, (1, -8), (4, 8))
)


def test_the_fast_draws_are_in_use():
    assert pcg64.matches_numpy()


@settings(max_examples=300)
@given(strategies.integers(0, 2**64), strategies.lists(strategies.tuples(near_a_whole_round, strategies.booleans())))
def test_any_mix_of_draws_gives_numpys_numbers_and_leaves_numpys_state(seed, blocks):
    ours, theirs = np.random.default_rng(seed), np.random.default_rng(seed)
    for count, exponential in blocks:
        expected = theirs.standard_exponential(count) if exponential else theirs.random(count)
        np.testing.assert_array_equal(pcg64._drawn(ours, count, exponential), expected)
        assert ours.integers(2**31, dtype=np.uint32) == theirs.integers(2**31, dtype=np.uint32)  # it keeps half a word
    assert ours.bit_generator.state == theirs.bit_generator.state


def test_the_far_tail_is_numpys_too():
    found = pcg64.exponentials(np.random.default_rng(1), 2_000_000)
    np.testing.assert_array_equal(found, np.random.default_rng(1).standard_exponential(len(found)))
    assert (found > pcg64.TAIL_START).sum() > 500


def test_numpy_draws_them_if_numba_has_moved_its_tables(monkeypatch):
    monkeypatch.setattr(pcg64, "HEIGHTS", None)
    monkeypatch.setattr(pcg64, "matches_numpy", pcg64.matches_numpy.__wrapped__)
    monkeypatch.delattr(pcg64, "_drawn")
    found = pcg64.exponentials(np.random.default_rng(1), 20_000)
    np.testing.assert_array_equal(found, np.random.default_rng(1).standard_exponential(len(found)))


def test_another_generator_draws_for_itself():
    ours, theirs = (np.random.Generator(np.random.Philox(1)) for _ in range(2))
    np.testing.assert_array_equal(pcg64.uniforms(ours, 20_000), theirs.random(20_000))
