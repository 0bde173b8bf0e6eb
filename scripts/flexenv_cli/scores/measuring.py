"""One run: train within a task's budget, then measure the policy on the task's own random numbers."""

import os
from typing import Literal

import numpy as np

from flexenv import NotApplicableError, load_scenario
from flexenv.core.fields import Model
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import JsonMapping, PolicyLike
from flexenv.evaluation.evaluate import score_policies
from flexenv.evaluation.lanes import Run
from flexenv.evaluation.policy_adapter import unbound
from flexenv.jobs.budget import SCORE_SEED, counting
from flexenv.task_sets.task import Entry

PAPER = "paper"  # as a policy: each task's own rule from its paper
GROUPS = 32  # of lanes, whose mean costs are kept

Status = Literal["ok", "diverged", "over budget", "not applicable", "failed"]


class Measurement(Model):
    """What one run came to. Any status but "ok" scores 0.

    Attributes:
        note: Why, or a reason to doubt the cost.
        costs: The mean cost in each group of lanes.
        steps: Those that a learner took.
    """

    status: Status
    note: str = ""
    costs: tuple[float, ...] = ()
    steps: int | None = None

    @property
    def cost(self) -> float | None:
        return float(np.mean(self.costs)) if self.costs else None


def paper_rule(entry: Entry) -> str:
    """Return the policy that `paper` stands for in a task."""
    if entry.paper is None:
        raise NotApplicableError(f"no rule of the paper covers {entry.name}")
    return entry.paper


def train_agent(
    entry: Entry, recipe: JsonMapping, seed: int, budget: int, folder: str | os.PathLike[str]
) -> tuple[PolicyLike, int]:
    """Train one of our learners within a budget, and return the agent with the steps that it took.

    Unless the recipe says otherwise, it trains for the whole budget and keeps its last weights, since
    choosing among checkpoints would cost steps too.
    """
    import flexenv_agents

    arguments = {"evaluations": 0, **recipe, "steps": min(recipe.get("steps", budget), budget)}
    with counting(budget) as counter:
        agent = flexenv_agents.train(entry.name, seed=seed, out=folder, overwrite=True, **arguments)
    return agent, counter.used


def measure(entry: Entry, policy: PolicyLike, steps: int | None = None) -> Measurement:
    """Evaluate a policy on a task. Every policy meets the same lanes, so their costs can be paired."""
    scenario = load_scenario(entry.name)
    size = entry.evaluation
    cycle = PROBLEMS[scenario.problem].schedule(scenario).cycle
    run = Run(size.lanes, size.warmup, size.length, None, cycle)
    (result,) = score_policies(scenario, {"": unbound(policy)}, run, SCORE_SEED)
    if result.diverged:
        return Measurement(status="diverged", note=f"its {result.diverged} keeps growing", steps=steps)
    means = result.values("cost").reshape(GROUPS, -1).mean(axis=1)
    costs = tuple(float(f"{mean:.7g}") for mean in means)
    doubts = [doubt.reason for doubt in result._doubts]  # without their advice, since the steps are fixed
    return Measurement(status="ok", note="; ".join(doubts), costs=costs, steps=steps)
