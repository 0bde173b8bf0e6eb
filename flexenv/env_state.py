"""What `get_state` returns, and the part of `get_state` and `set_state` that both environments share."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flexenv.core.errors import InputError
from flexenv.core.scenario import Scenario
from flexenv.core.simulator import Simulator
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array

Seeds = int | Sequence[int] | Array


@dataclass(frozen=True, eq=False, repr=False)
class EnvState:
    """A copy of some lanes at one moment. It can be pickled, and set any number of times.

    Index it as an array of lanes: `state[3]` is one lane's, and `state[[0, 0, 1, 1]]` has two lanes twice.

    Attributes:
        scenario: The one whose environments it can be set on.

    >>> import gymnasium as gym
    >>> envs = gym.make_vec("flexenv/two-plant-v0", num_envs=8)
    >>> observations, infos = envs.reset(seed=0)
    >>> state = envs.unwrapped.get_state()
    >>> len(state), len(state[3])
    (8, 1)
    """

    scenario: Scenario
    _arrays: tuple[Array, ...]  # the simulator's, its random streams included
    _steps: Array  # in each lane's episode so far
    _terminated: Array

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, lanes: ArrayLike | slice) -> "EnvState":
        rows = np.arange(len(self))[lanes].ravel()  # type: ignore[index]
        arrays = tuple(array[rows] for array in self._arrays)
        return EnvState(self.scenario, arrays, self._steps[rows], self._terminated[rows])

    def __repr__(self) -> str:
        return f"<EnvState of {self.scenario.name}, {len(self):,} lane{'s' * (len(self) != 1)}>"


def capture(simulator: Simulator, steps: ArrayLike, terminated: ArrayLike) -> EnvState:
    """Copy a simulator's lanes, with what its environment knows of their episodes."""
    arrays = tuple(array.copy() for array in simulator.lane_arrays())
    return EnvState(
        simulator.view.scenario, arrays, np.array(steps, np.int64), np.array(terminated, np.bool_)
    )


def restore(simulator: Simulator, state: EnvState, seed: Seeds | None, replay: bool) -> tuple[Array, Array]:
    """Put a state into a simulator. Bad arguments raise before anything changes.

    Returns:
        For each lane, the steps of its episode so far, and whether that has terminated.
    """
    targets = simulator.lane_arrays()
    _check_fit(state, simulator, targets)
    if seed is not None and replay:
        raise InputError("give seed for new futures, or replay=True for the state's own, but not both")
    future_seed = None if seed is None else _future_seed(seed, simulator.lanes)
    if seed is None and not replay and len(state) < simulator.lanes:
        warnings.warn(
            "set_state: every lane will meet the very future of the lane that the state came from; pass "
            "seed=... to draw new futures, or replay=True if that is meant",
            stacklevel=3,
        )
    if seed is not None and simulator.hidden_state:
        warnings.warn(
            f"set_state: the new futures start from the true {simulator.hidden_state}, which no policy sees",
            stacklevel=3,
        )
    for target, array in zip(targets, state._arrays, strict=True):
        target[...] = array
    if future_seed is not None:
        simulator.reseed(future_seed)
    shape = (simulator.lanes,)
    return np.broadcast_to(state._steps, shape).copy(), np.broadcast_to(state._terminated, shape).copy()


def _check_fit(state: EnvState, simulator: Simulator, targets: Sequence[Array]) -> None:
    if not isinstance(state, EnvState):
        raise InputError(f"state: must be what get_state returned, not {type(state).__name__}")
    scenario = simulator.view.scenario
    if state.scenario != scenario:
        theirs = state.scenario.model_dump()
        ours = scenario.model_dump()
        field = next(key for key in ("problem", *ours) if key != "name" and ours[key] != theirs.get(key))
        raise InputError(
            f"state: is of {state.scenario.name}, whose `{field}` differs from that of this {scenario.name}"
        )
    if len(state) not in (1, simulator.lanes):
        raise InputError(
            f"state: has {len(state):,} lanes, but this environment has {simulator.lanes:,}; "
            "choose lanes by indexing it, as in state[0]"
        )
    if [(a.shape[1:], a.dtype) for a in state._arrays] != [(a.shape[1:], a.dtype) for a in targets]:
        raise InputError("state: was made by another version of flexenv")


def _future_seed(seed: Seeds, lanes: int) -> int | list[int]:
    """Keep new futures apart from the episodes of `reset`, one of which may be the real future."""
    if not isinstance(seed, Sequence | np.ndarray) or isinstance(seed, str):
        return derive_seed(seed, "future")
    if len(seed) != lanes:
        raise InputError(f"seed: a list needs {lanes} seeds, one a lane, not {len(seed)}")
    return [derive_seed(each, "future") for each in seed]
