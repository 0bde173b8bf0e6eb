"""The errors that mean "the input is wrong", and help with wording them."""

import difflib
import numbers
from collections.abc import Iterable

_MAX_CHOICES_SHOWN = 24


class InputError(ValueError):
    """Bad input. The message names the source, the field and the cause."""


class ScenarioError(InputError):
    """A scenario that cannot be read or is not valid."""


class NotApplicableError(InputError):
    """A policy, agent or solver that does not fit the scenario. The message says why."""


class IdleSettingWarning(UserWarning):
    """A scenario's setting is valid, but has no effect. The message says why."""


def hint(word: object, choices: Iterable[str]) -> str:
    """Return the nearest valid spelling of `word` as a question, or else the choices.

    >>> hint("gama", ["normal", "gamma"])
    "did you mean 'gamma'?"
    """
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean {by_folded[nearest[0]]!r}?"
    names = list(by_folded.values())
    if not names:
        return "there are none"
    more = ", ..." if len(names) > _MAX_CHOICES_SHOWN else ""
    return f"choose from {', '.join(names[:_MAX_CHOICES_SHOWN])}{more}"


def check_whole(name: str, value: object, minimum: int, maximum: int | None = None) -> None:
    """Refuse an argument that is not a whole number from `minimum` to `maximum`."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= minimum and (maximum is None or number <= maximum):
            return
    span = f"{minimum:,} or more" if maximum is None else f"from {minimum:,} to {maximum:,}"
    raise InputError(f"{name}: must be a whole number, {span}, not {value!r}")


def printable(text: str) -> str:
    """Escape control characters, so that users' text cannot drive a terminal."""
    return "".join(
        letter if letter == "\n" or letter.isprintable() else ascii(letter)[1:-1] for letter in text
    )
