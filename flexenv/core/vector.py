"""The native Gymnasium vector environment of every problem."""

import copy
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from flexenv.core.errors import InputError, hint
from flexenv.core.jit import Array
from flexenv.core.problem import PROBLEMS
from flexenv.core.rendering import METADATA, check_render_mode, render
from flexenv.core.streams import check_seed
from flexenv.io.loading import ScenarioSource, load_scenario


class VectorEnv(gym.vector.VectorEnv):
    """Many lanes of a scenario in one kernel call, as `gymnasium.make_vec` returns them.

    Args:
        autoreset_mode: Any of Gymnasium's three modes.
        max_episode_steps: Truncates episodes, as Gymnasium's `TimeLimit` does for a single environment. To
            lengthen them, set the scenario's `horizon`.
        **overrides: New values for the scenario's fields.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self.render_mode = check_render_mode(render_mode)
        self._mode = _read_mode(autoreset_mode)
        self.metadata = {**METADATA, "autoreset_mode": self._mode}
        self._simulator = PROBLEMS[self.scenario.problem].simulator(self.scenario, num_envs)
        self.num_envs, self.view = self._simulator.lanes, self._simulator.view
        self.single_observation_space = self.view.observation_space
        self.single_action_space = self.view.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(copy.deepcopy(self.single_action_space), self.num_envs)
        if max_episode_steps is not None and max_episode_steps < 1:
            raise InputError(f"max_episode_steps: must be 1 or more, not {max_episode_steps}")
        self._limit = min(filter(None, (self._simulator.horizon, max_episode_steps, 2**62)))
        self._steps = np.zeros(self.num_envs, np.int64)
        self._ended: Array | None = None  # the lanes that wait for a reset, if any do
        self._started = False
        self._mask_keys = ["_" + name for name in self._simulator.record]
        if hasattr(self._simulator, "action_masks"):
            self.action_masks = self._simulator.action_masks

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Reset every lane, or those of `options["reset_mask"]`. A list of seeds gives each lane its own."""
        chosen = self._read_mask(options or {})
        self._simulator.seed(seed, chosen)
        if isinstance(seed, int | np.integer):
            super().reset(seed=check_seed(seed))
        self._started = True
        return self._restart(chosen), {}

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if not self._started:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        waiting = self._ended
        if waiting is not None and self._mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"lane {waiting.argmax()} has ended; call reset(options={{'reset_mask': ...}}) first"
            )
        active = None if waiting is None else ~waiting
        observations, rewards, terminated, records = self._simulator.step(actions, active)
        self._steps += 1
        if waiting is not None:
            observations = self._restart(waiting)
        truncated = self._steps >= self._limit
        ended = terminated | truncated
        if not np.count_nonzero(ended):  # quicker than `any`
            return observations, rewards, terminated, truncated, self._infos(records, active)
        if self._mode is not AutoresetMode.SAME_STEP:
            self._ended = ended
            return observations, rewards, terminated, truncated, self._infos(records, active)
        final = np.full(self.num_envs, None, object)
        for lane in np.flatnonzero(ended):
            final[lane] = observations[lane]
        infos = self._infos(records * ~ended[:, None], ~ended)
        infos["final_obs"], infos["final_info"] = final, self._infos(records * ended[:, None], ended)
        infos["_final_obs"], infos["_final_info"] = ended, ended.copy()
        return self._restart(ended), rewards, terminated, truncated, infos

    def reseed(self, seed: int) -> None:
        """Keep the state but draw a new future, so that a search on a copy cannot see the real one."""
        self._simulator.reseed(seed)

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        if not self._started:
            raise gym.error.ResetNeeded("there is nothing to render; call reset() first")
        return tuple(render(self.view, row, self.render_mode) for row in self._simulator.observe())

    def _restart(self, chosen: Array) -> Array:
        self._steps[chosen] = 0
        if self._ended is not None:
            waiting = self._ended & ~chosen
            self._ended = waiting if waiting.any() else None
        return self._simulator.reset(chosen)

    def _infos(self, records: Array, present: Array | None) -> dict[str, Any]:
        masks = np.empty((len(self._mask_keys), self.num_envs), np.bool_)
        masks[:] = True if present is None else present
        infos: dict[str, Any] = self._simulator.record.split(records)
        infos.update(zip(self._mask_keys, masks, strict=True))
        return infos

    def _read_mask(self, options: dict[str, Any]) -> Array:
        for key in options.keys() - {"reset_mask"}:
            raise InputError(f"options: unknown key {key!r}; {hint(key, ['reset_mask'])}")
        mask = np.array(options.get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(f"reset_mask: must be {self.num_envs} booleans, at least one of them true")
        if not self._started and not mask.all():
            raise gym.error.ResetNeeded("the first reset must include every lane")
        return mask


def _read_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode is known or str(mode).lower() in (known.value.lower(), known.name.lower()):
            return known
    raise InputError(
        f"autoreset_mode: unknown value {mode!r}; {hint(mode, (m.value for m in AutoresetMode))}"
    )
