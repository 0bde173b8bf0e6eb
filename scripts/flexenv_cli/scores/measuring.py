"""One run: train within a task's budget, then measure the policy on the task's own random numbers."""

import dataclasses
import math
import os
from typing import TYPE_CHECKING, Literal

import numpy as np

from flexenv import NotApplicableError, Scenario, load_scenario
from flexenv.core.fields import Model
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import JsonMapping, PolicyLike
from flexenv.evaluation.evaluate import score_policies
from flexenv.evaluation.lanes import Run, Trial
from flexenv.evaluation.policy_adapter import unbound
from flexenv.evaluation.rollout import Outcome, play_trials
from flexenv.jobs.budget import SCORE_SEED, counting
from flexenv.task_sets.task import Entry

if TYPE_CHECKING:
    from flexenv_agents import Agent

PAPER = "paper"  # as a policy: each task's own rule from its paper
_PLAIN_LOOP_STEPS = 1_300_000  # at most, for a policy that takes no batches: under a minute, not an hour
_FEWEST_LANES = 8
_SCREEN_SHORTENING = 8  # of a lane's measured steps
_HOPELESS = 50  # times the optimum or bound; to play such a queue until it settles would take many minutes

Status = Literal["ok", "diverged", "over budget", "not applicable", "failed"]


class Measurement(Model):
    """What one run came to. Any status but "ok" scores 0.

    Attributes:
        note: Why, or a reason to doubt the cost.
        costs: The cost in each of the task's lanes, or in its first few if the policy is slow.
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
) -> "tuple[Agent, int]":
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
    policy = unbound(policy)
    size = entry.evaluation
    schedule = PROBLEMS[scenario.problem].schedule(scenario)
    run = Run(size.lanes, size.warmup, size.length, None, schedule.cycle)
    screen = _screen(scenario, policy, run)
    has_queues = schedule.relaxation > 0
    if has_queues and screen.metrics["cost"].mean() > _HOPELESS * (entry.optimum or entry.bound or math.inf):
        note = f"in a short run, its cost passed {_HOPELESS} times the optimum or bound"
        return Measurement(status="diverged", note=note, steps=steps)
    if not screen.in_batches:
        affordable = max(_PLAIN_LOOP_STEPS // (size.warmup + size.length), _FEWEST_LANES)
        run = dataclasses.replace(run, lanes=min(size.lanes, affordable))
    (result,) = score_policies(scenario, {"": policy}, run, SCORE_SEED)
    if result.diverged:
        return Measurement(status="diverged", note=f"its {result.diverged} keeps growing", steps=steps)
    notes = [doubt.reason for doubt in result._doubts]  # without their advice, since the steps are fixed
    if run.lanes < size.lanes:
        notes.append(
            "the policy takes one observation at a time, draws random numbers or has a memory, so it was "
            "measured on a few of the lanes, with a wider interval; one that sets batched = True plays all"
        )
    costs = tuple(float(f"{cost:.7g}") for cost in result.values("cost"))
    return Measurement(status="ok", note="; ".join(notes), costs=costs, steps=steps)


def _screen(scenario: Scenario, policy: PolicyLike, run: Run) -> Outcome:
    """Play a short run on other random numbers, to see whether the policy takes batches, and is stable."""
    length = run.cycle * math.ceil(run.length / _SCREEN_SHORTENING / run.cycle)
    short = dataclasses.replace(run, lanes=_FEWEST_LANES, length=length)
    return play_trials([Trial(scenario, policy, short, seed=0)], workers=1)[0]
