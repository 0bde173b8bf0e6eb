"""Record a policy's episodes as a Minari dataset, for offline learning. It needs the extra `minari`."""

import contextlib
import importlib.util
import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import gymnasium as gym
import numpy as np

from flexenv.core.errors import InputError, check_whole
from flexenv.core.problem import PROBLEMS
from flexenv.core.scenario import Scenario
from flexenv.core.streams import check_seed, derive_seed
from flexenv.core.types import Array, JsonDict, PolicyLike, Progress
from flexenv.evaluation.policy_adapter import Actor, check_policy, is_trusted_with_batches, seeded, unbound
from flexenv.io.loading import ScenarioSource, load_scenario

if TYPE_CHECKING:
    import minari

__all__ = ["write_minari"]

_ROOT_VARIABLE = "MINARI_DATASETS_PATH"
_ID = re.compile(r"(?:[\w-]{2,}(?:/[\w-]+)*/)?[\w-]+-v\d+", re.ASCII)
_NUMBERS_AT_ONCE = 2**23  # in the episodes that are held before they are written
_MAX_LANES = 256


def write_minari(
    scenario: ScenarioSource,
    policy: PolicyLike,
    dataset_id: str,
    *,
    episodes: int = 100,
    seed: int = 0,
    folder: str | os.PathLike[str] | None = None,
    policy_name: str | None = None,
    progress: Progress | None = None,
) -> "minari.MinariDataset":
    """Play whole episodes, and write them as a dataset on this machine. Nothing is uploaded.

    Each episode keeps its seed, with which `reset` and its actions replay it. Its `infos` have the step's
    record, and `action_mask` if the scenario has masks.

    Args:
        scenario: Anything that `flexenv.load_scenario` takes. Its `horizon` sets the length of an episode.
        policy: Any kind that `flexenv.evaluate` takes.
        dataset_id: Minari's name for it, such as "flexenv/two-plant/tuned-v0". It must be new.
        episodes: Their number.
        seed: Fixes them all, and the draws of a policy that draws random numbers.
        folder: The root of the datasets. The default is Minari's own: `MINARI_DATASETS_PATH`, or else
            `~/.minari/datasets`.
        policy_name: What the dataset calls the policy.
        progress: Called now and then with a description and the fraction that is done.

    Returns:
        The dataset, as `minari.load_dataset` gives it.

    >>> import flexenv_baselines
    >>> rule = flexenv_baselines.make_policy("base-stock", "lost-sales")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_minari("lost-sales", rule, "lost-sales/rule-v0", episodes=2, folder=folder).total_episodes
    2
    """
    loaded = load_scenario(scenario)
    check_whole("episodes", episodes, 1, 10**7)
    check_seed(seed)
    destination = dataset_folder(dataset_id, folder)
    policy = unbound(policy)
    check_policy(policy, PROBLEMS[loaded.problem].simulator(loaded, 1))
    import minari

    seeds = [derive_seed(seed, f"episode {index}") % 2**63 for index in range(episodes)]
    root = destination.parents[dataset_id.count("/")]
    root.mkdir(parents=True, exist_ok=True)
    # It is made aside and moved into place, so that a run that is stopped leaves no half of a dataset.
    with tempfile.TemporaryDirectory(prefix=".flexenv-", dir=root) as aside:
        with _minari_root(Path(aside)), seeded(policy, derive_seed(seed, "policy")):
            dataset = _empty_dataset(loaded, dataset_id, policy_name or type(policy).__name__)
            for batch in _batches(loaded, policy, seeds):
                dataset.update_dataset_from_buffer(batch)
                if progress is not None:
                    progress("playing episodes", dataset.total_episodes / episodes)
        with _minari_root(root):
            namespace = dataset_id.rpartition("/")[0]
            if namespace and namespace not in minari.namespace.list_local_namespaces():
                minari.namespace.create_namespace(namespace)
        Path(aside, dataset_id).rename(destination)
    return minari.MinariDataset(destination / "data")


def dataset_folder(dataset_id: str, root: str | os.PathLike[str] | None) -> Path:
    """Return where a new dataset goes, or raise if it cannot be written."""
    if not all(importlib.util.find_spec(module) for module in ("minari", "h5py")):
        raise InputError("a dataset needs Minari; in flexenv's folder, run: pip install '.[minari]'")
    if not isinstance(dataset_id, str) or not _ID.fullmatch(dataset_id):
        raise InputError(
            f"dataset id {dataset_id!r}: must be letters, digits, - and _, with / after each namespace and "
            "a version at the end, such as flexenv/two-plant/tuned-v0"
        )
    default = os.environ.get(_ROOT_VARIABLE, "~/.minari/datasets")
    folder = Path(default if root is None else root).expanduser().absolute()
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder}: is a file, not a folder")
    if os.path.lexists(folder / dataset_id):
        raise InputError(
            f"{folder / dataset_id}: already exists; choose another id, such as its next version"
        )
    return folder / dataset_id


@contextlib.contextmanager
def _minari_root(folder: Path) -> Iterator[None]:
    """Minari takes its root from the environment alone."""
    before = os.environ.get(_ROOT_VARIABLE)
    os.environ[_ROOT_VARIABLE] = str(folder)
    try:
        yield
    finally:
        del os.environ[_ROOT_VARIABLE]
        if before is not None:
            os.environ[_ROOT_VARIABLE] = before


def _empty_dataset(scenario: Scenario, dataset_id: str, policy_name: str) -> "minari.MinariDataset":
    """The environment's spec holds the whole scenario, so `recover_environment` needs no file."""
    import minari

    env = gym.make(PROBLEMS[scenario.problem].env_id, scenario=scenario)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`.*` is set to None")  # of an author and a link to code
        return minari.create_dataset_from_buffers(
            dataset_id,
            [],
            env=env,
            eval_env=env,
            algorithm_name=policy_name,
            description=f"Episodes of {policy_name} on flexenv's scenario {scenario.name}.",
            data_format="hdf5",
        )


def _batches(
    scenario: Scenario, policy: PolicyLike, seeds: Sequence[int]
) -> Iterator[list["minari.data_collector.EpisodeBuffer"]]:
    """Yield the episodes, as many at a time as fit in memory."""
    from minari.data_collector import EpisodeBuffer

    problem = PROBLEMS[scenario.problem]
    simulator = problem.simulator(scenario, 1)
    length = simulator.horizon or problem.schedule(scenario).episode_steps or 1
    size = length * (simulator.view.layout.size + simulator.record.size)
    count = min(max(_NUMBERS_AT_ONCE // size, 1), _MAX_LANES)
    lanes = count if is_trusted_with_batches(policy) else 1
    for first in range(0, len(seeds), count):
        batch = seeds[first : first + count]
        groups = [batch[start : start + lanes] for start in range(0, len(batch), lanes)]
        yield [EpisodeBuffer(**fields) for group in groups for fields in _play(scenario, policy, group)]


def _play(scenario: Scenario, policy: PolicyLike, seeds: Sequence[int]) -> Iterator[JsonDict]:
    """Play an episode for each seed, side by side, and yield each one's fields."""
    simulator = PROBLEMS[scenario.problem].simulator(scenario, len(seeds))
    simulator.seed(seeds)
    actor = Actor(policy, simulator)
    actor.begin_episode()
    space = simulator.view.action_space
    get_masks = getattr(simulator, "action_masks", None)
    # The first three have a row for the reset too.
    observations = [simulator.reset()]
    records = [np.zeros((len(seeds), simulator.record.size))]
    masks = [get_masks()] if get_masks else []
    actions: list[Array] = []
    rewards: list[Array] = []
    running = np.ones(len(seeds), np.bool_)
    lengths = np.zeros(len(seeds), np.int64)
    while running.any() and len(actions) != simulator.horizon:
        action = actor(observations[-1].copy(), np.full(len(seeds), not actions))
        observation, reward, ended, record = simulator.step(action, running)
        if isinstance(space, gym.spaces.Box):
            action = np.clip(action, space.low, space.high)  # as the environment does
        observations.append(observation)
        records.append(record)
        masks += [get_masks()] if get_masks else []
        actions.append(np.array(action, space.dtype))
        rewards.append(reward)
        lengths += running
        running = running & ~ended

    steps = {"actions": np.array(actions), "rewards": np.array(rewards)}
    all_observations = np.array(observations)
    all_records = np.array(records)
    all_masks = np.array(masks)
    for lane, (seed, length) in enumerate(zip(seeds, lengths, strict=True)):
        is_last = np.arange(length) == length - 1
        infos = simulator.record.split(all_records[: length + 1, lane])
        if get_masks:
            infos["action_mask"] = all_masks[: length + 1, lane]
        yield {
            "seed": seed,
            "observations": all_observations[: length + 1, lane],
            **{name: values[:length, lane] for name, values in steps.items()},
            "terminations": is_last & ~running[lane],
            "truncations": is_last & running[lane],
            "infos": infos,
        }
