"""Call any kind of policy on a batch of lanes."""

import contextlib
import inspect
import random
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from flexenv.core.errors import InputError, NotApplicableError
from flexenv.core.jit import Array
from flexenv.core.simulator import Simulator

_PROBED_LANES = 8


class Actor:
    """A policy bound to a simulator's lanes, with the policy's own state from step to step.

    The policy is anything with Stable-Baselines3's `predict`, or a function from observation to action.
    It gets whole batches if it handles them, and otherwise one lane at a time.
    """

    def __init__(self, policy: Any, simulator: Simulator) -> None:
        check_policy(policy, simulator)
        self._is_function = not hasattr(policy, "predict")
        self._call: Callable[..., Any] = policy if self._is_function else policy.predict
        self._simulator = simulator
        self._shape = tuple(simulator.view.action_space.shape or ())
        self._keywords = _keywords(self._call, self._is_function)
        if not hasattr(simulator, "action_masks"):
            self._keywords.discard("action_masks")
        self._batched: bool | None = None
        self._state: Any = None
        self._lane_states: list[Any] = [None] * simulator.lanes

    def __call__(self, observations: Array, starts: Array) -> Any:
        """Return an action for each lane. `starts` marks the lanes whose episode has just begun."""
        masks = self._simulator.action_masks() if "action_masks" in self._keywords else None  # type: ignore[attr-defined]
        if self._batched is None:
            return self._first_call(observations, starts, masks)
        if self._batched:
            actions, self._state = self._predict(observations, self._state, starts, masks)
            return actions
        return self._lane_by_lane(observations, starts, masks, len(observations))

    def _first_call(self, observations: Array, starts: Array, masks: Array | None) -> Any:
        """Find out whether the policy handles batches."""
        failure = None
        try:
            actions, self._state = self._predict(observations.copy(), None, starts, masks)
            self._batched = np.shape(actions) == (len(observations), *self._shape)
        except Exception as error:
            self._batched, failure = False, error
        if self._batched and self._is_function:
            # A function written for one lane can accept a batch and still mix the lanes up.
            with contextlib.suppress(Exception):
                alone = self._lane_by_lane(observations, starts, masks, min(len(starts), _PROBED_LANES))
                self._batched = np.allclose(alone, np.asarray(actions)[: len(alone)], atol=1e-4)
        if self._batched:
            return actions
        try:
            return self._lane_by_lane(observations, starts, masks, len(observations))
        except Exception as error:
            raise error from failure

    def _lane_by_lane(self, observations: Array, starts: Array, masks: Array | None, lanes: int) -> Array:
        actions = []
        for lane in range(lanes):
            mask = None if masks is None else masks[lane]
            action, self._lane_states[lane] = self._predict(
                observations[lane], self._lane_states[lane], starts[lane : lane + 1], mask
            )
            if np.shape(action) != self._shape:
                raise InputError(f"action: must have shape {self._shape}, not {np.shape(action)}")
            actions.append(np.array(action))
        return np.array(actions)

    def _predict(self, observation: Array, state: Any, starts: Array, masks: Array | None) -> tuple[Any, Any]:
        offered = {"state": state, "episode_start": starts, "deterministic": True, "action_masks": masks}
        result = self._call(observation, **{key: offered[key] for key in self._keywords})
        if self._is_function:
            return result, None
        if not isinstance(result, tuple) or len(result) != 2:
            raise InputError("predict: must return a pair of the action and the policy's state")
        return result


def _keywords(call: Callable[..., Any], is_function: bool) -> set[str]:
    """Return the optional arguments that `call` takes."""
    try:
        parameters = dict(inspect.signature(call).parameters)
    except (TypeError, ValueError):
        parameters = {}
    usual = set() if is_function else {"state", "episode_start", "deterministic"}
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        usual &= parameters.keys()
    return usual | ({"action_masks"} & parameters.keys())


def check_policy(policy: Any, simulator: Simulator) -> None:
    """Refuse something that is no policy, or one that was made for spaces of another shape."""
    if not hasattr(policy, "predict") and not callable(policy):
        raise InputError(f"must have a predict method or be a function, not {policy!r:.60}")
    view = simulator.view
    if hasattr(policy, "check_scenario"):
        policy.check_scenario(view.scenario)
    for kind, space in (("observation", view.observation_space), ("action", view.action_space)):
        own = getattr(getattr(policy, f"{kind}_space", None), "shape", space.shape)
        if own != space.shape:
            raise NotApplicableError(
                f"was made for {kind}s of shape {own}, but those of {view.scenario.name} have {space.shape}"
            )


@contextlib.contextmanager
def seeded(policy: Any, seed: int) -> Iterator[None]:
    """Fix a policy's randomness: call its `seed`, and seed the global generators for the duration."""
    seed %= 2**32
    torch = sys.modules.get("torch")
    saved = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()
    random.seed(seed)
    np.random.seed(seed)
    if torch:
        torch.default_generator.manual_seed(seed)
    if callable(getattr(policy, "seed", None)):
        policy.seed(seed)
    try:
        yield
    finally:
        random.setstate(saved[0])
        np.random.set_state(saved[1])
        if torch:
            torch.set_rng_state(saved[2])
