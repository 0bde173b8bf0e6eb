"""NumPy archives of plain tensors, each named after its own checksum. Reading one unpickles nothing."""

import hashlib
import io
import zipfile
from pathlib import Path

import numpy as np

from flexenv import InputError
from flexenv.core.types import Array
from flexenv.io.files import write_atomically


def archive_name(kind: str, content: bytes) -> str:
    """Return the name of an archive of weights or a checkpoint with this content."""
    return f"{kind}-{hashlib.sha256(content).hexdigest()[:16]}.npz"


def write_archive(folder: Path, kind: str, arrays: dict[str, Array]) -> str:
    """Return the new file's name."""
    content = io.BytesIO()
    np.savez(content, **arrays)  # type: ignore[arg-type]
    name = archive_name(kind, content.getvalue())
    write_atomically(folder / name, content.getvalue())
    return name


def mismatch(path: Path) -> InputError:
    """Return the error for an archive of other tensors than were expected."""
    return InputError(f"{path}: does not hold the network that agent.json describes")


def read_archive(path: Path, like: dict[str, Array], copies: int = 1) -> dict[str, Array]:
    """Return an archive that has the tensors of `like`, and no more than `copies` times as much in all."""
    max_bytes = copies * sum(array.nbytes + 1024 for array in like.values())
    try:
        with path.open("rb") as file:
            content = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > max_bytes:
        raise mismatch(path)
    if archive_name(path.name.partition("-")[0], content) != path.name:
        raise InputError(f"{path}: is truncated or damaged: its checksum does not match its name")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > max_bytes:
                raise mismatch(path)
            arrays = dict(archive)
    except (ValueError, OSError, TypeError, EOFError, MemoryError, zipfile.BadZipFile):
        raise mismatch(path) from None
    if not all(isinstance(array, np.ndarray) and array.dtype.kind == "f" for array in arrays.values()):
        raise mismatch(path)
    found = {
        name: (array.shape, array.dtype) for name, array in arrays.items() if copies == 1 or name in like
    }
    if found != {name: (array.shape, array.dtype) for name, array in like.items()}:
        raise mismatch(path)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise InputError(f"{path}: holds weights that are not finite")
    return arrays
