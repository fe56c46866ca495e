"""The panels of one queue: its distributions, tails, quantiles and transient, exact, simulated and claimed."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bmaplab.presentation.labels import Labels, measure_words
from bmaplab.presentation.plots.figures import (
    CLAIMED,
    COLOURS,
    EXACT,
    SIMULATED,
    VERDICT_STYLES,
    Panel,
    Panels,
    literal,
    whole_ticks,
)
from bmaplab.presentation.result_tables import OF_SLOTS
from queuemodel.arrays import Array
from queuemodel.measures import AT_TIMES, DISTRIBUTIONS, EPOCHS, PAIRS, QUANTILES, SERVICE_LEVEL, TAILS, measure_of
from queuemodel.results import Estimate, Simulation, Solution
from validation.comparisons import Values, law_and_phase

MOST_MARKERS = 60
MOST_PANELS = 12
USUAL_LISTS = (*EPOCHS, "bulk_size", "delay", "work")
SIMULATED_STYLE: dict[str, Any] = {
    "color": SIMULATED,
    "marker": "o",
    "fillstyle": "none",
    "markersize": 6,
    "linestyle": "",
}
CLAIMED_STYLE: dict[str, Any] = {"color": CLAIMED, "marker": "x", "linestyle": "", "zorder": 3}


@dataclass(frozen=True)
class Sources:
    """Where the numbers come from. `disagreeing` has the worst entries of each list that disagrees, as "3..5"."""

    labels: Labels
    exact: Solution | None = None
    simulated: Simulation | None = None
    claims: Values | None = None
    disagreeing: dict[str, str] = field(default_factory=dict)

    @property
    def _results(self) -> list[Solution | Simulation]:
        return [result for result in (self.exact, self.simulated) if result]

    def panels(self) -> Panels:
        claimed = list(self.claims.lists) if self.claims else []
        lists = [name for name in DISTRIBUTIONS if any(name in result.distributions for result in self._results)]
        pairs = [name for name in PAIRS if any(name in result.distributions for result in self._results)]
        pairs += [name for name in PAIRS if name not in pairs and self._claimed_pairs(name)]
        by_name = {name: Panel(partial(self._draw_list, name), _scale_of(name)) for name in (*lists, *claimed)}
        for name in (*pairs, *(name for name in TAILS if name.removesuffix("_tail") in lists)):
            by_name[name] = Panel(partial(self._draw_pairs, name), "tails" if name in TAILS else "quantiles")
        if SERVICE_LEVEL in pairs:
            by_name[SERVICE_LEVEL] = Panel(self._draw_service_level)
            if not any(SERVICE_LEVEL in result.measures for result in self._results):
                pairs.remove(SERVICE_LEVEL)
        if set(lists) & set(EPOCHS):
            by_name["distributions"] = Panel(self._draw_epochs)
        numbers: dict[str, Any] = self._results[0].numbers
        by_name["metrics"] = Panel(partial(self._draw_metrics, numbers), rows=len(numbers))
        for name, value in self._results[0].metrics.items():
            by_name[name] = Panel(partial(self._draw_metrics, {name: value}), rows=1)
        transient = next((result.transient for result in self._results if result.transient), None)
        over_time = list(transient.metrics) if transient else []
        by_name |= {name: Panel(partial(self._draw_transient, name)) for name in over_time}

        claimed += filter(self._claimed_pairs, PAIRS)
        if claimed:
            pairs, lists = [], sorted(claimed, key=lambda name: name not in self.disagreeing)
        elif self.claims or not any(result.measures for result in self._results):
            lists = [name for name in lists if name in (*USUAL_LISTS, *self.disagreeing)]
        usual = [*pairs, *(over_time or lists)][:MOST_PANELS] or ["metrics"]
        lacking = dict.fromkeys(AT_TIMES, "Ask for it first, with tail=[1, 2, 5], say.")
        lacking |= dict.fromkeys(QUANTILES, "Ask for them first, with quantiles=[0.5, 0.9, 0.99], say.")
        return Panels(by_name, usual, self.labels.model, lacking)

    @property
    def _exact_label(self) -> str:
        return "approximation" if self.exact and self.exact.method.startswith("approximation") else "exact"

    def _draw_list(self, name: str, axes: Axes) -> None:
        exact, simulated = _list_of(self.exact, name), _list_of(self.simulated, name)
        claimed = self.claims.lists.get(name) if self.claims else None
        if exact is not None:
            unseen = simulated[simulated > 0].min() / 1000 if simulated is not None and simulated.any() else 0.0
            shown = np.flatnonzero((exact > 0) & ((exact > unseen) | (np.arange(len(exact)) < _length(claimed))))
            line = ".-" if len(shown) < MOST_MARKERS else "-"
            axes.plot(shown, exact[shown], line, color=EXACT, label=self._exact_label)
        if simulated is not None:
            seen = _thinned(np.flatnonzero(simulated))
            axes.plot(seen, simulated[seen], label="simulated", **SIMULATED_STYLE)
        if claimed is not None:
            given = np.flatnonzero(claimed > 0)
            size = 6 if len(given) < MOST_MARKERS else 2.5
            axes.plot(
                given, claimed[given], label="claimed", markersize=size, markeredgewidth=size / 6, **CLAIMED_STYLE
            )
        _scale_for_probabilities(axes)
        if claimed is not None:
            _mark_at_the_bottom(axes, np.flatnonzero(claimed <= 0), "claimed as 0 or less", CLAIMED)
        if at := self.disagreeing.get(name):
            first, _, last = at.partition("..")
            colour = VERDICT_STYLES["disagree"][0]
            axes.axvspan(int(first) - 0.5, int(last or first) + 0.5, color=colour, alpha=0.15, label="disagrees most")
        whole_ticks(axes.xaxis)
        in_slots = name in OF_SLOTS
        axes.set_xlabel(literal(self.labels.time(measure_words(name))) if in_slots else "number of customers")
        axes.set_ylabel("probability")
        axes.set_title(measure_words(name), fontsize=10)

    def _draw_epochs(self, axes: Axes) -> None:
        result = self._results[0]
        for name, colour, marker in zip(EPOCHS, COLOURS, "os^D", strict=False):
            if (law := result.distributions.get(name)) is not None:
                shown, label = np.flatnonzero(law > 0), measure_words(name)
                every = -(-len(shown) // 25)
                style: dict[str, Any] = {"marker": marker, "markersize": 4, "fillstyle": "none", "markevery": every}
                axes.plot(shown, law[shown], color=colour, linewidth=1, label=label, **style)
        _scale_for_probabilities(axes)
        whole_ticks(axes.xaxis)
        axes.set(xlabel="number of customers", ylabel="probability")

    def _claimed_pairs(self, name: str) -> dict[float, float]:
        numbers = self.claims.numbers if self.claims else {}
        return {float(entry.partition("[")[2][:-1]): x for entry, x in numbers.items() if measure_of(entry) == name}

    def _draw_pairs(self, name: str, axes: Axes) -> None:
        """A tail or the quantiles. Only a tail in slots is known between the values that were asked for."""
        of_what, is_tail = name.partition("_")[0], name in TAILS
        exact = dict(self.exact.distributions.get(name, ())) if self.exact else {}
        estimates: dict[float, Estimate] = getattr(self.simulated, name, {})
        claimed = self._claimed_pairs(name)
        asked = [*exact, *estimates, *claimed]
        listed = next((result for result in self._results if is_tail and of_what in result.distributions), None)
        if listed:
            self._draw_whole_tail(axes, listed, of_what, 1.25 * max(asked, default=np.inf) + 2)
        self._draw_points(axes, name, above=0 if is_tail else -np.inf, joined=not listed)
        if is_tail and (bounds := {at: each.high for at, each in estimates.items() if each.estimate == 0 < each.high}):
            axes.plot(list(bounds), list(bounds.values()), "v", color=SIMULATED, label="none seen: upper bound")
        if not is_tail:
            _scale_for_levels(axes, asked)
            axes.set_ylabel(literal(self.labels.time(f"quantile of {of_what}")))
            if self.labels.slotted:
                whole_ticks(axes.yaxis)
            return
        if any(len(np.asarray(line.get_ydata())) for line in axes.lines):
            axes.set_yscale("log")
        _mark_at_the_bottom(axes, [at for at, value in claimed.items() if value <= 0], "claimed as 0 or less", CLAIMED)
        if self.exact:
            zero = [at for at, value in self.exact.distributions.get(name, ()) if value <= 0]
            _mark_at_the_bottom(axes, zero, "exactly 0", EXACT)
        if self.labels.slotted:
            whole_ticks(axes.xaxis)
        axes.set_xlim(left=-0.03 * axes.get_xlim()[1])
        axes.set(xlabel=literal(self.labels.time("time t")), ylabel=f"P({of_what} > t)")

    def _draw_service_level(self, axes: Axes) -> None:
        self._draw_points(axes, SERVICE_LEVEL, above=-np.inf, joined=True)
        if self.labels.slotted:
            whole_ticks(axes.xaxis)
        axes.set(xlabel=literal(self.labels.time("time t")), ylabel="share whose service starts within t")

    def _draw_points(self, axes: Axes, name: str, above: float, joined: bool) -> None:
        """The exact, simulated and claimed pairs of that name whose values lie `above` this."""
        pairs = self.exact.distributions.get(name, ()) if self.exact else ()
        if exact := {at: value for at, value in sorted(map(tuple, pairs)) if value > above}:
            line = "o:" if joined else "o"
            axes.plot(list(exact), list(exact.values()), line, markersize=3.5, color=EXACT, label=self._exact_label)
        estimates: dict[float, Estimate] = getattr(self.simulated, name, {})
        if seen := {at: found for at, found in sorted(estimates.items()) if found.estimate > above}:
            middle, low, high = np.array([(each.estimate, each.low, each.high) for each in seen.values()]).T
            style: dict[str, Any] = SIMULATED_STYLE | {"linestyle": ":" if joined and not exact else ""}
            axes.errorbar(list(seen), middle, np.maximum([middle - low, high - middle], 0), label="simulated", **style)
        if given := {at: value for at, value in self._claimed_pairs(name).items() if value > above}:
            axes.plot(list(given), list(given.values()), label="claimed", **CLAIMED_STYLE)

    def _draw_whole_tail(self, axes: Axes, result: Solution | Simulation, of_what: str, up_to: float) -> None:
        law, is_exact = result.distributions[of_what], result is self.exact
        beyond = result.error_bounds.get(of_what, 0.0) if isinstance(result, Solution) else 0.0
        tail = np.cumsum(law[::-1])[::-1][1:] + beyond
        slots = np.flatnonzero((tail > 0) & (np.arange(len(tail)) <= up_to))
        colour, label = (EXACT, self._exact_label) if is_exact else (SIMULATED, "simulated")
        axes.step(slots, tail[slots], where="post", linewidth=1.2, color=colour, label=label)

    def _draw_metrics(self, numbers: dict[str, Any], axes: Axes) -> None:
        for row, found in enumerate(numbers.values()):
            value = found.estimate if isinstance(found, Estimate) else found
            if isinstance(found, Estimate):
                axes.plot([found.low, found.high], [row, row], color=SIMULATED)
            axes.plot(value, row, "o", color=SIMULATED if isinstance(found, Estimate) else EXACT)
            axes.annotate(f"{value:.5g}", (value, row), (7, 0), textcoords="offset points", va="center", fontsize=8)
        axes.set_yticks(range(len(numbers)), [literal(self.labels.measure(name)) for name in numbers], fontsize=9)
        if len(numbers) > 1:
            axes.set_xscale("symlog", linthresh=1)
        axes.margins(x=0.2)
        axes.set(ylim=(len(numbers) - 0.5, -0.6), xlabel="value")

    def _draw_transient(self, name: str, axes: Axes) -> None:
        exact, simulated = (result.transient if result else None for result in (self.exact, self.simulated))
        if exact:
            moments, rows = exact.axis[1], np.argsort(exact.axis[1])
            line = ".-" if exact.times is not None and len(rows) < MOST_MARKERS else "-"
            axes.plot(moments[rows], exact.metrics[name][rows].round(13), line, color=EXACT, label="exact")
        if simulated:
            moments, rows = simulated.axis[1], _thinned(np.argsort(simulated.axis[1]))
            middle, low, high = (table[name][rows] for table in (simulated.metrics, simulated.low, simulated.high))
            style: dict[str, Any] = SIMULATED_STYLE | {"markersize": 4, "linestyle": "" if exact else ":"}
            axes.errorbar(
                moments[rows], middle, np.maximum([middle - low, high - middle], 0), label="simulated", **style
            )
        if self.labels.slotted:
            whole_ticks(axes.xaxis)
        axes.set(xlabel=literal(self.labels.time("time")), ylabel=literal(self.labels.measure(name)))


def _scale_of(name: str) -> str | None:
    return None if name == "bulk_size" else "slots" if name in OF_SLOTS else "customers"


def _list_of(result: Solution | Simulation | None, name: str) -> Array | None:
    law, phase = law_and_phase(name)
    if result is None or phase is None:
        return result.distributions.get(law) if result else None
    return result.joint[law][:, phase] if law in result.joint and phase < result.joint[law].shape[1] else None


def _length(law: Array | None) -> int:
    return 0 if law is None else len(law)


def _thinned(places: Array) -> Array:
    return places[:: -(-len(places) // MOST_MARKERS) or 1]


def _scale_for_probabilities(axes: Axes) -> None:
    values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines] or [np.ones(1)])
    values = values[values > 0]
    if len(values) and values.max() > 50 * values.min():
        axes.set_yscale("log")
        axes.autoscale(axis="y")
    else:
        axes.set_ylim(0, 1.08 * values.max() if len(values) else 1)


def _scale_for_levels(axes: Axes, levels: list[float]) -> None:
    """On a logit scale, 99% and 99.9% stand apart."""
    axes.set_xscale("logit")
    distinct = sorted(set(levels))
    if len(distinct) <= 6:
        axes.set_xticks(distinct, [f"{100 * level:.10g}%" for level in distinct])
        axes.set_xticks([], minor=True)
    odds = np.log(distinct) - np.log1p(-np.array(distinct))
    axes.set_xlim(*1 / (1 + np.exp([0.5 - odds[0], -0.5 - odds[-1]])))
    axes.set_xlabel("share of the customers")


def _mark_at_the_bottom(axes: Axes, places: Any, label: str, colour: str) -> None:
    """For what a logarithmic scale cannot show."""
    if len(places):
        edge = axes.get_xaxis_transform()
        axes.plot(places, np.zeros(len(places)), "v", color=colour, transform=edge, clip_on=False, label=label)
