"""Refuse work that is too large before its memory is taken. `docs/limits.md` lists every limit."""

from flexenv.core.errors import NotApplicableError

MAX_NUMBERS = 2**26  # in any one table that is derived from a scenario: half a gigabyte
MAX_LANES = 2**20
MAX_LANE_NUMBERS = 2**28  # in the observations and records of all lanes together


def check_size(what: str, numbers: float, limit: int = MAX_NUMBERS) -> None:
    """Raise if `what`, a phrase such as "its linear program", would hold too many numbers."""
    if numbers > limit:
        raise NotApplicableError(f"{what} would hold {numbers:,.0f} numbers; the limit is {limit:,}")
