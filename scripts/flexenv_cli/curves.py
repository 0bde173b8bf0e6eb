"""Draw an agent's learning curve, with the best baselines on the same random numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import flexenv_baselines
from flexenv.core.problem import PROBLEMS
from flexenv.io.formatting import format_number
from flexenv_agents import Agent
from flexenv_agents.training.curve import score

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_BASELINES = 4


def baseline_scores(agent: Agent) -> dict[str, float]:
    """Return the agent's base and the best of the quick baselines that differ, the best first."""
    scenario = agent.scenario
    seed = agent.settings.seed
    base = agent.settings.base
    policies = flexenv_baselines.default_policies(scenario, seed=seed)
    base_label = None
    if base is not None:
        base_label = f"{base.name} (the base)"
        own = flexenv_baselines.make_policy(base.name, scenario, **{"seed": seed, **base.parameters})
        policies = {base_label: own, **policies}
    first_with_score: dict[float, str] = {}
    for name, policy in policies.items():
        if estimate := score(scenario, policy, seed):
            first_with_score.setdefault(float(f"{estimate['mean']:.5g}"), name)
    ranked = sorted(first_with_score.items(), reverse=PROBLEMS[scenario.problem].objective == "profit")
    return {name: mean for k, (mean, name) in enumerate(ranked) if k < _MAX_BASELINES or name == base_label}


def draw_curve(agent: Agent, baselines: dict[str, float], figure: Figure) -> None:
    """Draw the curve with its interval, the point that was kept, and a line for each baseline."""
    settings = agent.settings
    objective = PROBLEMS[agent.scenario.problem].objective
    steps, mean, low, high = np.array([(p.steps, p.mean, p.low, p.high) for p in settings.curve], float).T
    figure.set_size_inches(8, 4)
    axes = figure.subplots()
    axes.fill_between(steps, low, high, color="black", alpha=0.15, linewidth=0)
    axes.plot(steps, mean, color="black", marker=".", label=settings.algo)
    if settings.kept is not None and np.isfinite(best := mean[settings.kept]):
        axes.plot(steps[settings.kept], best, "k*", markersize=12, label=f"kept: {format_number(best)}")
    for k, (name, value) in enumerate(baselines.items()):
        axes.axhline(
            value, color=f"C{k}", linestyle="--", linewidth=1, label=f"{name}: {format_number(value)}"
        )
    # The untrained start may be far worse than all the rest, so the later half sets the scale.
    later = slice(len(mean) // 2, None)
    shown = np.r_[low[later], high[later], mean[settings.kept or 0], list(baselines.values())]
    shown = shown[np.isfinite(shown)]
    if len(shown) and (span := np.ptp(shown)):
        below = 0.1 if objective == "cost" else 0.8
        above = 0.9 - below
        axes.set_ylim(shown.min() - below * span, shown.max() + above * span)
    axes.set(xlabel="steps of training", ylabel=f"{objective}, with 95% interval")
    axes.set_title(agent.scenario.name, loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
