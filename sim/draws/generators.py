"""One random stream for each stage, replication and purpose."""

from enum import IntEnum

import numpy as np


class Stage(IntEnum):
    """Runs that only plan others have streams of their own, so that they cannot bias the results."""

    MAIN = 0
    PILOT = 1
    RARE = 2
    RARE_PILOT = 3
    PROBE = 4
    FIRST_LOSS = 5
    FIRST_LOSS_PILOT = 6


def generator_for(seed: int, stage: Stage, replication: int, purpose: int, *index: int) -> np.random.Generator:
    key = int(stage), replication, int(purpose), *index
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
