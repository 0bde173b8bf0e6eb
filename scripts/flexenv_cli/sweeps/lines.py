"""A sweep over a number, drawn as a line with its intervals for each policy."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.types import Array
from flexenv_cli.reports.charts import COLOURS, WIDTH, label
from flexenv_cli.sweeps.results import Results, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LINE_PANELS = 12
_LOG_SPAN = 50  # positive numbers that span more than this factor get a logarithmic axis


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


class SweepLines:
    """The longest numeric axis runs across each panel, and there is a panel for every point of the others.

    Attributes:
        panels: Each one's title and cells. There are none if no axis is numeric.
        suits_a_picture: Whether just one axis is numeric. Two are better seen as a map of the winners.
    """

    def __init__(self, results: Results) -> None:
        sweep = results.sweep
        self._sweep = sweep
        self.panels: list[tuple[str, list[Verdict]]] = []
        self.suits_a_picture = False
        numeric = [
            k
            for k in sweep.varied
            if len(sweep.axes[k].values) > 1 and all(map(_is_number, sweep.axes[k].values))
        ]
        if not numeric or not any(verdict.winner for verdict in results.verdicts):
            return
        self.suits_a_picture = len(numeric) == 1
        self._across = max(numeric, key=lambda k: len(sweep.axes[k].values))
        others = [k for k in sweep.varied if k != self._across]
        cells: dict[tuple[int, ...], list[Verdict]] = defaultdict(list)
        for verdict in sorted(results.verdicts, key=self._number):
            cells[tuple(verdict.cell.place[k] for k in others)].append(verdict)
        self.panels = [
            (", ".join(map(sweep.spell, others, place)), own) for place, own in sorted(cells.items())
        ]
        names = [result["policy"] for verdict in results.verdicts for result in verdict.comparison.results]
        self._policies = list(dict.fromkeys(names))

    def _number(self, verdict: Verdict) -> float:
        return float(self._sweep.axes[self._across].values[verdict.cell.place[self._across]])  # type: ignore[arg-type]

    def line(self, policy: str, verdicts: Sequence[Verdict]) -> Array:
        """Return rows of a policy's mean, low and high. A cell in which it has no figure leaves a gap."""
        figures = np.full((3, len(verdicts)), np.nan)
        for column, verdict in enumerate(verdicts):
            for result in verdict.comparison.ranked:
                if result["policy"] == policy:
                    estimate = result["metrics"][verdict.comparison.objective]
                    figures[:, column] = [estimate["mean"], estimate["low"], estimate["high"]]
        return figures

    def draw(self, figure: Figure) -> None:
        """Draw all panels in one picture."""
        shown = self.panels[:MAX_LINE_PANELS]
        columns = math.ceil(math.sqrt(len(shown)))
        rows = math.ceil(len(shown) / columns)
        figure.set_size_inches(7.5 if columns == 1 else WIDTH * columns, 3.2 * rows + 1)
        for index, (title, verdicts) in enumerate(shown):
            self._panel(figure.add_subplot(rows, columns, index + 1), title, verdicts)
        figure.suptitle(label(self._sweep.name, 60), x=0.01, ha="left", weight="bold")
        self._legend(figure, 4)

    def draw_panel(self, index: int, figure: Figure) -> None:
        """Draw one panel with its own legend, for the page."""
        figure.set_size_inches(WIDTH, 3 + 0.2 * math.ceil(len(self._policies) / 2))
        self._panel(figure.subplots(), *self.panels[index])
        self._legend(figure, 2)

    def _panel(self, axes: Axes, title: str, verdicts: Sequence[Verdict]) -> None:
        numbers = np.array([self._number(verdict) for verdict in verdicts])
        for index, policy in enumerate(self._policies):
            mean, low, high = self.line(policy, verdicts)
            colour = COLOURS[index % len(COLOURS)]
            axes.plot(
                numbers,
                mean,
                color=colour,
                marker="os^Dv"[index // len(COLOURS) % 5],
                markersize=3,
                label=policy,
            )
            axes.fill_between(numbers, low, high, color=colour, alpha=0.2, linewidth=0)
            axes.vlines(numbers, low, high, color=colour, linewidth=1)
        if numbers.min() > 0 and numbers.max() > _LOG_SPAN * numbers.min():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")  # the usual labels are formulas, which are turned off
        elif (numbers % 1 == 0).all():
            axes.locator_params(axis="x", integer=True)
        field = next(iter(self._sweep.axes[self._across].fields))
        axes.set(xlabel=label(field, 40), ylabel=f"{verdicts[0].comparison.objective}, with 95% intervals")
        axes.set_title(label(title, 54), fontsize=9)

    def _legend(self, figure: Figure, columns: int) -> None:
        names = [label(policy) for policy in self._policies]
        figure.legend(figure.axes[0].get_lines(), names, loc="outside lower center", ncols=columns)
