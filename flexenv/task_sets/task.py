"""`flexenv.tasks`: the tasks of a set, read from its file."""

import functools
import json
import math
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym

from flexenv.core.errors import InputError, check_whole, hint
from flexenv.core.fields import Model
from flexenv.core.problem import env_id_of
from flexenv.core.scenario import Scenario
from flexenv.evaluation.results import Reference
from flexenv.io.loading import load_scenario
from flexenv.jobs.budget import StepCounter, current_counter

if TYPE_CHECKING:
    from flexenv.core.simulator import Simulator

FOLDER = Path(__file__).parent
MAX_BUDGET = 10**12


class RunSize(Model):
    """The evaluation behind a task's score: its lanes, and each lane's steps of warm-up and of measuring."""

    lanes: int
    warmup: int
    length: int


class Entry(Model):
    """A task as its set's file gives it. A key that it leaves out comes from the file's `[defaults]`.

    Attributes:
        name: That of its scenario.
        difficulty: The one reason why it is in the set.
        budget: The steps that a learner may take.
        paper: The best of the paper's rules, as `--policy` takes it, if one covers the scenario.
        optimum: The optimal cost, if it is known.
        bound: Otherwise, a cost that no policy can beat.
    """

    name: str
    difficulty: str
    budget: int
    evaluation: RunSize
    paper: str | None = None
    optimum: float | None = None
    bound: float | None = None


class BestKnown(Model):
    """The best policy that was known for a task when its set was frozen.

    Attributes:
        by: What reached it.
        costs: Its cost in each of the evaluation's lanes, with which a score's lanes are paired.
    """

    by: str
    costs: tuple[float, ...]


class TaskSet(Model):
    """A set's file, with what `best_known/` has for it."""

    summary: str
    entries: tuple[Entry, ...]
    best_known: dict[str, BestKnown]


class Task:
    """A scenario with a budget of steps and a cost to beat. `flexenv.tasks` returns them.

    Attributes:
        name: That of its scenario.
        env_id: Its id in Gymnasium's registry.
        difficulty: The one reason why it is in its set.
        budget: The steps that a learner may take, over all lanes of all its environments.
        best_known: The lowest cost known when the set was frozen, on the random numbers of `flexenv score`.
        best_known_by: What reached it.
        reference: The optimal cost, or else a bound that no policy can beat, if there is one.

    >>> import flexenv
    >>> task = flexenv.tasks("core")[0]
    >>> task.env_id, task.budget
    ('flexenv/two-plant-v0', 10000000)
    """

    name: str
    env_id: str
    difficulty: str
    budget: int
    best_known: float
    best_known_by: str
    reference: Reference | None

    def __init__(self, entry: Entry, best: BestKnown | None, budget: int | None = None) -> None:
        self.name = entry.name
        self.env_id = env_id_of(entry.name)
        self.difficulty = entry.difficulty
        self.budget = entry.budget if budget is None else int(budget)
        self.best_known = math.nan if best is None else math.fsum(best.costs) / len(best.costs)
        self.best_known_by = "" if best is None else best.by
        self.reference = None
        if entry.optimum is not None:
            self.reference = Reference("optimal", entry.optimum)
        elif entry.bound is not None:
            self.reference = Reference("bound", entry.bound)
        self._counter = current_counter() or StepCounter(self.budget)

    @functools.cached_property
    def scenario(self) -> Scenario:
        """The loaded scenario."""
        return load_scenario(self.name)

    @property
    def steps_left(self) -> int:
        """What remains of the budget."""
        return self._counter.left

    def make(self, **options: object) -> gym.Env:
        """Make a single environment, whose steps count against the budget.

        Args:
            **options: As for `gymnasium.make`, such as `max_episode_steps`.

        Returns:
            The environment. A step beyond the budget raises `flexenv.BudgetExceededError`.

        >>> import flexenv
        >>> (task,) = flexenv.tasks("two-plant")
        >>> env = task.make()
        >>> observation, info = env.reset(seed=0)
        >>> observation, *_ = env.step(env.action_space.sample())
        >>> task.budget - task.steps_left
        1
        """
        env = gym.make(self.env_id, **options)  # type: ignore[arg-type]
        self._count_steps_of(env.unwrapped)
        return env

    def make_vec(self, num_envs: int = 1, **options: object) -> gym.vector.VectorEnv:
        """Make the native vector environment. Each lane's step counts against the budget.

        Args:
            num_envs: The number of lanes.
            **options: As for `gymnasium.make_vec`, such as `autoreset_mode`.

        Returns:
            The environment. A step beyond the budget raises `flexenv.BudgetExceededError`.

        >>> import flexenv
        >>> (task,) = flexenv.tasks("two-plant")
        >>> envs = task.make_vec(num_envs=256)
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, *_ = envs.step(envs.action_space.sample())
        >>> task.budget - task.steps_left
        256
        """
        mode = options.get("vectorization_mode")
        if getattr(mode, "value", mode) in ("sync", "async"):  # Gymnasium's own, of single environments
            options["wrappers"] = [self._count_steps_of, *options.get("wrappers", ())]  # type: ignore[misc]
            return gym.make_vec(self.env_id, num_envs, **options)  # type: ignore[arg-type]
        envs = gym.make_vec(self.env_id, num_envs, **options)  # type: ignore[arg-type]
        self._count_steps_of(envs)
        return envs

    def _count_steps_of(self, env: gym.Env | gym.vector.VectorEnv) -> gym.Env | gym.vector.VectorEnv:
        simulator: Simulator = env.unwrapped._simulator  # type: ignore[union-attr]
        simulator.counter = self._counter
        return env

    def __repr__(self) -> str:
        return f"Task({self.name!r}, budget={self.budget:_}, best_known={self.best_known:.5g})"


def tasks(name: str = "core", *, budget: int | None = None) -> list[Task]:
    """Return the tasks of a set, each with its whole budget.

    Args:
        name: A set, "core" or "transfer", or the names of tasks with commas between them.
        budget: Steps in place of each task's own budget, for a quick trial.

    Returns:
        New tasks, in the set's order.

    >>> [task.name for task in tasks("core")][:2]
    ['two-plant', 'two-plant-persistent']
    >>> tasks("chain-6,two-server")[1].budget
    20000000
    """
    if budget is not None:
        check_whole("budget", budget, 1, MAX_BUDGET)
    return [Task(entry, best_known_of(entry.name), budget) for entry in find_entries(name)]


def find_entries(names: str) -> list[Entry]:
    """Return the entries of the sets and tasks in a list with commas, each once."""
    if not isinstance(names, str):
        raise InputError(f"tasks: must be the name of a set, or of tasks with commas, not {names!r:.60}")
    known = {name: task_set.entries for name, task_set in task_sets().items()}
    known |= {entry.name: (entry,) for entries in known.values() for entry in entries}
    found: dict[str, Entry] = {}
    for word in names.strip(", ").split(","):
        name = word.strip().lower()
        if name not in known:
            raise InputError(f"tasks: no task or set is named {word.strip()!r}; {hint(name, known)}")
        found |= {entry.name: entry for entry in known[name]}
    return list(found.values())


def best_known_of(task_name: str) -> BestKnown | None:
    """Return what is stored for a task. Only one that is still being added has nothing."""
    found = (task_set.best_known.get(task_name) for task_set in task_sets().values())
    return next(filter(None, found), None)


@functools.cache
def task_sets() -> dict[str, TaskSet]:
    """Return every set by name."""
    return {path.stem: _read_set(path) for path in sorted((FOLDER / "sets").glob("*.toml"))}


def _read_set(path: Path) -> TaskSet:
    data = tomllib.loads(path.read_text(encoding="utf-8"))
    best_path = FOLDER / "best_known" / f"{path.stem}.json"
    best_known = json.loads(best_path.read_text(encoding="utf-8"))["tasks"] if best_path.exists() else {}
    entries = [data["defaults"] | entry for entry in data.get("tasks", ())]
    return TaskSet.model_validate({"summary": data["summary"], "entries": entries, "best_known": best_known})
