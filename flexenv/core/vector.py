"""The native Gymnasium vector environment of every problem."""

import copy
from collections.abc import Sequence

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from flexenv.core.env import FOREIGN_OPTIONS, first_seed, horizon_under, load_with_keywords, plain_spec
from flexenv.core.errors import InputError, hint
from flexenv.core.problem import PROBLEMS
from flexenv.core.rendering import LastStep, check_render_mode, new_metadata, render
from flexenv.core.streams import check_seed
from flexenv.core.types import Array, JsonDict
from flexenv.env_state import EnvState, Seeds, capture, restore
from flexenv.io.loading import ScenarioSource

_SHARED_ATTRIBUTES = ("scenario", "view", "render_mode", "metadata", "spec")


class VectorEnv(gym.vector.VectorEnv):
    """Many lanes of a scenario in one kernel call, as `gymnasium.make_vec` returns them.

    Args:
        scenario: Anything that `flexenv.load_scenario` takes.
        num_envs: The number of lanes.
        autoreset_mode: Any of Gymnasium's three modes.
        max_episode_steps: Truncates episodes, in place of the scenario's `horizon`.
        render_mode: "ansi" or "rgb_array".
        **overrides: New values for the scenario's fields.

    >>> envs = gym.make_vec("flexenv/Allocation-v0", num_envs=4)
    >>> observations, infos = envs.reset(seed=0)
    >>> observations, rewards, terminated, truncated, infos = envs.step(envs.action_space.sample())
    >>> infos["sales"].shape
    (4,)
    """

    _spec: EnvSpec | None = None

    def __init__(
        self,
        scenario: ScenarioSource,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **overrides: object,
    ) -> None:
        self.scenario = load_with_keywords(scenario, overrides)
        self.render_mode = check_render_mode(render_mode)
        self._last_steps: dict[int, LastStep] = {}  # by lane, and only with a render mode
        self.autoreset_mode = _read_mode(autoreset_mode)
        self.metadata = new_metadata() | {"autoreset_mode": self.autoreset_mode}
        self._simulator = PROBLEMS[self.scenario.problem].simulator(self.scenario, num_envs)
        self.num_envs = self._simulator.lanes
        self.view = self._simulator.view
        self.single_observation_space = self.view.observation_space
        self.single_action_space = self.view.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(copy.deepcopy(self.single_action_space), self.num_envs)
        if max_episode_steps is not None and max_episode_steps < 1:
            raise InputError(f"max_episode_steps: must be 1 or more, not {max_episode_steps}")
        horizon = horizon_under(self._simulator, max_episode_steps, overrides)
        self._limit = int(min(horizon, max_episode_steps or 2**62))
        self._clock = 0  # steps since the environment was made
        self._deadlines = np.full(self.num_envs, self._limit)  # on that clock, of each lane's episode
        self._first_deadline = self._limit
        self._waiting: Array | None = None  # the lanes that wait for a reset, if any do
        self._terminated = np.zeros(self.num_envs, np.bool_)  # which of those ended by terminating
        self._has_started = False
        self._mask_keys = ["_" + name for name in self._simulator.record]
        if hasattr(self._simulator, "action_masks"):
            self.action_masks = self._simulator.action_masks

    @property
    def spec(self) -> EnvSpec | None:
        """What `gymnasium.make_vec` needs to make it again, as plain data."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = plain_spec(spec)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: JsonDict | None = None
    ) -> tuple[Array, JsonDict]:
        """Begin new episodes.

        Args:
            seed: One for all lanes, or a list that gives each the episodes of a single environment.
            options: `reset_mask` marks the lanes to reset, by default all.

        Returns:
            Every lane's observation, and `infos` that have a step's keys, with zeros.

        >>> env = VectorEnv("lost-sales", num_envs=2)
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape
        (2, 4)
        """
        chosen = self._read_mask(options or {})
        self._simulator.seed(first_seed(self) if seed is None and not self._has_started else seed, chosen)
        if isinstance(seed, int | np.integer):
            super().reset(seed=check_seed(seed))
        self._has_started = True
        records = np.zeros((self.num_envs, self._simulator.record.size))
        return self._restart(chosen), self._infos(records, chosen)

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Array, Array, JsonDict]:
        """Play one step in every lane.

        Args:
            actions: One for each lane.

        Returns:
            Observations, rewards, terminations, truncations, and the records as `infos`.

        >>> env = VectorEnv("lost-sales", num_envs=2)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> bool(np.all(reward <= 0))
        True
        """
        if not self._has_started:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        waiting = self._waiting
        if waiting is not None and self.autoreset_mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded(
                f"lane {waiting.argmax()} has ended; call reset(options={{'reset_mask': ...}}) first"
            )
        active = None if waiting is None else ~waiting
        observations, rewards, terminated, records = self._simulator.step(actions, active)
        if self.render_mode is not None:
            self._remember_step(np.array(actions), records.copy())
        self._clock += 1
        if waiting is not None:
            observations = self._restart(waiting)
        if self._clock < self._first_deadline and not np.count_nonzero(terminated):  # quicker than `any`
            return observations, rewards, terminated, np.zeros(self.num_envs, np.bool_), self._infos(records)
        truncated = self._deadlines <= self._clock
        ended = terminated | truncated
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._waiting = ended
            self._terminated = terminated.copy()
            return observations, rewards, terminated, truncated, self._infos(records)
        infos = self._same_step_infos(observations, records, ended)
        return self._restart(ended), rewards, terminated, truncated, infos

    def reseed(self, seed: int) -> None:
        """Keep the state but draw a new future, so that a search on a copy cannot see the real one.

        Args:
            seed: Fixes that future.

        >>> import copy
        >>> env = VectorEnv("lost-sales", num_envs=2)
        >>> observation, info = env.reset(seed=0)
        >>> branch = copy.deepcopy(env)
        >>> branch.reseed(1)
        """
        self._simulator.reseed(seed)

    def get_state(self) -> EnvState:
        """Copy all that each lane's future depends on, as a single environment's `get_state` does.

        Returns:
            What `set_state` takes. Index it for some of the lanes.

        >>> env = VectorEnv("lost-sales", num_envs=2)
        >>> observation, info = env.reset(seed=0)
        >>> env.get_state()
        <EnvState of lost-sales, 2 lanes>
        """
        if not self._has_started:
            raise gym.error.ResetNeeded("there is no state yet; call reset() first")
        steps = self._limit - (self._deadlines - self._clock)
        waiting = np.zeros(self.num_envs, np.bool_) if self._waiting is None else self._waiting
        return capture(self._simulator, steps, waiting & self._terminated)

    def set_state(self, state: EnvState, *, seed: Seeds | None = None, replay: bool = False) -> Array:
        """Go on from a state. Without a seed, the same actions then give the same steps again.

        Args:
            state: From `get_state`, with as many lanes as here, or with one that all lanes take.
            seed: Draws a new future for each lane, as a planner needs if it is not to see the real one. In a
                list of one for each lane, equal seeds give equal futures.
            replay: Says that the state's own future is meant. With neither this nor a seed, setting one lane
                on many draws a warning.

        Returns:
            Every lane's observation.

        >>> env = VectorEnv("lost-sales", num_envs=64)
        >>> observations, infos = env.reset(seed=0)
        >>> bool((env.set_state(env.get_state()[5], seed=1) == observations[5]).all())
        True
        """
        steps, self._terminated = restore(self._simulator, state, seed, replay)
        self._deadlines = self._clock + (self._limit - steps)
        self._first_deadline = int(self._deadlines.min())
        ended = self._terminated | (steps >= self._limit)
        self._waiting = ended if ended.any() else None
        self._has_started = True
        self._last_steps = {}
        if self._waiting is not None and self.autoreset_mode is AutoresetMode.SAME_STEP:
            return self._restart(ended)
        return self._simulator.observe()

    def render(self) -> tuple[str | Array, ...] | None:
        """Show the state.

        Returns:
            Each lane's text or image, or None without a render mode.

        >>> env = VectorEnv("lost-sales", num_envs=2, render_mode="ansi")
        >>> observation, info = env.reset(seed=0)
        >>> type(env.render()[0])
        <class 'str'>
        """
        if self.render_mode is None:
            return None
        if not self._has_started:
            raise gym.error.ResetNeeded("there is nothing to render; call reset() first")
        observations = enumerate(self._simulator.observe())
        return tuple(
            render(self.view, row, self.render_mode, self._last_steps.get(k)) for k, row in observations
        )

    def _remember_step(self, actions: Array, records: Array) -> None:
        split = self._simulator.record.split
        self._last_steps = {
            lane: LastStep(actions[lane], split(record)) for lane, record in enumerate(records)
        }

    def call(self, name: str) -> tuple[object, ...]:
        """Ask every lane, as Gymnasium's own vector environments do.

        Args:
            name: `render`, `action_masks`, or an attribute of a single environment, such as `view`.

        Returns:
            Each lane's answer.

        >>> VectorEnv("lost-sales", num_envs=2).call("render_mode")
        (None, None)
        """
        if name == "render":
            return self.render() or (None,) * self.num_envs
        if name == "action_masks" and hasattr(self, name):
            return tuple(self.action_masks())
        if name in ("observation_space", "action_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        if name in _SHARED_ATTRIBUTES:
            return (getattr(self, name),) * self.num_envs
        raise AttributeError(f"a flexenv lane has no attribute {name!r}")

    def get_attr(self, name: str) -> tuple[object, ...]:
        """Do the same as `call`.

        Args:
            name: An attribute of a single environment.

        Returns:
            Its value in each lane.

        >>> VectorEnv("lost-sales", num_envs=2).get_attr("render_mode")
        (None, None)
        """
        return self.call(name)

    def _restart(self, chosen: Array) -> Array:
        self._deadlines[chosen] = self._clock + self._limit
        self._first_deadline = int(self._deadlines.min())
        self._last_steps = {lane: last for lane, last in self._last_steps.items() if not chosen[lane]}
        if self._waiting is not None:
            still_waiting = self._waiting & ~chosen
            self._waiting = still_waiting if still_waiting.any() else None
        return self._simulator.reset(chosen)

    def _infos(self, records: Array, present: Array | None = None) -> JsonDict:
        """Return each block of the records, with Gymnasium's mask of the lanes that have it."""
        masks = np.empty((len(self._mask_keys), self.num_envs), np.bool_)
        masks[:] = True if present is None else present
        infos: JsonDict = self._simulator.record.split(records)
        infos.update(zip(self._mask_keys, masks, strict=True))
        return infos

    def _same_step_infos(self, observations: Array, records: Array, ended: Array) -> JsonDict:
        """Move the last observations and records of the lanes that ended to `final_obs` and `final_info`."""
        lanes = np.flatnonzero(ended)
        final_observations = np.full(self.num_envs, None, object)
        final_observations[lanes] = np.fromiter(observations[lanes], object, len(lanes))
        final_records = np.zeros_like(records)
        final_records[lanes] = records[lanes]
        records[lanes] = 0.0
        return self._infos(records) | {
            "final_obs": final_observations,
            "_final_obs": ended,
            "final_info": self._infos(final_records, ended),
            "_final_info": ended.copy(),
        }

    def _read_mask(self, options: JsonDict) -> Array:
        if unknown := sorted(options.keys() - {"reset_mask"} - FOREIGN_OPTIONS):
            raise InputError(f"options: unknown key {unknown[0]!r}; {hint(unknown[0], ['reset_mask'])}")
        mask = np.array(options.get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if mask.dtype != np.bool_ or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(f"reset_mask: must be {self.num_envs} booleans, at least one of them true")
        if not self._has_started and not mask.all():
            raise gym.error.ResetNeeded("the first reset must include every lane")
        return mask


def _read_mode(mode: AutoresetMode | str) -> AutoresetMode:
    for known in AutoresetMode:
        if mode is known or str(mode).lower() in (known.value.lower(), known.name.lower()):
            return known
    choices = [known.value for known in AutoresetMode]
    raise InputError(f"autoreset_mode: unknown value {mode!r}; {hint(mode, choices)}")
