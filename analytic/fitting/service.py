"""From recorded service times, and the sizes of the bulks that took them, to a queue's `service` and `bulk`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from analytic.fitting.hyper_erlang import fit_phase_type
from queuemodel.arrays import Array
from queuemodel.distributions import Deterministic, Distribution, Pmf
from queuemodel.distributions.discrete import merged_atoms, pooled_law
from queuemodel.errors import BadInput

MOST_VALUES, MOST_VALUES_FOR_A_SIZE = 500, 50
MOST_SIZES = 1_000  # with a law of their own
FARTHEST = 0.05  # Kolmogorov distance up to which "auto" keeps a phase-type law
FEWEST_FOR_A_SIZE = 20
LEVEL = 0.001  # of the tests by which a simpler model is given up
NEGLIGIBLE_MEAN, NEGLIGIBLE_SPREAD = 0.01, 0.25  # relative differences that do not count, however significant


@dataclass
class FittedService:
    """`service` is None where `bulk` has a law for each size. `bulk` holds the keys of that table."""

    service: Distribution | None
    bulk: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def fit_service(times: Array, sizes: Array | None, law: str, slotted: bool) -> FittedService:
    """In slotted time, `times` are in slots, and need not be whole."""
    if slotted and law == "phase_type":
        raise BadInput("service_law", 'in slotted time the law is a list of whole slots. Use "empirical".')
    notes: list[str] = []
    if slotted and (short := float(np.mean(times < 1))):
        notes.append(f"{short:.1%} of the service times are below one slot, and take one. Use a narrower slot.")
    if sizes is None or sizes.max() == 1:
        return FittedService(_law_of(times, law, slotted, notes), {}, notes)
    bulk: dict[str, Any] = {"size": int(sizes.max())}
    notes.append(f"A service takes up to {bulk['size']}, the largest batch in the log, and starts with any number.")
    slope = _slope(times, sizes)
    if slope is not None and not (slotted and slope % 1):
        base = np.maximum(times - slope * sizes, 0)
        if slope:
            bulk["per_customer"] = slope
            notes.append(
                f"The time grows by {slope:.4g} for each customer, and what is left has one law for all sizes."
            )
        else:
            notes.append("The time does not depend on the size of the batch, as far as the log shows.")
        if not slotted or base.min() >= 1:
            return FittedService(_law_of(base, law, slotted, notes), bulk, notes)
        notes.pop()
    return FittedService(None, {"size": bulk["size"], "service": _by_size(times, sizes, law, slotted, notes)}, notes)


def _law_of(times: Array, law: str, slotted: bool, notes: list[str], most_values: int = MOST_VALUES) -> Distribution:
    if slotted:
        return _in_whole_slots(pooled_law(np.maximum(times, 1), most_values))
    if np.ptp(times) <= 1e-9 * times.max() and (law != "phase_type" or not times.any()):
        return Deterministic(value=float(f"{times.mean():.12g}"))
    if law != "empirical":
        fitted = fit_phase_type(times)
        form = fitted.law.phase_type()
        assert form is not None
        how = f"{len(form[0])} stage{'s' * (len(form[0]) > 1)}, at a Kolmogorov distance of {fitted.distance:.2g}"
        how += "" if fitted.keeps_second_moment else ", and misses their variance"
        near = max(FARTHEST, 1.4 / np.sqrt(len(times)))
        if law == "phase_type" or (fitted.keeps_second_moment and fitted.distance <= near):
            notes.append(f"The phase-type law of the service times has {how}.")
            return fitted.law
        notes.append(f"The service times keep their empirical law: the best phase-type one has {how}.")
    return pooled_law(times, most_values)


def _in_whole_slots(law: Pmf) -> Pmf:
    """Each time is shared between the two whole numbers beside it, which keeps the mean."""
    values, chances = law.atoms()
    whole, part = np.divmod(np.round(values, 9), 1)
    values, chances = merged_atoms(np.r_[whole, whole + 1], np.r_[chances * (1 - part), chances * part])
    return Pmf(values=values.tolist(), probabilities=chances.tolist())


def _slope(times: Array, sizes: Array) -> float | None:
    """c, if the times are c k plus one law for all sizes k, as far as tests of their means and spreads can tell.

    These are the F test for lack of fit, and that of Brown and Forsythe (1974).
    """
    distinct, group, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    if len(distinct) == 1:
        return 0.0
    line = stats.linregress(sizes, times) if np.ptp(times) else None
    slope = float(f"{line.slope:.10g}") if line and (line.pvalue < LEVEL or len(times) == 2) else 0.0
    rest = times - slope * sizes
    if slope < 0 or rest.min() < -1e-9 * times.max():
        return None
    if np.ptp(rest) <= 1e-9 * times.max():
        return slope
    medians = np.array([np.median(part) for part in np.split(rest[np.argsort(group)], counts.cumsum()[:-1])])
    spreads = abs(rest - medians[group])
    differ = _differ(rest, group, NEGLIGIBLE_MEAN * times.mean()) or _differ(
        spreads, group, max(NEGLIGIBLE_SPREAD * spreads.mean(), NEGLIGIBLE_MEAN * times.mean())
    )
    return None if differ else slope


def _differ(values: Array, group: Array, negligible: float) -> bool:
    """Whether the means of the groups do, by more than chance and by more than `negligible`."""
    counts = np.bincount(group)
    means = np.bincount(group, values) / counts
    between, within = counts @ (means - values.mean()) ** 2, ((values - means[group]) ** 2).sum()
    freedom = len(counts) - 1, len(values) - len(counts)
    if between <= negligible**2 * len(values) or not freedom[1]:
        return False
    return bool(between * freedom[1] > stats.f.isf(LEVEL, *freedom) * within * freedom[0])


def _by_size(times: Array, sizes: Array, law: str, slotted: bool, notes: list[str]) -> list[Distribution]:
    """A size that is seldom seen borrows the shape of those near it, at its own or an interpolated mean."""
    if sizes.max() > MOST_SIZES:
        raise BadInput("batch_column", f"batches of up to {sizes.max():,.0f} need too many laws. Set it to false.")
    distinct, group, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    means = np.bincount(group, times) / counts
    if not means.all():
        raise BadInput("service_column", f"batches of {distinct[np.argmin(means)]:g} take no time. Remove those rows.")
    shapes = np.split((times / means[group])[np.argsort(group)], counts.cumsum()[:-1])
    laws, borrowed, remarks = [], 0, list[str]()
    for size in range(1, int(distinct[-1]) + 1):
        nearest = np.argsort(abs(distinct - size), kind="stable")
        used = nearest[: np.searchsorted(counts[nearest].cumsum(), FEWEST_FOR_A_SIZE) + 1]
        borrowed += len(used) > 1 or distinct[used[0]] != size
        sample = np.concatenate([shapes[each] for each in used]) * np.interp(size, distinct, means)
        laws.append(_law_of(sample, law, slotted, remarks, MOST_VALUES_FOR_A_SIZE))
    staged = sum(each.phase_type() is not None for each in laws)
    notes.append(
        f"The time is not one law plus a constant for each customer, so each size has its own: {staged} phase-type, "
        f"and {len(laws) - staged} empirical."
    )
    if borrowed:
        notes.append(f"{borrowed} sizes have under {FEWEST_FOR_A_SIZE} rows, and borrow from the sizes near them.")
    return laws
