"""The single Gymnasium environment of every problem."""

from typing import Any

import gymnasium as gym

from flexenv.core.errors import InputError
from flexenv.core.jit import Array
from flexenv.core.layout import Layout
from flexenv.core.problem import PROBLEMS
from flexenv.core.rendering import METADATA, check_render_mode, render
from flexenv.core.streams import check_seed
from flexenv.io.loading import ScenarioSource, load_scenario


class InfoMaker:
    """Turns one lane's record into an `info` of floats and arrays."""

    def __init__(self, record: Layout) -> None:
        self._record = record
        self._numbers = [(name, record.start(name)) for name, shape in record.shapes.items() if not shape]
        self._rows = [(name, record.slices[name]) for name, shape in record.shapes.items() if len(shape) == 1]
        self._tables = [name for name, shape in record.shapes.items() if len(shape) > 1]
        self._leading = [name for k, (name, column) in enumerate(self._numbers) if column == k]
        del self._numbers[: len(self._leading)]

    def __call__(self, row: Array) -> dict[str, Any]:
        values = row.tolist()
        info = dict(zip(self._leading, values))  # noqa: B905 (a keyword would slow every step)
        for name, column in self._numbers:
            info[name] = values[column]
        for name, columns in self._rows:
            info[name] = row[columns]
        for name in self._tables:
            info[name] = self._record.take(row, name)
        return info


class Env(gym.Env[Array, Any]):
    """One lane of a scenario, as `gymnasium.make` returns it. Other keyword arguments override its fields.

    It can be pickled or deep-copied at any step. A copy meets the same future as the original until its
    `reseed` is called.

    Attributes:
        scenario: The validated scenario.
        view: Reads observations and writes actions in real units.
    """

    metadata = METADATA

    def __init__(self, scenario: ScenarioSource, render_mode: str | None = None, **overrides: Any) -> None:
        self.scenario = load_scenario(scenario, **overrides)
        self.render_mode = check_render_mode(render_mode)
        self._simulator = PROBLEMS[self.scenario.problem].simulator(self.scenario, 1)
        self.view = self._simulator.view
        self.observation_space, self.action_space = self.view.observation_space, self.view.action_space
        self._make_info = InfoMaker(self._simulator.record)
        self._steps = 0
        self._started = self._running = False
        if hasattr(self._simulator, "action_masks"):
            self.action_masks = _FirstMask(self._simulator)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options:
            raise InputError(f"options: this environment takes none, not {', '.join(map(repr, options))}")
        super().reset(seed=None if seed is None else check_seed(seed))
        if seed is None and not self._started:
            seed = int(self.np_random.integers(2**63))
        self._simulator.seed(seed)
        self._steps = 0
        self._started = self._running = True
        return self._simulator.reset()[0], {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running; call reset() first")
        observations, rewards, ended, records = self._simulator.step(action, None, False)
        self._steps += 1
        terminated, horizon = ended.item(), self._simulator.horizon
        self._running = not terminated
        truncated = horizon is not None and self._steps >= horizon
        return observations[0], rewards.item(), terminated, truncated, self._make_info(records[0])

    def reseed(self, seed: int) -> None:
        """Keep the state but draw a new future, so that a search on a copy cannot see the real one."""
        self._simulator.reseed(seed)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if not self._started:
            raise gym.error.ResetNeeded("there is nothing to render; call reset() first")
        return render(self.view, self._simulator.observe()[0], self.render_mode)


class _FirstMask:
    """`action_masks` of a single environment. Only problems that have masks get the attribute."""

    def __init__(self, simulator: Any) -> None:
        self._simulator = simulator

    def __call__(self) -> Array:
        return self._simulator.action_masks()[0]
