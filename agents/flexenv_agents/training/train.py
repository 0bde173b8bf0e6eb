"""`train`: check a request, set up its learner, and run it."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

import flexenv_baselines
from flexenv import InputError, Scenario, ScenarioSource, load_scenario
from flexenv.core.streams import check_seed, derive_seed
from flexenv.evaluation.policy_adapter import seeded
from flexenv_agents.agent import Agent
from flexenv_agents.base_policy import action_sizes, check_learn
from flexenv_agents.learners.interface import LearningTask, tensors_of
from flexenv_agents.learners.registry import check_hyperparameters, default_hyperparameters, find_algorithm
from flexenv_agents.storage import checkpoints
from flexenv_agents.storage import folder as storage
from flexenv_agents.storage.archives import read_archive
from flexenv_agents.storage.metadata import FORMAT_VERSION, AgentSettings, Base, Budget
from flexenv_agents.training.loop import Loop
from flexenv_baselines.core.policy_spec import parse_spec

_LIBRARIES = ("flexenv-gym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")
_DEFAULT_MINUTES = 2.0
_DEFAULT_EVALUATIONS = 10


def train(
    scenario: ScenarioSource,
    algo: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    seed: int | None = None,
    base: str | None = None,
    learn: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    evaluations: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Callable[[str, float], None] | None = None,
) -> Agent:
    """Train an agent and return its best checkpoint. With `out` it is saved as it goes, and on Ctrl-C.

    Args:
        algo: By default "ppo". `docs/training.md` lists them.
        out: A folder that is new or empty, unless `overwrite` or `resume` is set.
        steps: Steps over all lanes, rounded up to whole rounds. With the seed (0), this fixes the result.
        minutes: Wall-clock time instead of steps. With neither, training takes two minutes.
        base: A baseline to build on, such as "myopic:tuned".
        learn: What to do with it: "residual" (the default), "imitate", "allocation" or "ordering".
        hyperparameters: Replace some of the defaults in `flexenv_agents/learners/defaults.toml`.
        evaluations: How often to evaluate after the start (10). With 0, the last weights are kept.
        resume: Go on with the run in `out`, if there is one. `steps` or `minutes` is then a new total.
        progress: Called now and then with a description and the share that is done.
    """
    loaded, report = load_scenario(scenario).for_planning(), progress or (lambda task, share: None)
    folder = None if out is None else Path(out).expanduser()
    if resume and (folder is None or overwrite):
        raise InputError(
            "resume: needs the run's folder as out" if folder is None else "resume: excludes force"
        )
    resumed = folder if resume and folder is not None and (folder / storage.SETTINGS_FILE).exists() else None
    if folder is not None:
        storage.check_destination(folder, overwrite or resumed is not None)
    request = _Request(loaded, algo, seed, base, learn, hyperparameters or {})
    settings, task = request.start(report) if resumed is None else request.resume(resumed)
    settings = settings.model_copy(update={"budget": _budget(settings.budget, steps, minutes, evaluations)})
    algorithm = find_algorithm(settings.algo, task)
    # A resumed run must not meet the episodes of its own start again.
    stream = derive_seed(settings.seed, f"train from {settings.steps}")
    with _one_thread(), seeded(None, stream):
        learner = algorithm.learner(task, check_hyperparameters(algorithm, settings.hyperparameters), stream)
        kept = None
        if resumed is not None:
            checkpoints.restore(learner, resumed / settings.checkpoint)
            if settings.kept is not None:
                kept = read_archive(resumed / settings.weights, tensors_of(learner.network.module))
        return Loop(task, learner, settings, folder, kept).run(report)


class _Request:
    """What was asked for. None is the default for a new run, and "as before" for a resumed one."""

    def __init__(
        self,
        scenario: Scenario,
        algo: str | None,
        seed: int | None,
        base: str | None,
        learn: str | None,
        hyperparameters: Mapping[str, Any],
    ) -> None:
        self.scenario, self.base, self.hyperparameters = scenario, base, hyperparameters
        self.algo = None if algo is None else algo.lower().replace("_", "-")
        self.seed = None if seed is None else check_seed(seed)
        self.learn = None if learn is None else check_learn(learn)

    def start(self, report: Callable[[str, float], None]) -> tuple[AgentSettings, LearningTask]:
        if self.learn is not None and self.base is None:
            raise InputError(f"learn: {self.learn} needs a base policy")
        name, seed = self.algo or "ppo", self.seed or 0
        task = LearningTask(self.scenario, None, None if self.base is None else self.learn or "residual")
        algorithm = find_algorithm(name, task)
        chosen = check_hyperparameters(
            algorithm, default_hyperparameters(name, task) | dict(self.hyperparameters)
        )
        base = None
        if self.base is not None and task.learn is not None:
            policy = flexenv_baselines.make_policy(
                self.base, self.scenario, seed=seed, progress=lambda share: report("tuning the base", share)
            )
            base = Base(name=parse_spec(self.base).name, parameters=policy.parameters, learn=task.learn)
            task = LearningTask(self.scenario, policy, task.learn)
        settings = AgentSettings(
            version=FORMAT_VERSION,
            algo=name,
            seed=seed,
            budget=Budget(minutes=_DEFAULT_MINUTES, evaluations=_DEFAULT_EVALUATIONS),
            base=base,
            hyperparameters=chosen.model_dump(mode="json"),
            scenario=self.scenario.to_dict(),
            observation=task.view.layout.shapes,
            actions=action_sizes(task.view.action_space),
            libraries={name: metadata.version(name) for name in _LIBRARIES},
        )
        return settings, task

    def resume(self, folder: Path) -> tuple[AgentSettings, LearningTask]:
        old = storage.read_settings(folder)
        if not old.checkpoint or not (old.budget.steps or old.budget.minutes):
            raise InputError(f"{folder}: has no checkpoint to resume from")
        task = storage.task_of(old)
        if task.scenario != self.scenario:
            raise InputError(
                f"{folder}: was trained on {task.scenario.name} with other settings; give the same"
            )
        algorithm = find_algorithm(old.algo, task)
        asked = check_hyperparameters(algorithm, old.hyperparameters | dict(self.hyperparameters))
        pairs = {
            "algo": (self.algo, old.algo),
            "seed": (self.seed, old.seed),
            "base": (self.base and parse_spec(self.base).name, old.base and old.base.name),
            "learn": (self.learn, old.base and old.base.learn),
        } | {
            key: (value, old.hyperparameters.get(key, value))
            for key, value in asked.model_dump(mode="json").items()
        }
        for key, (new, before) in pairs.items():
            if new is not None and new != before:
                raise InputError(f"{folder}: was trained with {key} {before}, so it cannot resume with {new}")
        return old, task


def _budget(old: Budget, steps: int | None, minutes: float | None, evaluations: int | None) -> Budget:
    if steps is not None and minutes is not None:
        raise InputError("give steps or minutes, not both")
    for name, value in (("steps", steps), ("minutes", minutes)):
        if value is not None and not 0 < value < 1e12:
            raise InputError(f"{name}: must be more than 0 and less than 1e12, not {value}")
    if evaluations is not None and evaluations not in range(10_001):
        raise InputError(f"evaluations: must be a whole number from 0 to 10,000, not {evaluations}")
    if steps is None and minutes is None:
        steps, minutes = old.steps, old.minutes
    count = old.evaluations if evaluations is None else evaluations
    return Budget(steps=steps and math.ceil(steps), minutes=minutes, evaluations=count)


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Networks this small gain nothing from threads, and with one the result does not depend on the cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, "blas"):  # NumPy's, which torch's setting does not reach
            yield
    finally:
        torch.set_num_threads(threads)
