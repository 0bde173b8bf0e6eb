"""Open a model that Stable-Baselines3 saved, with its `VecNormalize` statistics, and run none of its code.

`PPO.load` would unpickle the file. Here the policy is rebuilt from a table of known classes instead.
"""

import base64
import contextlib
import io
import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import ArrayLike
from sb3_contrib import QRDQN, TQC, MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.policies import BasePolicy

from flexenv import InputError, NotApplicableError, Scenario, make_view
from flexenv.core.types import Array, JsonDict, PolicyState, Space
from flexenv.wrappers import flat_space
from flexenv_agents.learners.interface import check_layers
from flexenv_agents.storage.inert_pickles import Inert, array_of, attributes_of, read_inert

_MAX_BYTES = 2**29
_POLICIES = {
    f"{policy.__module__}.{policy.__name__}": policy
    for algorithm in (PPO, SAC, TD3, DQN, MaskablePPO, RecurrentPPO, QRDQN, TQC)  # PPO's serves A2C and TRPO
    for name, policy in algorithm.policy_aliases.items()
    if name.startswith("Mlp")
}
_ACTIVATIONS = {
    f"torch.nn.modules.activation.{name}": getattr(torch.nn, name)
    for name in ("ReLU", "Tanh", "ELU", "GELU", "LeakyReLU", "SiLU", "Sigmoid", "Mish", "Softplus", "SELU")
}
_ONLY_FOR_TRAINING = ("optimizer_class", "optimizer_kwargs")
_OWN_LOADER = "load it in a module of your own, and pass that as module:name"


class Statistics(NamedTuple):
    """What a `VecNormalize` does to observations."""

    mean: Array
    variance: Array
    epsilon: float
    clip: float

    def normalise(self, observations: Array) -> Array:
        scaled = (observations - self.mean) / np.sqrt(self.variance + self.epsilon)
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)


class Sb3Model:
    """A loaded policy with Stable-Baselines3's `predict`."""

    def __init__(self, policy: BasePolicy, statistics: Statistics | None) -> None:
        self.observation_space = policy.observation_space
        self.action_space = policy.action_space
        self._policy = policy
        self._statistics = statistics

    def predict(
        self,
        observation: ArrayLike,
        state: PolicyState = None,
        episode_start: Array | None = None,
        deterministic: bool = True,
        action_masks: Array | None = None,
    ) -> tuple[Array, PolicyState]:
        shown = np.asarray(observation, np.float32)
        if self._statistics is not None:
            shown = self._statistics.normalise(shown)
        is_maskable = isinstance(self._policy, MaskablePPO.policy_aliases["MlpPolicy"])
        masks = {"action_masks": action_masks} if is_maskable else {}
        return self._policy.predict(shown, state, episode_start, deterministic, **masks)


def load_sb3_model(path: Path, scenario: Scenario, statistics_path: Path | None = None) -> Sb3Model:
    """Return the policy in a `.zip` file, for a scenario.

    Args:
        statistics_path: The file that its `VecNormalize` saved. By default it is looked for beside the model.
    """
    view = make_view(scenario)
    with _blaming(path, "a Stable-Baselines3 model"):
        data, weights = _read_zip(path)
        shape = attributes_of(_field(data, "observation_space"))["_shape"]
        if shape != view.observation_space.shape:
            raise NotApplicableError(
                f"{path}: was made for observations of shape {shape}, but those of {scenario.name} have "
                f"{view.observation_space.shape}"
            )
        action_space = _action_space(path, attributes_of(_field(data, "action_space")), view.action_space)
        policy = _build_policy(path, data, view.observation_space, action_space)
        policy.load_state_dict(weights)
        had_vec_normalize = data.get("_last_original_obs") is not None
        last = _field(data, "_last_obs")
        saw_normalised = last is not None and (array_of(last) < view.observation_space.low - 1e-6).any()
    if statistics_path is None and had_vec_normalize:
        statistics_path = statistics_beside(path)
    statistics = None if statistics_path is None else _read_statistics(statistics_path, shape)
    if statistics is None and saw_normalised:
        raise InputError(
            f"{path}: was trained on normalised observations, so it needs the file of VecNormalize.save; put "
            f"that beside it as {path.stem}.pkl, or name it, as in {path.name},vecnormalize.pkl"
        )
    return Sb3Model(policy, statistics)


@contextlib.contextmanager
def _blaming(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except Exception as error:  # a damaged file can fail in any way
        cause = str(error).partition("\n")[0][:100]
        raise InputError(f"{path}: is damaged, or is not {kind} ({cause})") from None


def _read_zip(path: Path) -> tuple[JsonDict, dict[str, torch.Tensor]]:
    with zipfile.ZipFile(path) as archive:
        if max(archive.getinfo(name).file_size for name in ("data", "policy.pth")) > _MAX_BYTES:
            raise InputError(f"{path}: is larger than the limit of {_MAX_BYTES // 2**20} MiB")
        weights = torch.load(io.BytesIO(archive.read("policy.pth")), "cpu", weights_only=True)
        return json.loads(archive.read("data")), weights


def _field(data: JsonDict, key: str) -> object:
    """Return a field of the model, which is stored as JSON if it can be, and else as a pickle."""
    value = data.get(key)
    if isinstance(value, dict) and ":serialized:" in value:
        return read_inert(base64.b64decode(value[":serialized:"]))
    return value


def _action_space(path: Path, saved: dict[str, object], ours: Space) -> Space:
    """Return the model's action space, if it is the scenario's or numbers the scenario's actions."""
    if isinstance(ours, spaces.Box):
        if "low" in saved and all(
            np.array_equal(array_of(saved[end]), getattr(ours, end)) for end in ("low", "high")
        ):
            return ours
    elif "n" in saved and array_of(saved["n"]) == flat_space(ours).n:
        return flat_space(ours)
    elif "nvec" in saved and np.array_equal(array_of(saved["nvec"]), getattr(ours, "nvec", ())):
        return ours
    raise NotApplicableError(f"{path}: was made for other actions than this scenario's, {ours}")


def _build_policy(path: Path, data: JsonDict, observation_space: Space, action_space: Space) -> BasePolicy:
    kind = _POLICIES.get(getattr(_field(data, "policy_class"), "name", ""))
    if kind is None:
        raise InputError(f"{path}: its policy is none of the library's own MLP policies; {_OWN_LOADER}")
    saved = _field(data, "policy_kwargs") or {}
    assert isinstance(saved, dict)
    arguments = {key: value for key, value in saved.items() if key not in _ONLY_FOR_TRAINING}
    for key, value in arguments.items():
        if key == "activation_fn" and getattr(value, "name", "") in _ACTIVATIONS:
            arguments[key] = _ACTIVATIONS[value.name]
        elif isinstance(value, type | Inert):
            raise InputError(f"{path}: policy_kwargs: {key} needs the model's own code; {_OWN_LOADER}")
    if data.get("use_sde"):
        arguments["use_sde"] = True
    check_layers(*map(int, re.findall(r"\d+", str(arguments.get("net_arch")))))
    with torch.random.fork_rng(devices=[]):  # building a policy draws its first weights
        return kind(observation_space, action_space, float, **arguments)


def statistics_beside(model: Path) -> Path | None:
    """Look where `VecNormalize.save` is usually pointed: by hand, by a `CheckpointCallback` or by RL Zoo."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", model.stem)
    names = [
        f"{model.stem}{ending}.pkl" for ending in ("", "_vecnormalize", "_vec_normalize", "/vecnormalize")
    ]
    for name in [*names, f"{checkpoint}.pkl"]:
        if (model.parent / name).is_file():
            return model.parent / name
    others = sorted(path for path in model.parent.glob("*.pkl") if re.search("norm|stats", path.name.lower()))
    if len(others) > 1:
        raise InputError(
            f"{model}: has several statistics beside it; name one, as in {model.name},{others[0].name}"
        )
    if others:
        warnings.warn(f"{model}: is scored with the statistics in {others[0].name}", stacklevel=1)
    return others[0] if others else None


def _read_statistics(path: Path, shape: object) -> Statistics | None:
    """Return None if the wrapper left observations alone."""
    with _blaming(path, "a file of VecNormalize.save"), path.open("rb") as file:
        wrapper = attributes_of(read_inert(file.read(_MAX_BYTES)))
        if not wrapper["norm_obs"]:
            return None
        moments = attributes_of(wrapper["obs_rms"])
        statistics = Statistics(
            mean=array_of(moments["mean"]),
            variance=array_of(moments["var"]),
            epsilon=float(array_of(wrapper["epsilon"])),
            clip=float(array_of(wrapper["clip_obs"])),
        )
    if statistics.mean.shape != shape or statistics.variance.shape != shape:
        raise InputError(f"{path}: is for observations of shape {statistics.mean.shape}, not {shape}")
    return statistics
