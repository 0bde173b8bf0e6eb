"""A saved agent is a folder: `agent.json`, and NumPy archives of plain tensors. Nothing in it is run."""

import json
import os
from pathlib import Path

import torch
from pydantic import ValidationError

import flexenv_baselines
from flexenv import InputError, load_scenario
from flexenv.core.types import Array
from flexenv.io.error_messages import explain
from flexenv.io.files import check_writable, read_text, remove_if_possible, write_atomically
from flexenv_agents.agent import Agent
from flexenv_agents.learners.interface import LearningTask, set_tensors, tensors_of
from flexenv_agents.learners.registry import check_hyperparameters, find_algorithm
from flexenv_agents.storage.archives import read_archive, write_archive
from flexenv_agents.storage.metadata import AgentSettings

SETTINGS_FILE = "agent.json"


def check_destination(folder: Path, overwrite: bool) -> None:
    """Raise now, before training, if an agent could not or should not be saved in `folder`."""
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder}: is a file, not a folder")
    if os.path.isdir(folder) and any(folder.iterdir()) and not overwrite:
        advice = "choose another folder, or pass --resume to train on or --force to replace it"
        raise InputError(f"{folder}: is not empty; {advice}")
    check_writable(folder / SETTINGS_FILE, overwrite=True)


def save(
    folder: Path,
    settings: AgentSettings,
    weights: dict[str, Array],
    checkpoint: dict[str, Array] | None = None,
) -> AgentSettings:
    """Write an agent. Until its settings replace the old ones, in one step, an earlier agent stays whole."""
    try:
        old = read_settings(folder)
        replaced = {old.weights, old.checkpoint}
    except InputError:
        replaced = set()
    folder.mkdir(parents=True, exist_ok=True)
    names = {
        "weights": write_archive(folder, "weights", weights),
        "checkpoint": "" if checkpoint is None else write_archive(folder, "checkpoint", checkpoint),
    }
    settings = settings.model_copy(update=names)
    write_atomically(folder / SETTINGS_FILE, (settings.model_dump_json(indent=2) + "\n").encode())
    for name in replaced - {"", *names.values()}:
        remove_if_possible(folder / name)
    return settings


def load(folder: str | os.PathLike[str]) -> Agent:
    """Open a saved agent. It is safe on folders from others: none of their code is run.

    Args:
        folder: What `train` was given as `out`, or the `agent.json` in it.

    Returns:
        The agent, on the CPU.

    >>> import flexenv_agents, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = flexenv_agents.train("lost-sales", "native-ppo", out=folder, steps=1, evaluations=0)
    ...     load(folder).settings.algo
    'native-ppo'
    """
    folder = Path(folder).expanduser()
    if folder.name == SETTINGS_FILE and folder.is_file():
        folder = folder.parent
    settings = read_settings(folder)
    try:
        task = task_of(settings)
        algorithm = find_algorithm(settings.algo, task)
        with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
            network = algorithm.network(task, check_hyperparameters(algorithm, settings.hyperparameters))
    except InputError as error:
        raise InputError(f"{folder / SETTINGS_FILE}: {error}") from None
    set_tensors(network.module, read_archive(folder / settings.weights, tensors_of(network.module)))
    return Agent(settings, task, network)


def task_of(settings: AgentSettings) -> LearningTask:
    """Rebuild the scenario and the base. A base that was only imitated is not needed to act."""
    scenario = load_scenario(settings.scenario)
    base = settings.base
    if base is None or base.learn == "imitate":
        return LearningTask(scenario, None, None if base is None else base.learn)
    if taken := base.parameters.keys() & {"name", "scenario", "progress"}:
        raise InputError(f"base.parameters: unknown key {taken.pop()!r}")
    parameters = {"seed": settings.seed, **base.parameters}
    return LearningTask(
        scenario, flexenv_baselines.make_policy(base.name, scenario, **parameters), base.learn
    )


def read_settings(folder: Path) -> AgentSettings:
    """Return the validated content of a folder's `agent.json`."""
    path = folder / SETTINGS_FILE
    if not path.is_file():
        cause = f"is not a saved agent: it has no {SETTINGS_FILE}" if folder.exists() else "no such folder"
        raise InputError(f"{folder}: {cause}")
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from None
    try:
        settings = AgentSettings.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, data, AgentSettings)[0]}") from None
    if not settings.weights:
        raise InputError(f"{path}: weights: is missing")
    if settings.kept is not None and settings.kept >= len(settings.curve):
        raise InputError(f"{path}: kept: is not a point of the curve")
    return settings
