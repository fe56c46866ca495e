"""Whether the start still shows after the warm-up.

This asks the data and needs no theory of the model, so it also holds under users' own rules.
"""

from queuemodel.arrays import Array
from sim.estimation.observations import Observations
from sim.estimation.statistic import Formula, jackknife, spread

HEAD = 1 / 32  # the first part of a replication, which is compared with the rest
FEWEST_GROUPS = 8


def starts_differ(observations: Observations, heads: Array) -> bool:
    """`heads` has the sums of the first part of each group."""
    if len(heads) < FEWEST_GROUPS:
        return False
    formulas = [formula for name, formula in observations.formulas.items() if observations.gains_from_warm_up(name)]
    return any(_pulled(observations, heads, formula) for formula in formulas)


def _pulled(observations: Observations, heads: Array, formula: Formula) -> bool:
    """Whether the heads pull this estimate one way, by more than its error, or hold all that there is of it."""
    whole, pseudo_values = jackknife(observations.sums, formula)
    later, without_heads = jackknife(observations.sums - heads, formula)
    error, error_of_the_pull = spread(pseudo_values)[0], spread(pseudo_values - without_heads)[0]
    if later == 0 < whole:
        # One lone event falls in a head by chance once in 32 runs: worth a longer warm-up, but not a warning.
        return observations.options.warm_up is None or error < 0.9 * whole
    return abs(whole - later) > max(error, 4 * error_of_the_pull, 4 * observations.resolution * abs(whole))
