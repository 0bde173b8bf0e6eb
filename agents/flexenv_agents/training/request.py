"""Turn the arguments of `train` into the settings and the learning task of a new or a resumed run."""

from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import flexenv_baselines
from flexenv import InputError, Scenario
from flexenv.core.fields import Model
from flexenv.core.streams import check_seed
from flexenv.core.types import Progress
from flexenv_agents.base_policy import action_sizes, check_learn
from flexenv_agents.learners import registry
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.storage import folder as storage
from flexenv_agents.storage.metadata import FORMAT_VERSION, AgentSettings, Base, Budget
from flexenv_baselines.core.policy_spec import parse_spec

_LIBRARIES = ("flexenv-gym", "gymnasium", "numba", "numpy", "sb3-contrib", "stable-baselines3", "torch")
_DEFAULT_BUDGET = Budget(minutes=2.0, evaluations=10)
_MAY_CHANGE = {"device"}  # the hyperparameters that a resumed run need not keep


class Request:
    """What was asked for. None is the default for a new run, and "as before" for a resumed one."""

    def __init__(
        self,
        scenario: Scenario,
        algo: str | None,
        seed: int | None,
        base: str | None,
        learn: str | None,
        hyperparameters: Mapping[str, object],
    ) -> None:
        self.scenario = scenario
        self.algo = None if algo is None else registry.canonical_name(algo)
        self.seed = None if seed is None else check_seed(seed)
        self.base = base
        self.learn = None if learn is None else check_learn(learn)
        self.hyperparameters = dict(hyperparameters)

    def check(self) -> tuple[str, Model, LearningTask]:
        """Check a new run, before its base is made. Return its algorithm, hyperparameters and task."""
        if self.learn is not None and self.base is None:
            raise InputError(f"learn: {self.learn} needs a base policy")
        task = LearningTask(self.scenario, None, None if self.base is None else self.learn or "residual")
        name = registry.choose_algorithm(self.algo or registry.DEFAULT, task)
        algorithm = registry.find_algorithm(name, task)
        values = registry.default_hyperparameters(name, task) | self.hyperparameters
        try:
            return name, registry.check_hyperparameters(algorithm, values), task
        except InputError as error:
            if self.algo != registry.AUTO:
                raise
            raise InputError(f"{error} (auto chose {name})") from None

    def start(self, report: Progress) -> tuple[AgentSettings, LearningTask]:
        """Set up a new run. This tunes the base, if its name asks for that."""
        name, hyperparameters, task = self.check()
        if self.algo == registry.AUTO:
            report(f"auto chose {name}", 0.0)
        seed = self.seed or 0
        base = None
        if self.base is not None and task.learn is not None:
            policy = flexenv_baselines.make_policy(
                self.base, self.scenario, seed=seed, progress=lambda done: report("tuning the base", done)
            )
            base = Base(name=parse_spec(self.base).name, parameters=policy.parameters, learn=task.learn)
            task = LearningTask(self.scenario, policy, task.learn)
        settings = AgentSettings(
            version=FORMAT_VERSION,
            algo=name,
            seed=seed,
            budget=_DEFAULT_BUDGET,
            base=base,
            hyperparameters=hyperparameters.model_dump(mode="json"),
            scenario=self.scenario.to_dict(),
            observation=task.view.layout.shapes,
            actions=action_sizes(task.view.action_space),
            libraries={library: metadata.version(library) for library in _LIBRARIES},
        )
        return settings, task

    def resume(self, folder: Path) -> tuple[AgentSettings, LearningTask]:
        """Take up the run in a folder, or name what was asked for that it was not trained with."""
        old = storage.read_settings(folder)
        if not old.checkpoint or not (old.budget.steps or old.budget.minutes):
            raise InputError(f"{folder}: has no checkpoint to resume from")
        task = storage.task_of(old)
        if task.scenario != self.scenario:
            raise InputError(
                f"{folder}: was trained on {task.scenario.name} with other settings; give the same"
            )
        algorithm = registry.find_algorithm(old.algo, task)
        checked = registry.check_hyperparameters(algorithm, old.hyperparameters | self.hyperparameters)
        asked = checked.model_dump(mode="json")
        new_and_old = {
            "algo": (None if self.algo == registry.AUTO else self.algo, old.algo),
            "seed": (self.seed, old.seed),
            "base": (self.base and parse_spec(self.base).name, old.base and old.base.name),
            "learn": (self.learn, old.base and old.base.learn),
        }
        for key in asked.keys() - _MAY_CHANGE:
            new_and_old[key] = (asked[key], old.hyperparameters.get(key, asked[key]))
        for key, (new, before) in new_and_old.items():
            if new is not None and new != before:
                raise InputError(f"{folder}: was trained with {key} {before}, so it cannot resume with {new}")
        changed = {key: asked[key] for key in asked.keys() & _MAY_CHANGE}
        return old.model_copy(update={"hyperparameters": old.hyperparameters | changed}), task
