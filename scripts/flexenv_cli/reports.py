"""Write results to files."""

import io
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flexenv import Evaluation, InputError
from flexenv.core.errors import printable
from flexenv.core.files import check_writable, write_atomically
from flexenv.core.rendering import drawn_figure
from flexenv_cli import plots


def check_report(path: Path, force: bool, suffixes: tuple[str, ...] = (".png", ".json")) -> None:
    """Refuse a report that cannot or must not be written, before the work that fills it."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    check_writable(path, overwrite=force)


def write_report(path: Path, evaluation: Evaluation) -> None:
    if path.suffix.lower() == ".png":
        write_picture(path, lambda figure: plots.draw_ranking(evaluation, figure))
    else:
        write(path, json.dumps(evaluation.to_dict(), indent=2).encode())


def write_picture(path: Path, draw: Callable[[Any], None]) -> None:
    from matplotlib.image import imsave

    picture = io.BytesIO()
    imsave(picture, drawn_figure(draw, dpi=150).canvas.buffer_rgba(), format="png", dpi=150)
    write(path, picture.getvalue())


def write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
    print(printable(f"Wrote {path}"), file=sys.stderr)
