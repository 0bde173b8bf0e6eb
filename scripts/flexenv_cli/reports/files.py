"""Check where results will go, and write them there."""

import contextlib
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from flexenv import InputError
from flexenv.core.errors import printable
from flexenv.io.files import check_writable, write_output
from flexenv_cli.output import format_json
from flexenv_cli.reports.content import Draw, Report
from flexenv_cli.reports.images import to_png
from flexenv_cli.reports.page import to_html
from flexenv_cli.reports.sheet import to_csv

_FORMATS: dict[str, Callable[[Report], bytes]] = {
    ".html": lambda report: to_html(report).encode(),
    ".png": lambda report: to_png(report.picture),
    ".csv": lambda report: to_csv(report.rows),
    ".json": lambda report: (format_json(report.data) + "\n").encode(),
}


def check_report(path: Path, force: bool, suffixes: Sequence[str] = tuple(_FORMATS)) -> None:
    """Refuse a file that cannot or must not be written, before the work that fills it."""
    if path.suffix.lower() not in suffixes:
        choices = " or ".join(filter(None, [", ".join(suffixes[:-1]), suffixes[-1]]))
        raise InputError(f"{path}: the name must end in {choices}")
    check_writable(path, overwrite=force)


def check_reports(paths: Sequence[Path] | None, force: bool) -> list[Path]:
    """Check the files of `--report`, and return each once."""
    distinct = list({os.path.abspath(path): path for path in paths or ()}.values())
    for path in distinct:
        check_report(path, force)
    return distinct


def write_reports(paths: Sequence[Path], report: Report) -> None:
    """Write the plain formats first, so that a fault in drawing cannot lose the numbers."""
    for path in sorted(paths, key=lambda path: path.suffix.lower() in (".html", ".png")):
        with contextlib.redirect_stdout(sys.stderr):  # a trajectory runs a user's policy, which may print
            write(path, _FORMATS[path.suffix.lower()](report))


def write_picture(path: Path, draw: Draw) -> None:
    write(path, to_png(draw))


def write(path: Path, content: bytes) -> Path:
    """Write a file, or a stand-in if it is locked. Return the path that was written."""
    path.parent.mkdir(parents=True, exist_ok=True)
    written = write_output(path, content)
    print(printable(f"Wrote {written}"), file=sys.stderr)
    return written
