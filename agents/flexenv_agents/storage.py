"""A saved agent is a folder: `agent.json`, and a NumPy archive of plain tensors. Nothing in it is run."""

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import torch
from pydantic import ValidationError
from stable_baselines3.common.policies import ActorCriticPolicy

from flexenv import InputError, load_scenario, make_view
from flexenv.core.files import check_writable, read_text, write_atomically
from flexenv.core.validation import explain
from flexenv_agents.agent import Agent, network_arguments
from flexenv_agents.settings import AgentSettings

SETTINGS_FILE = "agent.json"


def check_destination(folder: Path, overwrite: bool) -> None:
    """Raise now, before training, if an agent could not or should not be saved in `folder`."""
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise InputError(f"{folder}: is a file, not a folder")
    if os.path.isdir(folder) and any(folder.iterdir()) and not overwrite:
        raise InputError(f"{folder}: is not empty; choose another folder, or pass --force to save there")
    check_writable(folder / SETTINGS_FILE, overwrite=True)


def save(agent: Agent, folder: Path) -> None:
    """Write the agent. Until its settings replace the old ones, in one step, an earlier agent stays whole."""
    try:
        replaced = _read_settings(folder).weights
    except InputError:
        replaced = ""
    archive = io.BytesIO()
    np.savez(archive, **{name: t.detach().numpy() for name, t in agent.network.state_dict().items()})
    name = _weights_name(archive.getvalue())
    agent.settings = agent.settings.model_copy(update={"weights": name})
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / name, archive.getvalue())
    write_atomically(folder / SETTINGS_FILE, (agent.settings.model_dump_json(indent=2) + "\n").encode())
    if replaced not in ("", name):
        (folder / replaced).unlink(missing_ok=True)


def load(folder: str | os.PathLike[str]) -> Agent:
    """Return the agent saved in a folder. It is safe on folders from others: none of their code is run."""
    folder = Path(folder).expanduser()
    if folder.name == SETTINGS_FILE and folder.is_file():
        folder = folder.parent
    settings = _read_settings(folder)
    try:
        view = make_view(load_scenario(settings.scenario))
        arguments = network_arguments(settings.hyperparameters, view)
    except InputError as error:
        raise InputError(f"{folder / SETTINGS_FILE}: {error}") from None
    with torch.random.fork_rng(devices=[]):  # building a network draws its first weights
        network = ActorCriticPolicy(
            view.observation_space,
            view.action_space,
            lambda _: 0.0,
            ortho_init=False,
            **arguments,
        )
    if not settings.weights:
        raise InputError(f"{folder / SETTINGS_FILE}: weights: is missing")
    network.load_state_dict(_read_weights(folder / settings.weights, network.state_dict()))
    return Agent(settings, network)


def _weights_name(content: bytes) -> str:
    return f"weights-{hashlib.sha256(content).hexdigest()[:16]}.npz"


def _read_settings(folder: Path) -> AgentSettings:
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
        return AgentSettings.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, data, AgentSettings)[0]}") from None


def _read_weights(path: Path, expected: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    room = sum(4 * tensor.numel() + 1024 for tensor in expected.values())
    try:
        with path.open("rb") as file:
            content = file.read(room + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    misfit = InputError(f"{path}: does not hold the network that {SETTINGS_FILE} describes")
    if len(content) > room:
        raise misfit
    if _weights_name(content) != path.name:
        raise InputError(f"{path}: is truncated or damaged: its checksum does not match its name")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > room:
                raise misfit
            arrays = dict(archive)
    except (ValueError, OSError, TypeError, EOFError, MemoryError, zipfile.BadZipFile):
        raise misfit from None
    found = {name: (getattr(a, "shape", None), getattr(a, "dtype", None)) for name, a in arrays.items()}
    if found != {name: (tuple(tensor.shape), np.float32) for name, tensor in expected.items()}:
        raise misfit
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise InputError(f"{path}: holds weights that are not finite")
    return {name: torch.from_numpy(array) for name, array in arrays.items()}
