"""The native Stable-Baselines3 vector environment of every problem."""

import functools
import math
import time
from collections.abc import Sequence

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from flexenv import InputError, Scenario, ScenarioSource, load_scenario
from flexenv.core.env import InfoMaker
from flexenv.core.problem import PROBLEMS
from flexenv.core.rendering import check_render_mode, new_metadata, render
from flexenv.core.streams import check_seed
from flexenv.core.types import Array, JsonDict
from flexenv.wrappers import flat_space, unflatten

_LANE_ATTRIBUTES = ("render_mode", "metadata", "scenario", "view", "observation_space", "action_space")


def make_vec_env(
    scenario: ScenarioSource,
    num_envs: int = 1,
    *,
    seed: int | Sequence[int] | None = None,
    render_mode: str | None = None,
    full_info: bool = True,
    **overrides: object,
) -> "NativeVecEnv":
    """Make a Stable-Baselines3 `VecEnv` that steps all its lanes in one kernel call.

    Args:
        scenario: Anything that `flexenv.load_scenario` takes.
        num_envs: The number of lanes.
        seed: For the first reset. A list gives each lane the episodes of a single env with that seed.
        render_mode: "ansi" or "rgb_array".
        full_info: False leaves the cost parts out of `infos`, which saves most of a step's time.
        **overrides: New values for the scenario's fields.

    Returns:
        The environment. It reports each episode's return and length as a `Monitor` does.

    >>> make_vec_env("lost-sales", num_envs=8, seed=0, lead_time=3).reset().shape
    (8, 4)
    """
    env = NativeVecEnv(load_scenario(scenario, overrides), num_envs, render_mode, full_info)
    if seed is not None:
        env.seed(seed)
    return env


class NativeVecEnv(VecEnv):
    """See `make_vec_env`. Lanes reset in the step that ends them, as Stable-Baselines3 requires."""

    def __init__(self, scenario: Scenario, num_envs: int, render_mode: str | None, full_info: bool) -> None:
        self.scenario = scenario
        self.render_mode = check_render_mode(render_mode)
        self._simulator = PROBLEMS[scenario.problem].simulator(scenario, num_envs)
        self.view = self._simulator.view
        super().__init__(self._simulator.lanes, self.view.observation_space, self.view.action_space)
        self.metadata = new_metadata()
        self._make_info = InfoMaker(self._simulator.record) if full_info else None
        self._steps = np.zeros(self.num_envs, np.int64)
        self._returns = np.zeros(self.num_envs)
        self._made_at = time.time()
        self._next_seed: int | list[int] | None = None
        self._actions = np.empty(0)
        self._has_started = False

    def seed(self, seed: int | Sequence[int] | None = None) -> list[int | None]:
        """Seed the next reset. Lanes come from (seed, lane), not seed + lane, so runs never share one."""
        if isinstance(seed, Sequence | np.ndarray):
            self._next_seed = [check_seed(each) for each in seed]
            return list(self._next_seed)
        self._next_seed = int(np.random.default_rng().integers(2**63)) if seed is None else check_seed(seed)
        return [self._next_seed] * self.num_envs

    def reset(self) -> Array:
        if any(self._options):
            self._reset_options()
            raise InputError("options: this environment takes none")
        seed = self._next_seed
        self._next_seed = None
        self._simulator.seed(seed)
        self._steps[:] = 0
        self._returns[:] = 0.0
        self._has_started = True
        return self._simulator.reset()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        if not self._has_started:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        observations, rewards, terminated, records = self._simulator.step(self._actions)
        self._steps += 1
        self._returns += rewards
        dones = terminated | (self._steps >= (self._simulator.horizon or math.inf))
        infos = [{} for _ in rewards] if self._make_info is None else list(map(self._make_info, records))
        for info, truncated in zip(infos, (dones & ~terminated).tolist(), strict=True):
            info["TimeLimit.truncated"] = truncated
        if dones.any():
            for lane in np.flatnonzero(dones).tolist():
                infos[lane]["terminal_observation"] = observations[lane]
                infos[lane]["episode"] = self._episode(lane)
            self._steps[dones] = 0
            self._returns[dones] = 0.0
            observations = self._simulator.reset(dones)
        return observations, rewards.astype(np.float32), dones, infos

    def get_images(self) -> list[str | Array]:  # type: ignore[override]
        return [render(self.view, row, self.render_mode or "rgb_array") for row in self._simulator.observe()]

    def render(self, mode: str | None = None) -> str | Array | None:  # type: ignore[override]
        if self.render_mode == "ansi" and mode in (None, "ansi"):
            return "\n\n".join(map(str, self.get_images()))
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        lanes = self._get_indices(indices)
        if attr_name == "action_masks" and hasattr(self._simulator, attr_name):
            return [functools.partial(self._mask_of, lane) for lane in lanes]
        if attr_name not in _LANE_ATTRIBUTES:
            raise AttributeError(f"a flexenv lane has no attribute {attr_name!r}")
        return [getattr(self, attr_name) for _ in lanes]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: all lanes share one immutable scenario")

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[object]:
        if method_name == "action_masks" and hasattr(self._simulator, method_name):
            answers = getattr(self._simulator, method_name)()
        elif method_name == "render":
            answers = self.get_images() if self.render_mode else [None] * self.num_envs
        else:
            raise AttributeError(f"a flexenv lane has no method {method_name!r}")
        return [answers[lane] for lane in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        pass

    def _mask_of(self, lane: int) -> object:
        return self.env_method("action_masks", indices=lane)[0]

    def _episode(self, lane: int) -> JsonDict:
        """Return an episode's return, length and time, from which Stable-Baselines3 logs `ep_rew_mean`."""
        return {
            "r": float(self._returns[lane]),
            "l": int(self._steps[lane]),
            "t": time.time() - self._made_at,
        }


class VecDiscreteActions(VecEnvWrapper):
    """`flexenv.wrappers.DiscreteActions` for a Stable-Baselines3 `VecEnv`.

    Args:
        venv: One with discrete actions, such as `make_vec_env` returns for a queue.

    >>> int(VecDiscreteActions(make_vec_env("two-server", 4)).action_space.n)
    9
    """

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv, action_space=flat_space(venv.action_space))

    def reset(self) -> VecEnvObs:
        """Begin an episode in every lane."""
        return self.venv.reset()

    def step_async(self, actions: Array) -> None:
        """Pass on the entries of each lane's numbered action."""
        self.venv.step_async(unflatten(actions, self.venv.action_space))

    def step_wait(self) -> VecEnvStepReturn:
        """Return the step's results."""
        return self.venv.step_wait()
