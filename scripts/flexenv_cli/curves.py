"""Draw an agent's learning curve, with the best baselines on the same random numbers."""

from typing import Any

import numpy as np

import flexenv_baselines
from flexenv.core.problem import PROBLEMS
from flexenv.io.formatting import format_number
from flexenv_agents import Agent
from flexenv_agents.training.curve import score

_MOST_BASELINES = 4


def baseline_scores(agent: Agent) -> dict[str, float]:
    """Return the agent's base and the best of the quick baselines that differ, the best first."""
    scenario, seed, base = agent.scenario, agent.settings.seed, agent.settings.base
    policies = flexenv_baselines.default_policies(scenario, seed=seed)
    label = f"{base.name} (the base)" if base else None
    if base is not None:
        own = flexenv_baselines.make_policy(base.name, scenario, **{"seed": seed, **base.parameters})
        policies = {str(label): own, **policies}
    names: dict[float, str] = {}
    for name, policy in policies.items():
        if found := score(scenario, policy, seed):
            names.setdefault(float(f"{found['mean']:.5g}"), name)
    ranked = sorted(names.items(), reverse=PROBLEMS[scenario.problem].objective == "profit")
    return {name: mean for k, (mean, name) in enumerate(ranked) if k < _MOST_BASELINES or name == label}


def draw_curve(agent: Agent, baselines: dict[str, float], figure: Any) -> None:
    settings, objective = agent.settings, PROBLEMS[agent.scenario.problem].objective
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
    shown = np.r_[
        low[len(low) // 2 :], high[len(low) // 2 :], mean[settings.kept or 0], list(baselines.values())
    ]
    if len(shown := shown[np.isfinite(shown)]) and (room := np.ptp(shown)):
        below, above = (0.1, 0.8) if objective == "cost" else (0.8, 0.1)
        axes.set_ylim(shown.min() - below * room, shown.max() + above * room)
    axes.set(xlabel="steps of training", ylabel=f"{objective}, with 95% interval")
    axes.set_title(agent.scenario.name, loc="left", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
