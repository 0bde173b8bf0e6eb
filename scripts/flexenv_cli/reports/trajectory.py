"""One run of one policy, step by step, as the page shows it."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flexenv import Scenario, make_view
from flexenv.core.problem import PROBLEMS, Problem
from flexenv.core.types import Array, JsonDict, PolicyLike
from flexenv.core.view import View
from flexenv_cli.playing import Step, numbered, play
from flexenv_cli.reports.charts import COLOURS, WIDTH, words
from flexenv_cli.reports.content import Chart, Listing, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NARRATED_STEPS = 20
_NARRATED_LINES = 120
_MAX_BARS = 24


def trajectory_section(scenario: Scenario, policy: PolicyLike, name: str, seed: int) -> Section:
    """Play the episode that `flexenv trace` shows for this seed."""
    try:
        return _play(scenario, policy, name, seed)
    except Exception as error:  # a user's policy may only work on many lanes; the rest of the page stands
        note = f"{name} could not be run on a single lane: {type(error).__name__}: {error}"
        warnings.warn(f"the page has no trajectory, as {note}", stacklevel=1)
        return Section("A trajectory", [note])


def _play(scenario: Scenario, policy: PolicyLike, name: str, seed: int) -> Section:
    problem = PROBLEMS[scenario.problem]
    outline = problem.outline
    view = make_view(scenario)
    played = play(scenario, policy, seed, outline.trajectory_steps)
    charts = [
        Chart(
            f"{', '.join(map(words, panel))} by {outline.step}", functools.partial(_draw, panel, outline.step)
        )
        for panel in _panels(problem, played)
    ]
    draw_last = functools.partial(problem.draw, view, played[-1].next_observation)
    length = f"{len(played):,} {outline.step}{'s' if len(played) > 1 else ''}"
    return Section(
        "A trajectory",
        [
            f"One run of {name}: {length} from the start of an episode, with seed {seed}. It is an example, "
            "and not one of the runs behind the figures above.",
            charts,
            "The state in which it ends:",
            [Chart("The last state", draw_last, wide=True)],
            Listing(_narration(problem, view, played), "Its first steps in words"),
        ],
    )


def _panels(problem: Problem, played: Sequence[Step]) -> list[dict[str, Array]]:
    """Return each panel's series, without those that are zero throughout, and last the running total."""
    panels = []
    for columns in problem.outline.trajectory:
        series = {column: np.array([np.sum(step.info[column]) for step in played]) for column in columns}
        if shown := {column: values for column, values in series.items() if values.any()}:
            panels.append(shown)
    total = np.cumsum([step.reward for step in played])
    return [*panels, {"cost so far": -total} if problem.objective == "cost" else {"reward so far": total}]


def _narration(problem: Problem, view: View, played: Sequence[Step]) -> str:
    lines: list[str] = []
    for step in played[:_NARRATED_STEPS]:
        if len(lines) < _NARRATED_LINES:
            text = problem.narrate(view, step.observation, step.action, step.info)
            lines += numbered(problem.outline.step, step.number, text).split("\n")
    return "\n".join(lines[: 2 * _NARRATED_LINES]).rstrip()


def _draw(series: Mapping[str, Array], word: str, figure: Figure) -> None:
    figure.set_size_inches(WIDTH, 2.3)
    axes = figure.subplots()
    for k, (name, values) in enumerate(series.items()):
        steps = np.arange(1, len(values) + 1)
        style: JsonDict = {"color": COLOURS[k], "label": words(name)}
        if len(values) <= _MAX_BARS:
            width = 0.8 / len(series)
            axes.bar(steps - 0.4 + (k + 0.5) * width, values, width, **style)
        else:
            axes.plot(steps, values, drawstyle="steps-mid", linewidth=1, **style)
    axes.set_xlabel(word)
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
