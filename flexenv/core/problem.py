"""The registry: what each problem offers to the shared code, which never asks for one by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Literal

import gymnasium as gym

from flexenv.core.idle import IdleSetting
from flexenv.core.jit import Array
from flexenv.core.scenario import Scenario
from flexenv.core.simulator import Simulator
from flexenv.core.totals import Totals


@dataclass(frozen=True)
class Schedule:
    """How to evaluate a policy on one scenario.

    Attributes:
        steps: Measured steps over all lanes, unless the caller says otherwise.
        warmup: Steps that each lane of a continuing problem runs before it is measured.
        cycle: A continuing problem is measured for a multiple of this many steps.
        episode_steps: For a problem that terminates, the longest episode. It turns steps into a number of
            episodes that is the same for every policy.
        max_lanes: Lanes to run at once, at most.
    """

    steps: int
    warmup: int = 0
    cycle: int = 1
    episode_steps: int | None = None
    max_lanes: int = 1024


@dataclass(frozen=True)
class Outline:
    """What a report shows of a problem. A metric that a scenario does not have is passed over.

    Attributes:
        per: What the objective is counted over, as in "a period".
        step: What a step is called.
        parts: The metrics that add up to the objective, each with its sign.
        trade_offs: Pairs of metrics to plot, the first against the second. `kind` stands for `kind[NAME]`.
        trajectory: Panels of record columns to plot step by step. A block is summed.
        trajectory_steps: Steps to plot, unless the episode ends sooner.
    """

    per: str
    step: str
    parts: Mapping[str, int]
    trade_offs: tuple[tuple[str, str], ...]
    trajectory: tuple[tuple[str, ...], ...]
    trajectory_steps: int = 80


@dataclass(frozen=True)
class Problem:
    """One family of scenarios with its environment.

    Attributes:
        name: The value of `problem` in a scenario. With `_` for `-`, it names its folder in every layer.
        simulator: Makes a simulator from a scenario and a number of lanes.
        objective: The headline metric. Lower cost is better; so is higher profit.
        metrics: Turns a scenario and a run's totals into one value a lane for each metric.
        levels: Single-number columns of the record that must settle, or the run is flagged as diverging.
        describe: Puts an observation into words, given the view.
        narrate: Puts a step into words, given the view, the observation acted on, the action and `info`.
        draw: Draws an observation, given the view and a matplotlib figure.
        idle_settings: Lists a scenario's settings that have no effect, of which loading warns.
    """

    name: str
    env_id: str
    summary: str
    default_scenario: str
    scenario: type[Scenario]
    simulator: Callable[[Any, int], Simulator]
    objective: Literal["cost", "profit"]
    schedule: Callable[[Any], Schedule]
    metrics: Callable[[Any, Totals], dict[str, Array]]
    describe: Callable[[Any, Array], str]
    narrate: Callable[[Any, Array, Array, Mapping[str, Any]], str]
    draw: Callable[[Any, Array, Any], None]
    outline: Outline
    levels: tuple[str, ...] = ()
    idle_settings: Callable[..., Iterable[IdleSetting]] = lambda scenario: ()

    @property
    def folder(self) -> str:
        return self.name.replace("-", "_")

    def scenario_files(self) -> dict[str, Path]:
        """Return the shipped scenarios by name, the default first."""
        folder = Path(str(resources.files(f"flexenv.{self.folder}"))) / "scenarios"
        paths = sorted(
            folder.glob("*.toml"), key=lambda path: (path.stem != self.default_scenario, path.stem)
        )
        return {path.stem: path for path in paths}


PROBLEMS: dict[str, Problem] = {}


def register(problem: Problem) -> None:
    """Add a problem to the registry and its environment to Gymnasium's."""
    PROBLEMS[problem.name] = problem
    gym.register(
        problem.env_id,
        entry_point="flexenv.core.env:Env",
        vector_entry_point="flexenv.core.vector:VectorEnv",
        order_enforce=False,  # the environment does that itself, without a wrapper's cost
        kwargs={"problem": problem.name, "scenario": problem.default_scenario},
    )


def shipped_scenarios() -> dict[str, Path]:
    """Return every problem's shipped scenarios by name."""
    return {name: path for problem in PROBLEMS.values() for name, path in problem.scenario_files().items()}
