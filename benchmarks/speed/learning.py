"""What each learner reaches in a budget of processor time, and when it first reaches a given cost.

The cost is a paired difference to a rule, over the rule's cost. Evaluations do not count as time.
"""

import time
from typing import NamedTuple

import numpy as np
import torch

import flexenv
import flexenv_baselines
from benchmarks.speed.timing import Table
from flexenv import Estimate, Scenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv.evaluation.rollout import roll_out
from flexenv.evaluation.tables import format_gap
from flexenv_agents.learners import registry
from flexenv_agents.learners.interface import Learner, LearningTask

_CHECKS = 8  # in a budget
_SEED = 1


class Race(NamedTuple):
    """Learners on a scenario, each with `seconds` to come within `margin` of a rule's cost."""

    scenario: str
    rule: str
    margin: float
    steps: int  # of each evaluation
    seconds: float
    learners: tuple[str, ...]


RACES = (
    Race("two-plant", "profitd", 0.0, 100_000, 20, ("ppo",)),
    Race("two-plant", "profitd", 0.0, 100_000, 8, ("native-ppo", "pathwise")),
    Race("two-plant-unbalanced", "profitd", 0.0, 100_000, 8, ("native-ppo",)),
    Race("two-plant-persistent", "profitd", 0.0, 100_000, 8, ("native-ppo",)),
    Race("two-server", "optimal", 0.03, 2_000_000, 20, ("native-ppo", "branching")),
)


def make_learner(scenario: Scenario, name: str) -> Learner:
    """Return an algorithm's learner, with its default hyperparameters."""
    torch.manual_seed(_SEED)
    np.random.seed(_SEED)
    task = LearningTask(scenario)
    algorithm = registry.find_algorithm(name, task)
    hyperparameters = registry.check_hyperparameters(algorithm, registry.default_hyperparameters(name, task))
    return algorithm.learner(task, hyperparameters, _SEED)


class _Greedy:
    """A learner's present policy."""

    batched = True

    def __init__(self, learner: Learner) -> None:
        self._network = learner.network

    def __call__(self, observations: Array) -> Array:
        with torch.no_grad():
            return self._network.act(observations, None, True)


def _excess(learner: Learner, rule: flexenv.Evaluation) -> Estimate | None:
    """Return how much more than the rule the learner costs, as a fraction, or None if it diverges."""
    metrics, diverged = roll_out(rule.scenario, _Greedy(learner), rule.run, derive_seed(0, "evaluate"))
    costs = rule["policy"].values("cost")
    return None if diverged else Estimate.of((metrics["cost"] - costs) / costs.mean())


def _row(race: Race, name: str, rule: flexenv.Evaluation) -> list[str]:
    learner = make_learner(rule.scenario, name)
    steps = learner.advance(0.0)  # which may compile
    seconds = 0.0
    reached = "not reached"
    for check in range(1, _CHECKS + 1):
        while seconds < race.seconds * check / _CHECKS:
            start = time.process_time()
            steps += learner.advance(seconds / race.seconds)
            seconds += time.process_time() - start
        if check == _CHECKS or reached == "not reached":
            excess = _excess(learner, rule)
            if reached == "not reached" and excess is not None and excess.mean <= race.margin:
                reached = f"{seconds:.1f}"
    final = "diverges" if excess is None else format_gap(excess._asdict())
    goal = f"{race.rule} + {race.margin:.0%}" if race.margin else race.rule
    return [race.scenario, name, f"{race.seconds:.0f}", f"{steps:,}", goal, reached, final]


def measure() -> Table:
    rows = [["scenario", "learner", "seconds", "steps", "cost to reach", "reached after", "over the rule"]]
    for race in RACES:
        policy = flexenv_baselines.make_policy(race.rule, race.scenario)
        rule = flexenv.evaluate(race.scenario, policy, steps=race.steps)
        rows += [_row(race, name, rule) for name in race.learners]
    return rows
