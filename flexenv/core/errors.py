"""The errors that mean "the input is wrong", and help with wording them."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the source, the field and the cause."""


class ScenarioError(InputError):
    """A scenario that cannot be read or is not valid."""


class NotApplicableError(InputError):
    """A policy, agent or solver that does not fit the scenario. The message says why."""


def hint(word: object, choices: Iterable[str]) -> str:
    """Return the nearest valid spelling of `word` as a question, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    names = list(by_folded.values())
    if not names:
        return "there are none"
    return "choose from " + ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")


def check_whole(name: str, value: Any, least: int, most: int | None = None) -> None:
    """Refuse an argument that is not a whole number from `least` to `most`."""
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and value >= least and (most is None or value <= most)):
        span = f"{least:,} or more" if most is None else f"from {least:,} to {most:,}"
        raise InputError(f"{name}: must be a whole number, {span}, not {value!r}")


def printable(text: str) -> str:
    """Escape control characters, so that users' text cannot drive a terminal."""
    return "".join(c if c == "\n" or c.isprintable() else ascii(c)[1:-1] for c in text)
