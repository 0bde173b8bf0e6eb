"""Render an observation as text or as an image. matplotlib is imported only for images."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from flexenv.core.errors import InputError, hint
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import Array, JsonDict
from flexenv.core.view import View

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

RENDER_MODES = ("ansi", "rgb_array")
MAX_LABELS = 40  # along one axis of a picture


class LastStep(NamedTuple):
    """The step that led to a frame's state."""

    action: Array
    info: JsonDict


def new_metadata() -> JsonDict:
    """Return an environment's `metadata`. Each gets its own, since Gymnasium may write in it."""
    return {"render_modes": list(RENDER_MODES), "render_fps": 4}


def check_render_mode(mode: str | None) -> str | None:
    """Return a known render mode, or raise."""
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(f"render_mode: unknown value {mode!r}; {hint(mode, RENDER_MODES)}")
    return mode


def render(view: View, observation: Array, mode: str, last: LastStep | None = None) -> str | Array:
    """Return a string for `ansi`, and an array of (height, width, 3) bytes for `rgb_array`."""
    problem = PROBLEMS[view.scenario.problem]
    if mode == "ansi":
        return problem.describe(view, observation)
    if last is None or problem.draw_step is None:
        figure = drawn_figure(functools.partial(problem.draw, view, observation))
    else:
        figure = drawn_figure(functools.partial(problem.draw_step, view, observation, last.action, last.info))
    return np.asarray(figure.canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]


def drawn_figure(draw: Callable[["Figure"], None], dpi: int = 100) -> "Figure":
    """Return a figure that `draw` has filled. It needs no screen, and `$` in a name is only text."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}):
        figure = Figure(figsize=(8, 4.8), dpi=dpi, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        draw(figure)
        canvas.draw()
    return figure


def name_ticks(axis: "Axis", names: Sequence[str], longest: int = 24, **style: Any) -> None:
    """Name the places 0, 1, ... of a matplotlib axis: all of them, or as many as stay legible."""
    shown = range(0, len(names), len(names) // MAX_LABELS + 1)
    axis.set_ticks(shown, [names[k][:longest] for k in shown], fontsize=7 if len(names) > 20 else 9, **style)
