"""One run of one policy, step by step, as the page shows it."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexenv import Scenario, make_view
from flexenv.core.jit import Array
from flexenv.core.problem import PROBLEMS
from flexenv_cli.playing import play
from flexenv_cli.reports.charts import COLOURS, WIDTH, words
from flexenv_cli.reports.content import Chart, Listing, Section

_NARRATED_STEPS = 20
_NARRATED_LINES = 120
_MOST_BARS = 24


def trajectory_section(scenario: Scenario, policy: Any, name: str, seed: int) -> Section:
    """Play the episode that `flexenv trace` shows for this seed."""
    try:
        return _play(scenario, policy, name, seed)
    except Exception as error:  # a user's policy may only work on many lanes; the rest of the page stands
        note = f"{name} could not be run on a single lane: {type(error).__name__}: {error}"
        warnings.warn(f"the page has no trajectory, as {note}", stacklevel=1)
        return Section("A trajectory", [note])


def _play(scenario: Scenario, policy: Any, name: str, seed: int) -> Section:
    problem = PROBLEMS[scenario.problem]
    outline, view = problem.outline, make_view(scenario)
    played = play(scenario, policy, seed, outline.trajectory_steps)
    rewards = [step.reward for step in played]
    lines: list[str] = []
    for step in played[:_NARRATED_STEPS]:
        if len(lines) < _NARRATED_LINES:
            text = problem.narrate(view, step.seen, step.action, step.info)
            lines += _numbered(outline.step, step.number, text).split("\n")
    total = f"{'cost' if problem.objective == 'cost' else 'reward'} so far"
    panels = [
        {column: np.array([np.sum(step.info[column]) for step in played]) for column in panel}
        for panel in outline.trajectory
    ]
    panels = [{column: values for column, values in panel.items() if values.any()} for panel in panels]
    panels.append({total: np.cumsum(rewards) * (-1 if problem.objective == "cost" else 1)})
    charts = [
        Chart(
            f"{', '.join(map(words, panel))} by {outline.step}", functools.partial(_draw, panel, outline.step)
        )
        for panel in panels
        if panel
    ]
    last = Chart("The last state", functools.partial(problem.draw, view, played[-1].following), wide=True)
    length = f"{len(rewards):,} {outline.step}{'s' * (len(rewards) > 1)}"
    return Section(
        "A trajectory",
        [
            f"One run of {name}: {length} from the start of an episode, with seed {seed}. It is an example, "
            "and not one of the runs behind the figures above.",
            charts,
            "The state in which it ends:",
            [last],
            Listing("\n".join(lines[: 2 * _NARRATED_LINES]).rstrip(), "Its first steps in words"),
        ],
    )


def _numbered(word: str, step: int, text: str) -> str:
    return f"== {word.capitalize()} {step} ==\n{text}\n" if "\n" in text else f"{step:>4}  {text}"


def _draw(series: Mapping[str, Array], word: str, figure: Any) -> None:
    figure.set_size_inches(WIDTH, 2.3)
    axes = figure.subplots()
    for k, (name, values) in enumerate(series.items()):
        steps, style = np.arange(1, len(values) + 1), {"color": COLOURS[k], "label": words(name)}
        if len(values) <= _MOST_BARS:
            width = 0.8 / len(series)
            axes.bar(steps - 0.4 + (k + 0.5) * width, values, width, **style)
        else:
            axes.plot(steps, values, drawstyle="steps-mid", linewidth=1, **style)
    axes.set_xlabel(word)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
