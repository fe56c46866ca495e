"""The demonstrations behind docs/misprints.md that no other test makes."""

import numpy as np
import pytest

import bmaplab as bl
from analytic.markov.taylor import raised
from analytic.queue.roots.two_state import TwoStateSources

VOICE = bl.example("voice-16-sources")


def test_dudins_batch_law_and_matrix_entry():
    q = 0.8
    assert sum(q ** (k - 1) * (1 - q) / (1 - q) ** 5 for k in range(1, 6)) == pytest.approx(2101)
    D0 = "[-16.0013 0.201548 0.187506; 0.167115 -1.577802 0.161753; 0.196437 0.218746 -1.018238]"
    D1 = "[15.353199 0.250430 0.008616; {} 1.032086 0.114072; 0.017409 0.111128 0.474517]"
    with pytest.raises(bl.BadInput, match=r"row 2 .* miss of 0\.000498"):
        bl.MAP(D0, D1.format(0.1022775))
    assert bl.MAP(D0, D1.format(0.102775)).squared_variation == pytest.approx(6, rel=1e-3)


def test_steyaerts_tails_need_the_other_sign_and_the_power():
    tails = bl.solve(VOICE, method="roots").details["pole_tails"]
    value, slope, _ = TwoStateSources.of(VOICE.arrivals).dominant(tails["in_system"]["pole"])
    service_slope = 4 * tails["work"]["pole"] ** 3
    right, without_power = (1 - 16 * slope * value**power * service_slope for power in (15, 1))
    assert right < 0
    assert right / without_power == pytest.approx(1.44, abs=0.005)


def test_steyaerts_variance_of_the_contents():
    """(4.2) is the variance of the term m = N, plus T'(1) from (4.8)."""
    eigenvalue, _ = TwoStateSources.of(VOICE.arrivals).dominant_about_one(4)
    first, second, third = raised(eigenvalue, 64)[1:] * [1, 2, 6]
    empty = bl.solve(VOICE).joint["in_system"][0] / 0.2
    parts = TwoStateSources.of(VOICE.arrivals).dominant_about_one(4)[1]
    xi = sum(p * np.convolve(raised(parts[0], 16 - n), raised(parts[1], n))[:3] for n, p in enumerate(empty))
    middle = second / (2 * (1 - first))
    main = (
        second + first - first**2 + third / (3 * (1 - first)) + middle * (1 + middle) + 2 * xi[2] + xi[1] - xi[1] ** 2
    )
    as_read, corrected = (main - 0.2 * xi[1] * factor for factor in (0.96 / 0.04, 2 * 0.96**4 / (1 - 0.96**4)))
    assert corrected == pytest.approx(bl.solve(VOICE).metrics["var_in_system"], rel=1e-9)
    assert as_read == pytest.approx(13.33, abs=0.005)
