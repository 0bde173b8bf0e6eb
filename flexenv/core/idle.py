"""Settings that are valid but have no effect. Each problem lists its own, and loading warns of them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pydantic import BaseModel

from flexenv.core.fields import FieldPath

Owner = tuple[FieldPath, BaseModel]  # an entry that may hold a setting, with its path; () for the scenario


class IdleSetting(NamedTuple):
    """A field that was given in vain.

    Attributes:
        reason: Completes "has no effect, since ...", and says what to set instead.
        depends_on: Other fields whose values make it idle. Overriding one of those draws no warning.
        used_elsewhere: Whether a file may have good cause to hold it, so that only an override is warned of.
    """

    path: FieldPath
    reason: str
    depends_on: tuple[str, ...] = ()
    used_elsewhere: bool = False


def is_given(owner: BaseModel, key: str) -> bool:
    """Whether a field was set to something, rather than left at its default."""
    return key in owner.model_fields_set and getattr(owner, key) not in (
        None,
        type(owner).model_fields[key].default,
    )


def deciding_owner(key: str, chain: Sequence[Owner]) -> Owner | None:
    """Return the last owner that sets `key`, in a chain from the scenario to the most specific entry."""
    return next((owner for owner in reversed(chain) if getattr(owner[1], key, None) is not None), None)


def overridden_defaults(key: str, chains: Iterable[Sequence[Owner]]) -> Iterator[IdleSetting]:
    """Yield each default for `key` that a more specific entry replaces wherever it could apply.

    Args:
        key: A field that several levels may hold, such as `holding_cost`.
        chains: For each use of the setting, its owners from the scenario to the most specific entry.
    """
    used = set()
    replaced_by: dict[FieldPath, dict[str, None]] = {}
    for chain in chains:
        decider = deciding_owner(key, chain)
        if decider is None:
            continue
        used.add(decider[0])
        for path, owner in chain:
            if path != decider[0] and is_given(owner, key):
                pattern = ".".join("*" if isinstance(part, int) else part for part in (*decider[0], key))
                replaced_by.setdefault(path, {})[pattern] = None
    for path, patterns in replaced_by.items():
        if path not in used:
            reason = f"a more specific value applies everywhere; set {' and '.join(patterns)}"
            yield IdleSetting((*path, key), reason, depends_on=tuple(p.partition(".")[0] for p in patterns))


def idle_correlation(scenario: BaseModel, varying_products: int) -> Iterator[IdleSetting]:
    """Yield the correlation, if fewer than two products have a demand that varies."""
    if is_given(scenario, "correlation") and varying_products < 2:
        reason = "fewer than two products have a demand that varies"
        yield IdleSetting(("correlation",), reason, depends_on=("products", "demand", "sd"))
