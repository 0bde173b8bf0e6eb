"""Train an agent with Stable-Baselines3 on the native vector environment."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationError
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize

from flexenv import InputError, Scenario, ScenarioSource, load_scenario, make_view
from flexenv.core.errors import hint
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv.core.streams import check_seed, derive_seed
from flexenv.core.validation import explain
from flexenv_agents.agent import Agent, action_sizes, network_arguments
from flexenv_agents.settings import FORMAT_VERSION, AgentSettings, Hyperparameters, default_hyperparameters
from flexenv_agents.storage import check_destination, save
from flexenv_agents.vec_env import make_vec_env

_ALGORITHMS = ("ppo",)
_LIBRARIES = ("flexenv-gym", "gymnasium", "numba", "numpy", "stable-baselines3", "torch")
_DEFAULT_MINUTES = 2.0


def train(
    scenario: ScenarioSource,
    algo: str = "ppo",
    *,
    out: str | os.PathLike[str] | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    seed: int = 0,
    hyperparameters: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Callable[[str, float], None] | None = None,
) -> Agent:
    """Train an agent, and save it if `out` is given. Ctrl-C saves what has been learnt, then raises.

    Args:
        out: A folder that is new or empty, unless `overwrite` is set.
        steps: Steps over all lanes, rounded up to whole rollouts. With a seed, this fixes the result.
        minutes: Wall-clock time instead of steps. With neither, training takes two minutes.
        hyperparameters: Replace some of the defaults in `flexenv_agents/defaults.toml`.
        progress: Called now and then with a description and the share that is done.
    """
    loaded, seed, algo = load_scenario(scenario).for_planning(), check_seed(seed), algo.lower()
    if algo not in _ALGORITHMS:
        raise InputError(f"algo: unknown value {algo!r}; {hint(algo, _ALGORITHMS)}")
    chosen = _choose_hyperparameters(algo, loaded, hyperparameters or {})
    budget = _Budget(steps, minutes, f"training {algo}", progress)
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        check_destination(folder, overwrite)
    model = _make_ppo(loaded, chosen, seed, budget)
    interruption = None
    try:
        with _one_thread():
            model.learn(steps or 2**62, callback=budget)
    except KeyboardInterrupt as error:
        interruption = error
    view = make_view(loaded)
    settings = AgentSettings(
        version=FORMAT_VERSION,
        algo="ppo",
        seed=seed,
        steps=model.num_timesteps,
        seconds=round(budget.elapsed(), 1),
        hyperparameters=chosen,
        scenario=loaded.to_dict(),
        observation=view.layout.shapes,
        actions=action_sizes(view.action_space),
        libraries={name: metadata.version(name) for name in _LIBRARIES},
    )
    agent = Agent(settings, model.policy)
    if folder is not None and not (interruption and any(folder.iterdir())):  # half an agent replaces none
        save(agent, folder)
    if interruption:
        raise interruption
    return agent


class _Budget(BaseCallback):
    """Tracks the share of the steps or minutes that is spent, and stops training when the time is up."""

    def __init__(
        self,
        steps: int | None,
        minutes: float | None,
        task: str,
        progress: Callable[[str, float], None] | None,
    ) -> None:
        super().__init__()
        if steps is not None and minutes is not None:
            raise InputError("give steps or minutes, not both")
        for name, value in (("steps", steps), ("minutes", minutes)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name}: must be more than 0, not {value}")
        self._steps, self._seconds = steps, 60 * (minutes or _DEFAULT_MINUTES)
        self._task, self._progress = task, progress
        self._start = time.monotonic()
        self._spent = 0.0

    def elapsed(self) -> float:
        return time.monotonic() - self._start

    def spent(self) -> float:
        """The share that was spent when this rollout began."""
        return self._spent

    def _on_training_start(self) -> None:
        self._start = time.monotonic()

    def _on_rollout_start(self) -> None:
        share = self.num_timesteps / self._steps if self._steps else self.elapsed() / self._seconds
        self._spent = min(share, 1.0)
        if self._progress:
            self._progress(self._task, self._spent)

    def _on_step(self) -> bool:
        return self._spent < 1


def _choose_hyperparameters(algo: str, scenario: Scenario, given: Mapping[str, Any]) -> Hyperparameters:
    values = {**default_hyperparameters(algo, scenario.problem), **given}
    try:
        return Hyperparameters.model_validate(values)
    except ValidationError as error:
        raise InputError(f"hyperparameters: {explain(error, values, Hyperparameters)[0]}") from None


def _make_ppo(scenario: Scenario, chosen: Hyperparameters, seed: int, budget: _Budget) -> PPO:
    view = make_view(scenario)
    width = view.layout.size + len(action_sizes(view.action_space))
    check_size("num_envs and n_steps: a rollout", chosen.num_envs * chosen.n_steps * width, MAX_LANE_NUMBERS)
    lanes = make_vec_env(scenario, chosen.num_envs, full_info=False)
    # Only rewards are scaled, so a saved agent needs no statistics to act. They are not clipped.
    env = VecNormalize(lanes, norm_obs=False, gamma=chosen.gamma, clip_reward=math.inf)
    passed_on = {"n_steps", "batch_size", "n_epochs", "gamma", "gae_lambda", "clip_range", "ent_coef"}
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda _: chosen.learning_rate * (1 - budget.spent()),
        policy_kwargs={**network_arguments(chosen, view), "optimizer_kwargs": {"eps": 1e-5, "fused": True}},
        seed=derive_seed(seed, "network") % 2**32,
        device="cpu",
        **chosen.model_dump(include=passed_on),
    )
    model.set_logger(Logger(None, []))  # the default one leaves a folder in the temporary directory
    env.seed(derive_seed(seed, "train"))
    return model


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Networks this small gain nothing from threads, and with one the result does not depend on the cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
