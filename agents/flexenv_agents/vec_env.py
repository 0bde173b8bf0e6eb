"""The native Stable-Baselines3 vector environment of every problem."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from flexenv import InputError, Scenario, ScenarioSource, load_scenario
from flexenv.core.env import InfoMaker
from flexenv.core.jit import Array
from flexenv.core.problem import PROBLEMS
from flexenv.core.rendering import METADATA, check_render_mode, render
from flexenv.core.streams import check_seed

_LANE_ATTRIBUTES = ("render_mode", "metadata", "scenario", "view", "observation_space", "action_space")


def make_vec_env(
    scenario: ScenarioSource,
    num_envs: int = 1,
    *,
    seed: int | Sequence[int] | None = None,
    render_mode: str | None = None,
    full_info: bool = True,
    **overrides: Any,
) -> "NativeVecEnv":
    """Return a Stable-Baselines3 `VecEnv` that steps all its lanes in one kernel call.

    Args:
        seed: For the first reset. A list gives each lane the episodes of a single env with that seed.
        full_info: False leaves the cost parts out of `infos`, which saves most of a step's time.
        **overrides: New values for the scenario's fields.
    """
    env = NativeVecEnv(load_scenario(scenario, **overrides), num_envs, render_mode, full_info)
    if seed is not None:
        env.seed(seed)
    return env


class NativeVecEnv(VecEnv):
    """See `make_vec_env`. Lanes reset in the step that ends them, as Stable-Baselines3 requires."""

    def __init__(self, scenario: Scenario, num_envs: int, render_mode: str | None, full_info: bool) -> None:
        self.scenario, self.render_mode = scenario, check_render_mode(render_mode)
        self._simulator = PROBLEMS[scenario.problem].simulator(scenario, num_envs)
        self.view = self._simulator.view
        super().__init__(self._simulator.lanes, self.view.observation_space, self.view.action_space)
        self.metadata = dict(METADATA)
        self._make_info = InfoMaker(self._simulator.record) if full_info else None
        self._steps = np.zeros(self.num_envs, np.int64)
        self._seed: Any = None
        self._actions: Any = None
        self._started = False

    def seed(self, seed: int | Sequence[int] | None = None) -> list[int | None]:
        """Seed the next reset. Lanes come from (seed, lane), not seed + lane, so runs never share one."""
        if isinstance(seed, Sequence | np.ndarray):
            self._seed = [check_seed(each) for each in seed]
            return list(self._seed)
        self._seed = int(np.random.default_rng().integers(2**63)) if seed is None else check_seed(seed)
        return [self._seed] * self.num_envs

    def reset(self) -> Array:
        if any(self._options):
            self._reset_options()
            raise InputError("options: this environment takes none")
        seed, self._seed = self._seed, None
        self._simulator.seed(seed)
        self._steps[:], self._started = 0, True
        return self._simulator.reset()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        if not self._started:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        observations, rewards, terminated, records = self._simulator.step(self._actions)
        self._steps += 1
        dones = terminated | (self._steps >= (self._simulator.horizon or np.inf))
        infos = [{} for _ in rewards] if self._make_info is None else list(map(self._make_info, records))
        for info, cut in zip(infos, (dones & ~terminated).tolist(), strict=True):
            info["TimeLimit.truncated"] = cut
        if dones.any():
            for lane in np.flatnonzero(dones):
                infos[lane]["terminal_observation"] = observations[lane]
            self._steps[dones] = 0
            observations = self._simulator.reset(dones)
        return observations, rewards.astype(np.float32), dones, infos

    def get_images(self) -> list[Any]:
        return [render(self.view, row, self.render_mode or "rgb_array") for row in self._simulator.observe()]

    def render(self, mode: str | None = None) -> Any:
        if (mode or self.render_mode) == "ansi" == self.render_mode:
            return "\n\n".join(self.get_images())
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "action_masks" and hasattr(self._simulator, attr_name):
            return [lambda i=i: self.env_method(attr_name, indices=i)[0] for i in self._get_indices(indices)]
        if attr_name not in _LANE_ATTRIBUTES:
            raise AttributeError(f"a flexenv lane has no attribute {attr_name!r}")
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: all lanes share one immutable scenario")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks" and hasattr(self._simulator, method_name):
            masks = getattr(self._simulator, method_name)()
            return [masks[lane] for lane in self._get_indices(indices)]
        if method_name == "render":
            frames = self.get_images() if self.render_mode else [None] * self.num_envs
            return [frames[lane] for lane in self._get_indices(indices)]
        raise AttributeError(f"a flexenv lane has no method {method_name!r}")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        pass
