"""The performance profile: the fraction of runs that score above each threshold."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flexenv_cli.reports.charts import label
from flexenv_cli.scores import statistics
from flexenv_cli.scores.results import Scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 240
_CLOSE_UP_FROM = 0.9
_LINES = {None: "-", "step": "--", "model": ":"}
_SUFFIXES = {None: "", "step": " (stored, only step)", "model": " (stored, with the model)"}


def draw_profile(scores: Scores, figure: Figure) -> None:
    """Draw all scores, and beside them those near 1, where good policies differ."""
    figure.set_size_inches(9, 3.9 + 0.1 * len(scores.standings))
    whole, close_up = figure.subplots(1, 2, sharey=True)
    top = max(1.0, *(task.scores.max() for standing in scores.standings for task in standing.scores))
    _draw_panel(scores, whole, 0.0, top + 0.04)
    _draw_panel(scores, close_up, _CLOSE_UP_FROM, top + 0.005)
    whole.set(title="All scores", ylabel="fraction of runs above the score", ylim=(-0.02, 1.02))
    close_up.set_title("Near the best known")
    title = f"Performance profile on {label(scores.title, 50)}, with 95% bands"
    if scores.budget is not None:
        title += f"\nNot comparable: this run's learners had {scores.budget:,} steps"
    figure.suptitle(title, x=0.01, ha="left", weight="bold")
    names = [label(standing.name, 32) + _SUFFIXES[standing.uses] for standing in scores.standings]
    # A space in front, since a legend leaves out a name that begins with an underscore.
    lines = whole.get_lines()[: len(names)]
    figure.legend(lines, [f" {name}" for name in names], loc="outside lower center", ncols=2)


def _draw_panel(scores: Scores, axes: Axes, lowest: float, highest: float) -> None:
    thresholds = np.linspace(lowest, highest, _POINTS)
    for index, standing in enumerate(scores.standings):
        fraction, low, high = statistics.profile(standing.scores, thresholds)
        colour = f"C{index % 10}"
        width = 2.0 if standing.uses is None else 1.5
        axes.step(thresholds, fraction, _LINES[standing.uses], where="post", color=colour, linewidth=width)
        axes.fill_between(thresholds, low, high, step="post", color=colour, alpha=0.13, linewidth=0)
    axes.axvline(1.0, color="0.6", linewidth=0.8, zorder=0)
    axes.set(xlim=(lowest, highest), xlabel="score: best known cost / cost")
