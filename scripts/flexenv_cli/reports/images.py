"""Turn a drawing into the bytes of an image. The same drawing always gives the same bytes."""

import io
import warnings

from flexenv.core.types import JsonDict
from flexenv_cli.reports.content import Draw

_STYLE: JsonDict = {
    "text.parse_math": False,  # so that $x$ is only text
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser sets the text, with fonts for every script
    "svg.hashsalt": "flexenv",
}


def to_png(draw: Draw) -> bytes:
    """Return a drawing as a PNG file."""
    image, lacks_letters = _save(draw, format="png", dpi=150)
    if lacks_letters:
        message = "the picture's font lacks letters of some names; an .html report shows them"
        warnings.warn(message, stacklevel=1)
    return image


def to_svg(draw: Draw) -> bytes:
    """Return a drawing as an SVG file."""
    return _save(draw, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))[0]


def _save(draw: Draw, **options: object) -> tuple[bytes, bool]:
    """Return the image, and whether the font lacked a letter. The user's matplotlib style plays no part."""
    from matplotlib import style
    from matplotlib.figure import Figure

    image = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        figure = Figure(figsize=(8, 4.8), layout="constrained")
        draw(figure)
        figure.savefig(image, **options)  # type: ignore[arg-type]
    others = {str(w.message): w.category for w in caught}
    missing = [text for text in others if "missing from" in text or "natively" in text]
    for text in others.keys() - missing:
        warnings.warn(text, others[text], stacklevel=1)
    return image.getvalue(), bool(missing)
