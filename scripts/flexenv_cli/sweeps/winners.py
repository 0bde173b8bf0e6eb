"""The plot of which policy wins where."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

from flexenv.core.types import JsonDict
from flexenv_cli.reports.charts import WIDTH, label
from flexenv_cli.sweeps.file import show_value
from flexenv_cli.sweeps.results import Results, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_PANELS = 24
_MAX_TICKS = 16
_MAX_TEXTS = 400
_FILLS = (
    *("#8fbcdb", "#f5c26b", "#9bd0a8", "#ee9c94", "#c3b1e1", "#c9ae94", "#f4b9d8", "#d9dc7e", "#8fdad8"),
    *("#5f97c0", "#e39a3b", "#5fae7a", "#d4706a", "#9c84c7", "#a5876b", "#d584b0", "#adb24c", "#4fb3b0"),
)
_NOBODY = "#e4e7ea"
_HATCH: JsonDict = {"hatch": "////", "edgecolor": "white", "linewidth": 0}


class WinnerMap:
    """The two longest axes span each panel, and there is a panel for every point of the others."""

    def __init__(self, results: Results) -> None:
        sweep = results.sweep
        self._sweep = sweep
        longest_first = sorted(sweep.varied, key=lambda k: (-len(sweep.axes[k].values), k == 0))
        self._spanned = sorted(longest_first[:2])
        if self._spanned[0] == 0:
            self._spanned.reverse()  # names of scenarios read best down the side
        others = [k for k in sweep.varied if k not in self._spanned]
        panels: dict[tuple[int, ...], list[Verdict]] = defaultdict(list)
        for verdict in results.verdicts:
            panels[tuple(verdict.cell.place[k] for k in others)].append(verdict)
        self.panels = [(", ".join(map(sweep.spell, others, place)), own) for place, own in panels.items()]
        winners = dict.fromkeys(verdict.winner for verdict in results.verdicts if verdict.winner)
        self._fills = {name: _FILLS[k % len(_FILLS)] for k, name in enumerate(winners)}
        self._columns = len(sweep.axes[self._spanned[0]].values)
        self._rows = len(sweep.axes[self._spanned[1]].values) if len(self._spanned) > 1 else 1

    def draw(self, figure: Figure) -> None:
        """Draw all panels in one picture."""
        shown = self.panels[:MAX_PANELS]
        columns = math.ceil(math.sqrt(len(shown)))
        rows = math.ceil(len(shown) / columns)
        width = 7.5 if columns == 1 else WIDTH
        figure.set_size_inches(width * columns, self._height(width) * rows + 0.9)
        for k, (title, verdicts) in enumerate(shown):
            self._panel(figure.add_subplot(rows, columns, k + 1), title, verdicts, width)
        more = (
            f" (the first {len(shown)} of {len(self.panels):,} panels)"
            if len(shown) < len(self.panels)
            else ""
        )
        figure.suptitle(
            f"{label(self._sweep.name, 40)}: the best policy{more}", x=0.01, ha="left", weight="bold"
        )
        self._legend(figure, [verdict for _, own in shown for verdict in own], 4)

    def draw_panel(self, index: int, figure: Figure) -> None:
        """Draw one panel with its own legend, for the page."""
        title, verdicts = self.panels[index]
        self._panel(figure.subplots(), title, verdicts, WIDTH)
        entries = self._legend(figure, verdicts, 2)
        figure.set_size_inches(WIDTH, self._height(WIDTH) + 0.2 * math.ceil(entries / 2))

    def _height(self, width: float) -> float:
        return 0.8 + min(0.085 * width * self._rows, 0.9 * width)

    def _panel(self, axes: Axes, title: str, verdicts: Sequence[Verdict], width: float) -> None:
        from matplotlib.collections import PatchCollection
        from matplotlib.patches import Rectangle

        places = [(*(verdict.cell.place[k] for k in self._spanned), 0)[:2] for verdict in verdicts]
        boxes = [Rectangle((x - 0.5, y - 0.5), 1, 1) for x, y in places]
        fills = [self._fills.get(verdict.winner or "", _NOBODY) for verdict in verdicts]
        edge = 1.0 if max(self._columns, self._rows) <= 30 else 0.0
        axes.add_collection(PatchCollection(boxes, facecolor=fills, edgecolor="white", linewidth=edge))
        tied = [box for box, verdict in zip(boxes, verdicts, strict=True) if verdict.comparison.tied]
        axes.add_collection(PatchCollection(tied, facecolor="none", **_HATCH))
        self._write_names(axes, places, verdicts, width)
        axes.set(xlim=(-0.5, self._columns - 0.5), ylim=(-0.5, self._rows - 0.5), yticks=[])
        axes.set_title(label(title, 54), fontsize=9)
        axes.spines[:].set_visible(False)
        self._label_sides(axes, width)

    def _write_names(
        self, axes: Axes, places: Sequence[Sequence[int]], verdicts: Sequence[Verdict], width: float
    ) -> None:
        """Write each cell's winner in it, if there is space, and mark a cell in which a policy failed."""
        font_size = 8.0 if width / self._columns > 0.8 else 6.5
        cell_points = 72 * (0.8 * width - 0.1) / self._columns
        letters = int(cell_points / (0.58 * font_size))
        has_space = letters >= 6 and self._rows <= 14 and len(verdicts) <= _MAX_TEXTS
        for (x, y), verdict in zip(places, verdicts, strict=True):
            name = label(verdict.winner or "none", letters) if has_space else ""
            tied = verdict.comparison.tied
            equals = f"≈ {len(tied)} more" if has_space and tied else ""
            mark = " (!)" if verdict.failed else ""
            if text := f"{name}\n{equals}{mark}".strip():
                axes.text(x, y, text, ha="center", va="center", fontsize=font_size, in_layout=False)

    def _label_sides(self, axes: Axes, width: float) -> None:
        for side, k in zip((axes.xaxis, axes.yaxis), self._spanned, strict=False):
            axis = self._sweep.axes[k]
            ticks = range(0, len(axis.values), math.ceil(len(axis.values) / _MAX_TICKS))
            names = [label(show_value(axis.values[tick]), 22) for tick in ticks]
            crowded = side is axes.xaxis and max(map(len, names)) * len(names) > 8 * width
            slant: JsonDict = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
            side.set_ticks(ticks, names, **slant)
            side.set_tick_params(length=0)
            if side is axes.xaxis or self._rows > 3 or k:
                side.set_label_text(label(next(iter(axis.fields)), 40))

    def _legend(self, figure: Figure, verdicts: Sequence[Verdict], columns: int) -> int:
        from matplotlib.patches import Patch

        winners = {verdict.winner for verdict in verdicts}
        entries = [(label(n), Patch(facecolor=fill)) for n, fill in self._fills.items() if n in winners]
        if any(verdict.comparison.tied for verdict in verdicts):
            entries.append(("lead not significant", Patch(facecolor="#98a3ab", **_HATCH)))
        if None in winners:
            entries.append(("no result", Patch(facecolor=_NOBODY)))
        if any(verdict.failed for verdict in verdicts):
            entries.append(("(!) a policy failed", Patch(facecolor="none")))
        names, handles = zip(*entries, strict=True)
        figure.legend(handles, names, loc="outside lower center", ncols=columns)
        return len(entries)
