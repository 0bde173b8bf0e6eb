"""Plots of results."""

from typing import Any

from flexenv import Evaluation
from flexenv.core.text import format_number

_LONGEST_LABEL = 40


def draw_ranking(evaluation: Evaluation, figure: Any) -> None:
    """Draw each policy's headline metric with its interval, the best first, and the reference as a line."""
    objective, sign = evaluation.objective, 1 if evaluation.objective == "cost" else -1
    ranked = sorted((r for r in evaluation.results if not r.diverged), key=lambda r: sign * r[objective].mean)
    results = ranked + [result for result in evaluation.results if result.diverged]
    figure.set_size_inches(8, 1.5 + 0.32 * len(results))
    axes = figure.subplots()
    means = [result[objective].mean for result in ranked] or [1.0]
    # One hopeless policy must not squeeze the others together: its bar runs off the edge.
    typical = sorted(means)[len(means) // 2]
    shown = [mean for mean in means if abs(mean) <= 3 * abs(typical)] or means
    if evaluation.reference:
        shown.append(evaluation.reference.value)
        kind = "optimum" if evaluation.reference.kind == "optimal" else "bound"
        label = f"{kind} {format_number(evaluation.reference.value)}"
        axes.axvline(evaluation.reference.value, color="black", linestyle="--", linewidth=1, label=label)
        figure.legend(loc="outside lower right", frameon=False)
    left, right = 1.05 * min(*shown, 0), 1.05 * max(*shown, 0) or 1.0
    axes.set(xlim=(left, right), ylim=(len(results) - 0.4, -0.6), xlabel=f"{objective}, with 95% interval")
    for row, result in enumerate(results):
        text = "diverges"
        if not result.diverged:
            mean, _, high = result[objective]
            axes.barh(row, mean, xerr=high - mean, height=0.7, color="#8fb3cc" if row else "#e9a23b")
            text = format_number(mean) + ("" if left <= mean <= right else " (off the scale)")
        axes.annotate(text, (1.01, row), xycoords=("axes fraction", "data"), va="center")
    names = [
        r.policy if len(r.policy) <= _LONGEST_LABEL else "..." + r.policy[-_LONGEST_LABEL:] for r in results
    ]
    axes.set_yticks(range(len(results)), names)
    axes.set_title(f"{evaluation.scenario.name}: {'lower' if sign > 0 else 'higher'} is better", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
