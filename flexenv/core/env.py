"""The single Gymnasium environment of every problem, and what the vector environment shares with it."""

import dataclasses
import enum
import inspect
import math
import os
import warnings
from collections.abc import Mapping

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError, ScenarioError
from flexenv.core.layout import Layout
from flexenv.core.problem import PROBLEMS
from flexenv.core.rendering import LastStep, check_render_mode, new_metadata, render
from flexenv.core.scenario import Scenario
from flexenv.core.simulator import Simulator
from flexenv.core.streams import check_seed
from flexenv.core.types import Array, JsonDict
from flexenv.env_state import EnvState, capture, restore
from flexenv.io.loading import ScenarioSource, load_scenario

FOREIGN_OPTIONS = {"minari_autoseed"}  # that other libraries' wrappers read, and then pass on to `reset`


class Env(gym.Env):
    """One lane of a scenario, as `gymnasium.make` returns it.

    It can be pickled or deep-copied at any step. A copy meets the same future as the original until its
    `reseed` is called.

    Args:
        scenario: Anything that `flexenv.load_scenario` takes.
        render_mode: "ansi" or "rgb_array".
        **overrides: New values for the scenario's fields.

    Attributes:
        scenario: The validated scenario.
        view: Reads observations and writes actions in real units.

    >>> env = gym.make("flexenv/Allocation-v0", scenario="lost-sales", lead_time=3)
    >>> observation, info = env.reset(seed=0)
    >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
    >>> reward == -(info["lost_margin"] + info["holding_cost"])
    True
    """

    metadata = new_metadata()
    _spec: EnvSpec | None = None

    def __init__(self, scenario: ScenarioSource, render_mode: str | None = None, **overrides: object) -> None:
        self.scenario = load_with_keywords(scenario, overrides)
        self.render_mode = check_render_mode(render_mode)
        self._last_step: LastStep | None = None
        self.metadata = new_metadata()
        self._simulator = PROBLEMS[self.scenario.problem].simulator(self.scenario, 1)
        self.view = self._simulator.view
        self.observation_space = self.view.observation_space
        self.action_space = self.view.action_space
        self._make_info = InfoMaker(self._simulator.record)
        self._horizon = horizon_under(self._simulator, _time_limit_given_to_make(), overrides)
        self._steps = 0
        self._has_started = False
        self._is_running = False
        if hasattr(self._simulator, "action_masks"):
            self.action_masks = _FirstMask(self._simulator)

    @property
    def spec(self) -> EnvSpec | None:
        """What `gymnasium.make` needs to make it again, as plain data, with the length of an episode."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = plain_spec(spec)
        if self._spec is not None and self._spec.max_episode_steps is None:
            if self._simulator.horizon is None:  # a limit that an episode which terminates never reaches
                longest = PROBLEMS[self.scenario.problem].schedule(self.scenario).episode_steps
                self._spec.max_episode_steps = longest and longest + 1
            elif self._horizon < math.inf:
                self._spec.max_episode_steps = int(self._horizon)

    def reset(self, *, seed: int | None = None, options: JsonDict | None = None) -> tuple[Array, JsonDict]:
        """Begin an episode.

        Args:
            seed: Fixes this episode and those that follow.
            options: There are none.

        Returns:
            The first observation, and an `info` that has a step's keys, with zeros.

        >>> env = Env("lost-sales")
        >>> observation, info = env.reset(seed=0)
        >>> observation.shape
        (4,)
        """
        if unknown := sorted(set(options or ()) - FOREIGN_OPTIONS):
            raise InputError(f"options: this environment takes none, not {', '.join(map(repr, unknown))}")
        super().reset(seed=None if seed is None else check_seed(seed))
        self._simulator.seed(first_seed(self) if seed is None and not self._has_started else seed)
        self._steps = 0
        self._has_started = True
        self._is_running = True
        self._last_step = None
        return self._simulator.reset()[0], self._make_info(np.zeros(self._simulator.record.size))

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, JsonDict]:
        """Play one step.

        Args:
            action: One from the action space. `view.action` makes it from a plan in real units.

        Returns:
            The observation, the reward, whether the episode terminated, whether it was truncated, and the
            step's record as `info`.

        >>> env = Env("lost-sales")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_space.sample())
        >>> bool(np.all(reward <= 0))
        True
        """
        if not self._is_running:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        observations, rewards, ended, records = self._simulator.step(action, None, False)
        if self.render_mode is not None:
            self._last_step = LastStep(np.array(action), self._make_info(records[0].copy()))
        self._steps += 1
        terminated = ended.item()
        self._is_running = not terminated
        truncated = self._steps >= self._horizon
        return observations[0], rewards.item(), terminated, truncated, self._make_info(records[0])

    def reseed(self, seed: int) -> None:
        """Keep the state but draw a new future, so that a search on a copy cannot see the real one.

        Args:
            seed: Fixes that future.

        >>> import copy
        >>> env = Env("lost-sales")
        >>> observation, info = env.reset(seed=0)
        >>> branch = copy.deepcopy(env)
        >>> branch.reseed(1)
        """
        self._simulator.reseed(seed)

    def get_state(self) -> EnvState:
        """Copy all that the future depends on: the system, the time in the episode and the random streams.

        Returns:
            What `set_state` takes, on any environment of this scenario.

        >>> env = Env("lost-sales")
        >>> observation, info = env.reset(seed=0)
        >>> env.get_state()
        <EnvState of lost-sales, 1 lane>
        """
        if not self._has_started:
            raise gym.error.ResetNeeded("there is no state yet; call reset() first")
        return capture(self._simulator, [self._steps], [not self._is_running])

    def set_state(self, state: EnvState, *, seed: int | None = None, replay: bool = False) -> Array:
        """Go on from a state. Without a seed, the same actions then give the same steps again.

        Args:
            state: One lane's, from `get_state`.
            seed: Draws a new future, as a planner needs if it is not to see the real one.
            replay: Says that the state's own future is meant. It is the default.

        Returns:
            The observation.

        >>> env = Env("lost-sales")
        >>> observation, info = env.reset(seed=0)
        >>> state = env.get_state()
        >>> first = env.step([1, 0])[0]
        >>> observation = env.set_state(state)
        >>> bool((env.step([1, 0])[0] == first).all())
        True
        """
        steps, terminated = restore(self._simulator, state, seed, replay)
        self._steps = int(steps[0])
        self._has_started = True
        self._is_running = not terminated[0]
        self._last_step = None
        return np.asarray(self._simulator.observe()[0])

    def render(self) -> str | Array | None:
        """Show the state.

        Returns:
            Text for the mode "ansi", an image for "rgb_array", and None without a mode.

        >>> env = Env("lost-sales", render_mode="ansi")
        >>> observation, info = env.reset(seed=0)
        >>> type(env.render())
        <class 'str'>
        """
        if self.render_mode is None:
            return None
        if not self._has_started:
            raise gym.error.ResetNeeded("there is nothing to render; call reset() first")
        return render(self.view, self._simulator.observe()[0], self.render_mode, self._last_step)


class InfoMaker:
    """Turns one lane's record into an `info` of floats and arrays."""

    def __init__(self, record: Layout) -> None:
        self._record = record
        numbers = [(name, record.start(name)) for name, shape in record.shapes.items() if not shape]
        self._leading_numbers = [name for place, (name, column) in enumerate(numbers) if column == place]
        self._other_numbers = numbers[len(self._leading_numbers) :]
        self._rows = [(name, record.slices[name]) for name, shape in record.shapes.items() if len(shape) == 1]
        self._tables = [name for name, shape in record.shapes.items() if len(shape) > 1]

    def __call__(self, row: Array) -> JsonDict:
        values = row.tolist()
        info = dict(zip(self._leading_numbers, values))  # noqa: B905 (a keyword would slow every step)
        for name, column in self._other_numbers:
            info[name] = values[column]
        for name, columns in self._rows:
            info[name] = row[columns]
        for name in self._tables:
            info[name] = self._record.take(row, name)
        return info


class UnknownKeywordError(ScenarioError, TypeError):
    """A keyword that is no field. It is a `TypeError` in Python's words, on which TorchRL tries without."""


def load_with_keywords(scenario: ScenarioSource, keywords: Mapping[str, object]) -> Scenario:
    """Load the scenario of an environment, with the keyword arguments that override its fields."""
    try:
        return load_scenario(scenario, keywords)
    except ScenarioError as error:
        unknown = [keyword for keyword in keywords if f": {keyword}: unknown key" in str(error)]
        if not unknown:
            raise
        remarks = ", ".join(f"unexpected keyword argument {keyword!r}" for keyword in unknown)
        raise UnknownKeywordError(f"{error} ({remarks})") from None


def horizon_under(simulator: Simulator, time_limit: int | None, overrides: Mapping[str, object]) -> float:
    """Return the steps after which a continuing problem is truncated, given a `max_episode_steps`.

    A longer limit replaces the scenario's horizon, unless the caller gave both. Gymnasium's -1 is no limit.
    """
    if simulator.horizon is None:
        return math.inf
    limit = math.inf if time_limit == -1 else time_limit or 0
    if limit > simulator.horizon and overrides.get("horizon") is not None:
        warnings.warn(
            f"max_episode_steps: has no effect, since episodes end at the horizon, {simulator.horizon:,}",
            stacklevel=2,
        )
        return simulator.horizon
    return max(limit, simulator.horizon)


def first_seed(env: gym.Env | gym.vector.VectorEnv) -> int:
    """Return the seed of a first reset that was given none: one that `np_random_seed` tells the user."""
    if env.np_random_seed is not None and env.np_random_seed >= 0:
        return env.np_random_seed
    return int(env.np_random.integers(2**63))  # the user has set a generator of their own


def plain_spec(spec: EnvSpec | None) -> EnvSpec | None:
    """Return a spec whose keyword arguments JSON can hold."""
    if spec is None:
        return None
    return dataclasses.replace(spec, kwargs={key: _plain(value) for key, value in spec.kwargs.items()})


def _plain(value: object) -> object:
    if isinstance(value, Scenario):
        return value.to_dict()
    if isinstance(value, os.PathLike):
        return os.path.abspath(os.path.expanduser(value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, enum.Enum):
        return value.value
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _time_limit_given_to_make() -> int | None:
    """Return the `max_episode_steps` of the `gymnasium.make` that is making this environment, if one is.

    Gymnasium keeps that argument for its `TimeLimit` wrapper, which can shorten an episode but not lengthen
    it. So it is read from the call itself.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not gym.make.__code__:
        frame = frame.f_back
    if frame is None:
        return None
    given = frame.f_locals.get("max_episode_steps")
    return getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None) if given is None else given


class _FirstMask:
    """`action_masks` of a single environment. Only problems that have masks get the attribute."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def __call__(self) -> Array:
        return self._simulator.action_masks()[0]  # type: ignore[attr-defined]
