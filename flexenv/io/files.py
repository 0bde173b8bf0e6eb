"""Read text as editors really save it, and write files so that a crash loses nothing."""

import codecs
import itertools
import os
import uuid
import warnings
from pathlib import Path

from flexenv.core.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20
_CHUNK = 2**16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text with Unix line ends.

    Without `encoding`, UTF-8, UTF-16 and UTF-32 are recognised, and anything else is read as Windows-1252
    with a warning.
    """
    try:
        with path.open("rb") as file:
            chunks = iter(lambda: file.read(_CHUNK), b"")
            raw = b"".join(itertools.islice(chunks, MAX_TEXT_BYTES // _CHUNK + 1))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB")
    used = encoding or _encoding(raw)
    try:
        text = raw.decode(used)
    except LookupError:
        raise InputError(f"encoding: unknown value {used!r}; try one like cp1251, gbk or shift-jis") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        kind = "text in a known encoding" if encoding is None and used == "cp1252" else f"{used} text"
        raise InputError(f"{path}: line {line}: is not {kind}; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8")
    if encoding is None and used == "cp1252":
        advice = "if names look wrong, save it as UTF-8"
        warnings.warn(f"{path}: is not UTF-8, so it was read as Windows-1252; {advice}", stacklevel=2)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:  # UTF-16 without a mark, starting with an ASCII character
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        # UTF-8 with a few damaged bytes is no code page: read as one, its other names would all change.
        text = raw.decode("utf-8", "replace")
        damaged, beyond_ascii = text.count("\ufffd"), len(text) - len(text.encode("ascii", "ignore"))
        return "utf-8" if 3 * damaged < beyond_ascii else "cp1252"
    return "utf-8"


def check_writable(path: Path, *, overwrite: bool = False) -> None:
    """Raise now, before any long work, if `write_atomically` could not or should not write `path`."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder, not a file")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: already exists; choose another name, or pass --force to replace it")
    probe = _temporary(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` with `content` in one step, so that readers see the old file or the new one."""
    temporary = _temporary(path)
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def _temporary(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.tmp")
