"""Laws as tables of cells, from which the kernels draw under several tilts."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from queuemodel.arrays import Array, Integers, padded_rows
from queuemodel.distributions import Distribution
from queuemodel.jit.kernels import at, step
from sim.draws.alias import AliasArrays, AliasTable, draw_column
from sim.draws.cells import Cells, cells_of


class LawTables(NamedTuple):
    """Each law has `tilts` rows in `table` and `ratios`, the last of them plain. The others have a row for each law."""

    table: AliasArrays
    ratios: Array  # [row, cell]: the likelihood ratio
    low: Array
    width: Array
    cells: Integers
    whole: Array
    tilts: int


def law_tables(
    laws: Sequence[Distribution], log_favour: Callable[[int, Cells], Array], defences: Sequence[float]
) -> tuple[LawTables, list[Array]]:
    """`log_favour(law, cells)` is [tilt, cell]. Of each law, a share of the draws is plain.

    Also returns each law under its last tilt.
    """
    cells, sampled, ratios, strongest = [cells_of(law) for law in laws], list[Array](), list[Array](), []
    for number, (each, defence) in enumerate(zip(cells, defences, strict=True)):
        logs = np.log(each.mass) + log_favour(number, each)
        tilted = np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
        rows = np.vstack([(1 - defence) * tilted + defence * each.mass, each.mass])
        sampled += list(rows)
        ratios += list(each.mass / np.maximum(rows, math.ulp(0.0)))
        strongest.append(tilted[-1])
    tables = LawTables(
        table=AliasTable(padded_rows(sampled)).arrays,
        ratios=padded_rows(ratios),
        low=padded_rows([each.low for each in cells]),
        width=padded_rows([each.width for each in cells]),
        cells=np.array([len(each.mass) for each in cells]),
        whole=np.array([law.is_whole for law in laws]),
        tilts=len(sampled) // len(laws),
    )
    return tables, strongest


@step
def draw_from(tables: LawTables, law: int, tilt: int, rng: np.random.Generator) -> tuple[float, float]:
    """A value, and its likelihood ratio."""
    number, row = at(law), law * tables.tilts + tilt
    if tables.cells[number] == 1:
        return tables.low[number, 0], 1.0
    cell, whole = at(draw_column(tables.table, row, rng.random())), tables.whole[number]
    offset = (tables.width[number, cell] + whole) * rng.random()
    return tables.low[number, cell] + (np.floor(offset) if whole else offset), tables.ratios[at(row), cell]
