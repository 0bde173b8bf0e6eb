"""Call any kind of policy in one way: a function, a torch module, or an object with `predict`."""

import contextlib
import inspect
import math
import random
import sys
from collections.abc import Callable, Iterator

import numpy as np
from gymnasium import spaces

from flexenv.core.errors import InputError, NotApplicableError
from flexenv.core.simulator import Simulator
from flexenv.core.types import Array, PolicyLike, PolicyState, Space
from flexenv.evaluation.policy_memory import Memory

_OWN_PACKAGES = ("flexenv_baselines", "flexenv_agents", "flexenv_cli")
_SB3_PACKAGES = ("stable_baselines3", "sb3_contrib")


def unbound(policy: PolicyLike) -> PolicyLike:
    """Return the model if given its `predict` method, and any other policy as it is."""
    is_predict = inspect.ismethod(policy) and policy.__name__ == "predict"
    return policy.__self__ if is_predict else policy


def is_ours(policy: PolicyLike) -> bool:
    """Whether a policy's class is one of the shipped ones, and no user's subclass."""
    return type(policy).__module__.partition(".")[0] in _OWN_PACKAGES


def is_trusted_with_batches(policy: PolicyLike) -> bool:
    """Whether a policy is known to treat each row of a batch as a lane of its own."""
    declared = getattr(policy, "batched", None)
    if isinstance(declared, bool):
        return declared
    return is_ours(policy) or type(policy).__module__.partition(".")[0] in _SB3_PACKAGES


class Adapter:
    """A policy that is called as `adapter(observation, state, starts, masks)`, whatever its own form.

    It gives a Stable-Baselines3 model the observations of its `VecNormalize`, a torch module tensors, and
    undoes `flexenv.wrappers.DiscreteActions`.

    Attributes:
        wants_masks: Whether the policy takes action masks, and the problem has them.
    """

    def __init__(self, policy: PolicyLike, simulator: Simulator) -> None:
        self._policy = policy = unbound(policy)
        check_policy(policy, simulator)
        self._has_predict = hasattr(policy, "predict")
        self._call: Callable[..., object] = policy.predict if self._has_predict else policy
        is_module = not self._has_predict and _is_torch_module(policy)
        self._keywords = _optional_arguments(policy.forward if is_module else self._call, self._has_predict)
        if is_module:
            self._call = _TorchModuleCall(policy)
        if not hasattr(simulator, "action_masks"):
            self._keywords.discard("action_masks")
        self.wants_masks = "action_masks" in self._keywords
        self._normalise = _normaliser_of(policy)
        self._flattened_sizes = _flattened_sizes(policy, simulator.view.action_space)

    def __call__(
        self, observation: Array, state: PolicyState, starts: Array, masks: Array | None
    ) -> tuple[Array, PolicyState]:
        """Return the policy's action or actions, unchecked, and its state for the next step."""
        if self._normalise is not None:
            observation = self._normalise(observation)
        offered = {"state": state, "episode_start": starts, "deterministic": True, "action_masks": masks}
        answer = self._call(observation, **{key: offered[key] for key in self._keywords})
        if not self._has_predict:
            action = answer
            state = None
        elif isinstance(answer, tuple) and len(answer) == 2:
            action, state = answer
        else:
            raise InputError("predict: must return a pair of the action and the policy's state")
        if not isinstance(action, np.ndarray):
            action = _as_array(action)
        if self._flattened_sizes is not None:
            action = np.stack(np.unravel_index(action, self._flattened_sizes), axis=-1)
        return action, state

    def begin_episode(self) -> None:
        """Call the policy's `reset()`, if it has one that needs no arguments."""
        reset = getattr(self._policy, "reset", None)
        if callable(reset):
            try:
                inspect.signature(reset).bind()
            except (TypeError, ValueError):
                return
            reset()


class OneLane:
    """Asks a policy about one lane, as a plain loop over a single environment does.

    A policy that takes only batches gets batches of one. The first call finds out which kind it is.

    Args:
        memory: Restored if the first try fails, in case that left the policy half changed.
    """

    def __init__(self, adapter: Adapter, action_space: Space, memory: Memory | None = None) -> None:
        self._adapter = adapter
        self._shape = tuple(action_space.shape or ())
        self._memory = memory
        self._needs_batch: bool | None = None

    def __call__(
        self, observation: Array, state: PolicyState, starts: Array, mask: Array | None
    ) -> tuple[Array, PolicyState]:
        """Return the action for one observation, and the policy's state. `starts` has one entry."""
        if self._needs_batch is not None:
            return self._ask(observation, state, starts, mask, self._needs_batch)
        try:
            answer = self._ask(observation.copy(), state, starts, mask, False)
            self._needs_batch = False
        except Exception as error:
            if self._memory is not None:
                self._memory.restore()
                self._adapter.begin_episode()
            try:
                answer = self._ask(observation, state, starts, mask, True)
            except Exception:
                raise error from error.__cause__
            self._needs_batch = True
        return answer

    def _ask(
        self, observation: Array, state: PolicyState, starts: Array, mask: Array | None, as_batch: bool
    ) -> tuple[Array, PolicyState]:
        if as_batch:
            observation = observation[None]
            mask = None if mask is None else mask[None]
        action, state = self._adapter(observation, state, starts, mask)
        if as_batch and action.shape == (1, *self._shape):
            action = action[0, ...]
        if action.shape != self._shape:
            raise InputError(f"action: must have shape {self._shape}, not {action.shape}")
        return action, state


class Actor:
    """A policy bound to a simulator's lanes, with the policy's own state from step to step.

    With several lanes the policy gets batches, unchecked. `rollout.roll_out` takes any policy.
    """

    def __init__(self, policy: PolicyLike, simulator: Simulator) -> None:
        self._adapter = Adapter(policy, simulator)
        self._simulator = simulator
        self._state: PolicyState = None
        self._one_lane: OneLane | None = None
        if simulator.lanes == 1 and not is_trusted_with_batches(unbound(policy)):
            self._one_lane = OneLane(self._adapter, simulator.view.action_space, Memory(policy))

    def begin_episode(self) -> None:
        """Forget the last episode. All lanes begin theirs together."""
        self._state = None
        self._adapter.begin_episode()

    def __call__(self, observations: Array, starts: Array) -> Array:
        """Return an action for each lane. `starts` marks the lanes whose episode has just begun."""
        masks = self._masks()
        if self._one_lane is None:
            actions, self._state = self._adapter(observations, self._state, starts, masks)
            return actions
        mask = None if masks is None else masks[0]
        action, self._state = self._one_lane(observations[0], self._state, starts, mask)
        return action[None]

    def note_running(self, active: Array) -> None:
        """Hear which lanes' episodes are still running."""

    def end_run(self) -> None:
        """Hear that the last step has been played."""

    def _masks(self) -> Array | None:
        return self._simulator.action_masks() if self._adapter.wants_masks else None  # type: ignore[attr-defined]


def check_policy(policy: PolicyLike, simulator: Simulator) -> None:
    """Refuse something that is no policy, or one that was made for spaces of another shape."""
    if not hasattr(policy, "predict") and not callable(policy):
        raise InputError(f"must have a predict method or be a function, not {policy!r:.60}")
    view = simulator.view
    if hasattr(policy, "check_scenario"):
        policy.check_scenario(view.scenario)
    needed: dict[str, Space] = {"observation": view.observation_space}
    if _flattened_sizes(policy, view.action_space) is None:
        needed["action"] = view.action_space
    for kind, space in needed.items():
        own = getattr(getattr(policy, f"{kind}_space", None), "shape", space.shape)
        if own != space.shape:
            raise NotApplicableError(
                f"was made for {kind}s of shape {own}, but those of {view.scenario.name} have {space.shape}"
            )


def missing_wrapper(policy: PolicyLike, simulator: Simulator) -> str | None:
    """Return a warning if a Stable-Baselines3 model shows that it was trained behind a wrapper."""
    if not hasattr(policy, "get_vec_normalize_env") or _normaliser_of(policy) is not None:
        return None
    view = simulator.view
    ours = view.observation_space
    last = getattr(policy, "_last_obs", None)  # which a saved model keeps
    saw_others = isinstance(last, np.ndarray) and bool((last < ours.low - 1e-6).any())
    if saw_others or not policy.observation_space.is_bounded():
        return (
            "was trained on normalised observations, but is scored on raw ones; load it with "
            "env=VecNormalize.load(...), or pass a function that normalises them"
        )
    if isinstance(view.action_space, spaces.Box) and policy.action_space != view.action_space:
        return "was trained with rescaled actions, but is scored without; pass a function that rescales them"
    return None


@contextlib.contextmanager
def seeded(policy: PolicyLike, seed: int) -> Iterator[None]:
    """Fix a policy's randomness: call its `seed`, and seed the global generators for the duration.

    torch also keeps to one thread, so that its sums do not depend on the number of cores.
    """
    seed %= 2**32
    torch = sys.modules.get("torch")
    with contextlib.ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed)
        if torch is not None:
            undo.callback(torch.set_rng_state, torch.get_rng_state())
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.default_generator.manual_seed(seed)
            torch.set_num_threads(1)
        if callable(getattr(policy, "seed", None)):
            policy.seed(seed)
        yield


class _TorchModuleCall:
    """Calls a module in evaluation mode and without gradients, on tensors like its own weights."""

    def __init__(self, module: PolicyLike) -> None:
        self._module = module
        self._takes_tensors = True

    def __call__(self, observation: Array, **keywords: Array) -> object:
        import torch

        training = [part for part in self._module.modules() if part.training]
        for part in training:
            part.training = False
        try:
            with torch.no_grad():
                return self._forward(observation, keywords)
        finally:
            for part in training:
                part.training = True

    def _forward(self, observation: Array, keywords: dict[str, Array]) -> object:
        import torch

        if self._takes_tensors:
            like = next((p for p in self._module.parameters() if p.is_floating_point()), torch.empty(0))
            tensors = {key: torch.as_tensor(value, device=like.device) for key, value in keywords.items()}
            try:
                return self._module(
                    torch.tensor(observation, dtype=like.dtype, device=like.device), **tensors
                )
            except TypeError:  # it converts arrays by itself
                self._takes_tensors = False
        return self._module(observation, **keywords)


def _is_torch_module(policy: PolicyLike) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(policy, torch.nn.Module)


def _as_array(action: object) -> Array:
    if hasattr(action, "detach"):  # a torch tensor
        action = action.detach().cpu()
    try:
        return np.asarray(action)
    except (TypeError, ValueError):
        raise InputError(f"action: must be an array of numbers, not {action!r:.60}") from None


def _normaliser_of(policy: PolicyLike) -> Callable[[Array], Array] | None:
    """Return what a Stable-Baselines3 model's `VecNormalize` does to observations, if anything."""
    wrapper = policy.get_vec_normalize_env() if hasattr(policy, "get_vec_normalize_env") else None
    return wrapper.normalize_obs if wrapper is not None and wrapper.norm_obs else None


def _flattened_sizes(policy: PolicyLike, action_space: Space) -> tuple[int, ...] | None:
    """Return the choices in each entry of the action, if the policy gives one number for them all."""
    own = getattr(policy, "action_space", None)
    if isinstance(own, spaces.Discrete) and isinstance(action_space, spaces.MultiDiscrete):
        sizes = tuple(action_space.nvec.tolist())
        return sizes if own.n == math.prod(sizes) else None
    return None


def _optional_arguments(call: Callable[..., object], is_predict: bool) -> set[str]:
    """Return the optional arguments of Stable-Baselines3's `predict` that `call` takes."""
    try:
        parameters = dict(inspect.signature(call).parameters)
    except (TypeError, ValueError):
        parameters = {}
    usual = {"state", "episode_start", "deterministic"} if is_predict else set()
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        usual &= parameters.keys()
    return usual | ({"action_masks"} & parameters.keys())
