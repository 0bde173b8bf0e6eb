"""Read text as editors really save it, and write files so that neither a crash nor a lock loses work."""

import codecs
import contextlib
import errno
import itertools
import os
import re
import time
import tomllib
import uuid
import warnings
from pathlib import Path

from flexenv.core.errors import InputError, printable
from flexenv.core.types import JsonDict

MAX_TEXT_BYTES = 64 * 2**20
_CHUNK_BYTES = 2**16
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_RETRY_SECONDS = (0.02, 0.08, 0.2)  # a virus scanner or an indexer soon lets go of a file
_stand_ins: dict[str, Path] = {}  # for each locked file, the one that this process wrote in its place


class FileInUseError(PermissionError):
    """A file cannot be replaced, as on Windows while Excel has it open."""


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text with Unix line ends.

    Args:
        path: The file.
        encoding: By default UTF-8, UTF-16 and UTF-32 are recognised, and anything else is read as
            Windows-1252 with a warning.
    """
    raw = _read_bytes(path)
    codec = encoding or _detect_encoding(raw)
    is_guess = encoding is None and codec == "cp1252"
    try:
        text = raw.decode(codec)
    except LookupError:
        advice = "try one like cp1251, gbk or shift-jis"
        raise InputError(f"encoding: unknown value {codec!r}; {advice}") from None
    except UnicodeError as error:
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        kind = "text in a known encoding" if is_guess else f"{codec} text"
        raise InputError(f"{path}: line {line}: is not {kind}; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8")
    if is_guess:
        advice = "if names look wrong, save it as UTF-8"
        warnings.warn(f"{path}: is not UTF-8, so it was read as Windows-1252; {advice}", stacklevel=2)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")  # a second byte-order mark, and DOS's end of file


def read_toml(path: Path) -> JsonDict:
    """Read a TOML file as editors really save it."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_toml_hint(text)}") from None


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "“”„‘’"):
        return '; the file has typographic quotes, where TOML needs plain ones (")'
    if "\xa0" in text:
        return "; the file has non-breaking spaces, where TOML needs plain ones"
    if re.search(r"^[\w. -]*[*@][\w.*@ -]*=", text, re.MULTILINE):
        return '; a key with * or @ needs quotes, as in "plants.*.capacity"'
    return ""


def unreadable(path: Path, error: OSError) -> InputError:
    """Return the error for a file that could not be opened."""
    advice = "; if another program has it open, close it there" if isinstance(error, PermissionError) else ""
    return InputError(printable(f"{path}: cannot be read: {error.strerror}{advice}"))


def _read_bytes(path: Path) -> bytes:
    """Read in chunks, since a pipe does not know its size."""
    try:
        with path.open("rb") as file:
            chunks = iter(lambda: file.read(_CHUNK_BYTES), b"")
            raw = b"".join(itertools.islice(chunks, MAX_TEXT_BYTES // _CHUNK_BYTES + 1))
    except OSError as error:
        raise unreadable(path, error) from None
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB")
    return raw


def _detect_encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    if b"\0" in raw[:2]:  # UTF-16 without a mark, starting with an ASCII character
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        # UTF-8 with a few damaged bytes is no code page: read as one, its other names would all change.
        text = raw.decode("utf-8", "replace")
        damaged = text.count("\ufffd")
        beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
        return "utf-8" if 3 * damaged < beyond_ascii else "cp1252"
    return "utf-8"


def check_writable(path: Path, *, overwrite: bool = False) -> None:
    """Raise now, before any long work, if `write_atomically` could not or should not write `path`."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder, not a file")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: already exists; choose another name, or pass --force to replace it")
    probe = _temporary_beside(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path` with `content` in one step, so that readers see the old file or the new one.

    This is for files that flexenv reads again by name. Those for people go through `write_output`.

    Raises:
        FileInUseError: If another program keeps the file locked.
    """
    temporary = _temporary_beside(path)
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _replace(temporary, path)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_output(path: Path, content: bytes) -> Path:
    """Write a file that people open, such as a report. If it is locked, warn and write beside it.

    The stand-in, such as `curve-2.csv`, takes a free name. Later writes reuse it while the lock lasts, and
    remove it once the file itself is current again.

    Returns:
        The path that was written.
    """
    key = os.path.abspath(path)
    try:
        write_atomically(path, content)
    except FileInUseError:
        if key not in _stand_ins:
            _stand_ins[key] = _free_name_beside(path)
            notice = f"{path}: is open in another program, so {_stand_ins[key].name} was written instead"
            warnings.warn(printable(notice), stacklevel=2)
        return write_output(_stand_ins[key], content)
    if key in _stand_ins:
        remove_if_possible(_stand_ins.pop(key))
    return path


def remove_if_possible(path: Path) -> None:
    """Remove a file that is out of date, unless another program keeps it locked."""
    with contextlib.suppress(PermissionError):
        path.unlink(missing_ok=True)


def _replace(temporary: Path, path: Path) -> None:
    for seconds in (0.0, *_RETRY_SECONDS):
        time.sleep(seconds)
        with contextlib.suppress(PermissionError):
            os.replace(temporary, path)
            return
    kind = FileInUseError if os.path.lexists(path) or not _is_stand_in(path) else PermissionError
    raise kind(errno.EACCES, "cannot be replaced; is it open in another program?")


def _is_stand_in(path: Path) -> bool:
    """If not even a new name can be written, the fault is the folder's and no further name will help."""
    return path in _stand_ins.values()


def _free_name_beside(path: Path) -> Path:
    candidates = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(candidate for candidate in candidates if not os.path.lexists(candidate))


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.tmp")
