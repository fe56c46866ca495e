"""The figure of a validation: how far each simulated value lies from the exact or claimed one."""

import math
from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes

from bmaplab.presentation.labels import Labels, measure_words
from bmaplab.presentation.plots.figures import EXACT, VERDICT_STYLES, Panel, Panels
from bmaplab.presentation.plots.results import Sources
from queuemodel.measures import DISTRIBUTIONS
from validation.comparisons import Values, law_and_phase
from validation.verdicts import Check, Validation

FARTHEST = 1e6  # per cent


def validation_panels(result: Validation, labels: Labels, claims: Values | None) -> Panels:
    disagreeing = {
        check.name: check.at
        for check in result.checks
        if check.verdict == "disagree" and check.at and law_and_phase(check.name)[0] in DISTRIBUTIONS
    }
    others = Sources(labels, result.solution, result.simulation, claims, disagreeing).panels()
    reference = {"exact": "the exact value", "claims": "the claimed value", "consistency": "the identity"}[result.basis]
    checks = Panel(partial(_draw_checks, result.checks, reference), rows=len(result.checks))
    verdict = f"Verdict: {result.verdict}" + " (consistency only)" * (result.basis == "consistency")
    return replace(
        others,
        by_name={"checks": checks} | others.by_name,
        usual=["checks", *(name for name in others.usual if name != "metrics")],
        title=f"{verdict}\n{labels.model}".strip(),
    )


def _draw_checks(checks: list[Check], reference: str, axes: Axes) -> None:
    """A claim that no run measured is set beside the exact value alone."""
    reaches = []
    for row, check in enumerate(checks):
        colour, marker = VERDICT_STYLES[check.verdict]
        target = check.exact if check.claimed is None else check.claimed
        found = check.exact if check.estimate is None and check.claimed is not None else check.estimate
        if found is None or target is None:
            axes.annotate(f" {check.verdict}: nothing to compare", (0, row), va="center", color=colour, fontsize=8)
            continue
        ends = (found, found) if check.low is None or check.high is None else (check.low, check.high)
        middle, low, high = (_per_cent(value, target, abs(target) or found) for value in (found, *ends))
        judged = check.verdict in ("agree", "disagree")
        reaches.append(min(max(abs(low), abs(high)), math.inf if judged else 100))
        axes.plot([low, high], [row, row], color=colour)
        axes.plot(middle, row, marker, color=colour, label=check.verdict)
    reach = 1.15 * (max(reaches, default=1) or 1)
    axes.axvline(0, color=EXACT, linewidth=1)
    names = [measure_words(check.name) + (f" [{check.at}]" if check.at else "") for check in checks]
    axes.set_yticks(range(len(checks)), names, fontsize=9)
    axes.set(ylim=(len(checks) - 0.5, -0.5), xlim=(-reach, reach), xlabel=f"difference from {reference} (%)")


def _per_cent(value: float, target: float, scale: float) -> float:
    return min(max(100 * (value - target) / scale, -FARTHEST), FARTHEST) if scale else 0.0
