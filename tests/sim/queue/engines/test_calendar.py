import math

import numpy as np
from hypothesis import given, strategies

from queuemodel.jit.intrinsics import reference
from queuemodel.jit.kernels import kernel
from sim.queue.engines.compiled.calendar import FIRST, doubled, empty_calendar, enter, reorder, schedule

changes = strategies.lists(
    strategies.tuples(
        strategies.integers(0, 99), strategies.sampled_from([0.0, 1.0, 1.5, 2.0, 7.0, math.inf]), strategies.booleans()
    )
)


@kernel
def change(calendar, server, end, by_reordering):
    if by_reordering:
        enter(reference(calendar), server, end)
        reorder(reference(calendar))
    else:
        schedule(reference(calendar), server, end)


def follow(calendar, ends, changes):
    for server, end, by_reordering in changes:
        ends[server % len(ends)] = end
        change(calendar, server % len(ends), end, by_reordering)
        assert calendar.ends[FIRST] == ends.min()
        assert ends[calendar.servers[FIRST]] == ends.min() or ends.min() == math.inf


@given(strategies.integers(1, 13), changes)
def test_the_first_entry_is_the_earliest(servers, changes):
    follow(empty_calendar(servers), np.full(servers, math.inf), changes)


@given(changes, changes, changes)
def test_doubling_keeps_every_end(first, second, third):
    calendar, ends = empty_calendar(1), np.full(1, math.inf)
    for some in (first, second, third, first):
        follow(calendar, ends, some)
        calendar, ends = doubled(calendar), np.append(ends, np.full(len(ends), math.inf))
