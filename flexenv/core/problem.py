"""The registry: what each problem offers to the shared code, which never asks for one by name."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Generic, Literal, TypeVar

import gymnasium as gym

from flexenv.core.decisions import Experience, Panel
from flexenv.core.idle import IdleSetting
from flexenv.core.scenario import Scenario
from flexenv.core.simulator import Simulator
from flexenv.core.totals import Totals
from flexenv.core.types import Array, JsonMapping
from flexenv.core.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

S = TypeVar("S", bound=Scenario)
V = TypeVar("V", bound=View)

FRACTION = (0.0, 1.0)
NOT_NEGATIVE = (0.0, math.inf)
RELAXATIONS_MEASURED = 400  # a queue's mean over fewer relaxation times is too skewed for a t interval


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
        settling: The warm-up that is really needed, if `warmup` had to be cut short.
        max_warmup: The longest warm-up, whatever a policy asks for, unless the run is 32 times as long.
        relaxation: The steps over which the slowest queue forgets its past, if there are queues. A run of
            fewer than `RELAXATIONS_MEASURED` such times draws a warning.
        stocks: The problem's `levels` that a policy may take long to build up, and then hold.
        unstable: A level that grows without bound under every policy.
        caveat: Any other reason to doubt the scenario's long-run figures.

    >>> Schedule(steps=200_000, warmup=50).cycle
    1
    """

    steps: int
    warmup: int = 0
    cycle: int = 1
    episode_steps: int | None = None
    max_lanes: int = 1024
    settling: int = 0
    max_warmup: int = 2_000_000
    relaxation: float = 0.0
    stocks: tuple[str, ...] = ()
    unstable: str | None = None
    caveat: str | None = None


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
        ranges: The lowest and highest value of a metric or a kind, beyond which no interval reaches.
        uses: Kinds of metric that say which flexibility is used, each with the heading of its own table.

    >>> Outline("a day", "day", {"waste_cost": 1}, trade_offs=(), trajectory=(("waste_cost",),)).per
    'a day'
    """

    per: str
    step: str
    parts: Mapping[str, int]
    trade_offs: tuple[tuple[str, str], ...]
    trajectory: tuple[tuple[str, ...], ...]
    trajectory_steps: int = 80
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    uses: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Problem(Generic[S, V]):
    """One family of scenarios with its environment.

    Attributes:
        name: The value of `problem` in a scenario. With `_` for `-`, it names its folder in every layer.
        env_id: Its id in Gymnasium's registry.
        summary: What is decided, in a line.
        default_scenario: The shipped one that the id alone gives.
        scenario: The type of its scenarios.
        simulator: Makes a simulator from a scenario and a number of lanes.
        objective: The headline metric. Lower cost is better; so is higher profit.
        schedule: Says how to evaluate a policy on a scenario.
        outline: Says what a report shows.
        metrics: Turns a scenario and a run's totals into one value a lane for each metric.
        levels: Single-number columns of the record that must settle, or the run is flagged as diverging.
        describe: Puts an observation into words, given the view.
        narrate: Puts a step into words, given the view, the observation acted on, the action and `info`.
        draw: Draws an observation, given the view and a matplotlib figure.
        idle_settings: Lists a scenario's settings that have no effect, of which loading warns.
        draw_step: Draws an observation with the decision that led to it, given the view, the observation,
            that step's action and `info`, and a figure. Without it, a frame shows the observation alone.
        decisions: Turns many steps of a policy into the panels of `flexenv plot`, given the view.

    >>> PROBLEMS["make-to-stock"].folder
    'make_to_stock'
    """

    name: str
    env_id: str
    summary: str
    default_scenario: str
    scenario: type[S]
    simulator: Callable[[S, int], Simulator]
    objective: Literal["cost", "profit"]
    schedule: Callable[[S], Schedule]
    metrics: Callable[[S, Totals], dict[str, Array]]
    describe: Callable[[V, Array], str]
    narrate: Callable[[V, Array, Array, JsonMapping], str]
    draw: Callable[[V, Array, "Figure"], None]
    outline: Outline
    levels: tuple[str, ...] = ()
    idle_settings: Callable[..., Iterable[IdleSetting]] = lambda scenario: ()
    draw_step: Callable[[V, Array, Array, JsonMapping, "Figure"], None] | None = None
    decisions: Callable[[V, Experience], Sequence[Panel]] | None = None

    @property
    def folder(self) -> str:
        """The name of its package in every layer."""
        return self.name.replace("-", "_")

    def scenario_files(self) -> dict[str, Path]:
        """List the shipped scenarios.

        Returns:
            Their files by name, the default first.

        >>> next(iter(PROBLEMS["allocation"].scenario_files()))
        'two-plant'
        """
        folder = Path(str(resources.files(f"flexenv.{self.folder}"))) / "scenarios"
        paths = sorted(
            folder.glob("*.toml"), key=lambda path: (path.stem != self.default_scenario, path.stem)
        )
        return {path.stem: path for path in paths}


PROBLEMS: dict[str, Problem] = {}


def register(problem: Problem) -> None:
    """Add a problem to the registry, and to Gymnasium's with an id for each of its scenarios."""
    PROBLEMS[problem.name] = problem
    register_id(problem.env_id, problem=problem.name, scenario=problem.default_scenario)
    for name in problem.scenario_files():
        register_id(env_id_of(name), problem=problem.name, scenario=name)


def register_id(env_id: str, **arguments: str) -> None:
    """Give Gymnasium the single and the vector environment that these arguments make."""
    gym.register(
        env_id,
        entry_point="flexenv.core.env:Env",
        vector_entry_point="flexenv.core.vector:VectorEnv",
        order_enforce=False,  # the environment does that itself, without a wrapper's cost
        kwargs=arguments,
    )


def env_id_of(scenario_name: str) -> str:
    """Return the id of a scenario that is known by name."""
    return f"flexenv/{scenario_name}-v0"


def shipped_scenarios() -> dict[str, Path]:
    """Return every problem's shipped scenarios by name."""
    return {name: path for problem in PROBLEMS.values() for name, path in problem.scenario_files().items()}


def benchmark_scenarios() -> dict[str, Path]:
    """Return, by name, the further scenarios that only the task sets and the leaderboard use."""
    folder = Path(__file__).parents[1] / "task_sets" / "scenarios"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def named_scenarios() -> dict[str, Path]:
    """Return every scenario that is known by name, and so has an id."""
    return shipped_scenarios() | benchmark_scenarios()
