"""The generalist's folder: `generalist.json` says how it was trained, and names an archive of tensors."""

import functools
import json
from importlib import resources
from pathlib import Path

import torch

from flexenv.core.types import JsonDict
from flexenv.io.files import write_atomically
from flexenv_agents.generalist.network import SharedNetwork
from flexenv_agents.learners.interface import set_tensors, tensors_of
from flexenv_agents.storage.archives import read_archive, write_archive

FORMAT_VERSION = 1
FOLDER = Path(str(resources.files("flexenv_agents"))) / "generalist" / "weights"
_RECORD_FILE = "generalist.json"


def save_shared(shared: SharedNetwork, training: JsonDict, folder: Path = FOLDER) -> None:
    """Replace the folder's weights. `training` says how they were made."""
    folder.mkdir(parents=True, exist_ok=True)
    name = write_archive(folder, "weights", tensors_of(shared))
    record = {"version": FORMAT_VERSION, "weights": name, **training}
    write_atomically(folder / _RECORD_FILE, json.dumps(record, indent=1).encode() + b"\n")
    for old in folder.glob("weights-*.npz"):
        if old.name != name:
            old.unlink()


@functools.cache
def load_shared(folder: Path = FOLDER) -> SharedNetwork:
    """Return the folder's weights, which are read once and shared."""
    record = json.loads((folder / _RECORD_FILE).read_text(encoding="utf-8"))
    with torch.random.fork_rng(devices=[]):  # the first weights must not use up a user's random numbers
        shared = SharedNetwork()
    set_tensors(shared, read_archive(folder / record["weights"], tensors_of(shared)))
    return shared
