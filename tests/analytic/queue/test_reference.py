import numpy as np
import pytest

import bmaplab as bl
from analytic.queue.solve import exact_methods
from tests.helpers import REFERENCE_NAMES, reference

TABLE_1 = {
    1: [7.388627e-3, 6.05570e-4, 6.98359e-5, 1.09435e-5, 2.21558e-6],
    2: [3.682965e-3, 6.69900e-5, 8.55853e-7, 1.01555e-8, 1.35632e-10],
    3: [3.611292e-3, 5.86295e-5, 5.58459e-7, 3.60230e-9, 3.01454e-11],
}
TABLE_2 = {
    1: ["0.262522", "0.062382", "0.015792", "0.004463", "0.001390"],
    2: ["0.021443", "0.000175", "1.23e-06", "2.64e-10", "0"],
    3: ["0.001665", "2.98e-07", "4.31e-12", "0", "0"],
}


@pytest.mark.parametrize("name", REFERENCE_NAMES)
def test_every_method_matches_the_reference(name):
    queue, answer = reference(name)
    for method in exact_methods(queue):
        solution = bl.solve(queue, method=method)
        assert solution.method.startswith(method)
        for metric, value in answer["metrics"].items():
            assert solution.metrics[metric] == pytest.approx(value, rel=1e-7, abs=0), (method, metric)
        if "in_system" in solution.distributions:
            listed = answer["distributions"]["in_system"]
            np.testing.assert_allclose(solution.distributions["in_system"][: len(listed)], listed, rtol=1e-7)


@pytest.mark.parametrize("servers", [1, 2, 3])
def test_the_tables_of_kim_et_al(servers):
    video = bl.example("video-c1-n10").replace(servers=servers)
    losses = [bl.solve(video.replace(capacity=capacity)).metrics["loss_probability"] for capacity in range(4, 13, 2)]
    np.testing.assert_allclose(losses, TABLE_1[servers], rtol=1e-5, atol=2e-11)
    tail = bl.solve(video, tail=range(1, 6)).distributions["delay_tail"][:, 1]
    assert ["0" if p == 0 else f"{p:.6f}" if p > 1e-4 else f"{p:.2e}" for p in tail] == TABLE_2[servers]


def test_losses_that_subtraction_would_destroy():
    assert bl.solve(bl.example("video-c3-n12")).metrics["loss_probability"] == pytest.approx(
        1.7532e-11, rel=3e-5, abs=0
    )
    queue = bl.example("buffer-deep-tail").replace(service=bl.Deterministic(1 / 32), capacity=51)
    assert bl.solve(queue).metrics["loss_probability"] == pytest.approx(5.58e-34, rel=1e-3, abs=0)


def test_dudins_bmap_with_unlimited_room():
    queue = bl.example("buffer-partial").replace(capacity=None)
    assert bl.solve(queue).metrics["mean_delay"] == pytest.approx(8.459821, abs=5e-7)
