"""Tell what a column holds, from its heading and its cells."""

import re
from collections.abc import Callable, Sequence

from flexenv.core.errors import hint
from flexenv.fitting.dates import is_date, whole_number
from flexenv.io.cells import Cell, Sheet, fold, show
from flexenv.io.number_formats import is_number

_WORDS = {
    "date": "date dates datum dato fecha day week month quarter year period time timestamp datetime ds t "
    "tag woche monat jahr periode période semaine mois",
    "product": "product products item sku article part material make model name "
    "produkt artikel produit producto",
    "quantity": "quantity qty units demand sales sold volume orders count y "
    "menge anzahl absatz quantité cantidad",
}
BLANKS = {"", "-", "–", "na", "n/a", "#n/a", "nan", "null", "none", "."}


def says(heading: Cell, role: str, exactly: bool = False) -> bool:
    words = [fold(heading)] if exactly else re.findall(r"[^\W\d]+", fold(heading))
    return any(word in _WORDS[role].split() and (len(word) > 2 or len(words) == 1) for word in words)


def is_data(heading: str, column: int) -> bool:
    """A first column without a name, or called the index, only numbers the rows."""
    return heading != "" and not (
        column == 0 and fold(heading) in ("index", "id", "#", "no", "no.", "row", "unnamed: 0")
    )


def is_numeric(cells: Sequence[Cell]) -> bool:
    """Units and typos are numbers too here, so that they get a message and do not hide a column."""
    filled = [cell for cell in cells if fold(cell) not in BLANKS]
    like = [
        c
        for c in filled
        if is_number(c) or (not is_date(c) and re.fullmatch(r"\W*[\d.,' ]*\d\W*( \w+)?", show(c)))
    ]
    return 2 * len(like) > len(filled)


def named_column(sheet: Sheet, first: int, headings: list[str], role: str, name: str) -> int:
    matches = [k for k, heading in enumerate(headings) if fold(heading) == fold(name.strip())]
    if len(matches) != 1:
        cause = (
            f"two columns {name!r}"
            if matches
            else f"no column {name!r}; {hint(name, filter(None, headings))}"
        )
        raise sheet.fault(first, f"--{role}-column: there {'are' if matches else 'is'} {cause}")
    return matches[0]


def date_columns(sheet: Sheet, first: int, headings: list[str], sample: list[tuple[Cell, ...]]) -> list[int]:
    """Return the one column of dates, or those of a year and of its month, week or quarter."""

    def mostly(test: Callable[[Cell], bool], k: int) -> bool:
        return 2 * sum(test(row[k]) for row in sample) >= sum(row[k] != "" for row in sample) > 0

    columns, folded = range(len(headings)), [fold(heading) for heading in headings]
    found = [k for k in columns if mostly(lambda cell: is_date(cell) and not is_number(cell), k)]
    parts = [folded.index(part) for part in ("month", "week", "quarter", "day") if part in folded]
    if not found and "year" in folded and (len(parts) == 1 or [folded[k] for k in parts] == ["month", "day"]):
        return [folded.index("year"), *parts]
    found = found or [
        k for k in columns if says(headings[k], "date") and mostly(lambda c: whole_number(c) is not None, k)
    ]
    if len(found) > 1 and folded.count("date") == 1 and folded.index("date") in found:
        return [folded.index("date")]
    if len(found) != 1:
        which = (
            f"several columns of dates ({', '.join(headings[k] for k in found)})"
            if found
            else "no column of dates"
        )
        raise sheet.fault(first, f"has {which}; name one with --date-column")
    return found


def product_column(
    sheet: Sheet, first: int, headings: list[str], others: list[int], text: list[int], dates: list[Cell]
) -> int | None:
    """Return None for the wide layout, in which dates do not repeat."""
    repeats = len(dates) > 1.2 * len(set(dates))
    called = [
        k for k in others if says(headings[k], "product", k not in text) or (repeats and _is_key(headings[k]))
    ]
    found = called or (text if repeats else [])
    if len(found) > 1 and len(exact := [k for k in found if says(headings[k], "product", True)]) == 1:
        found = exact
    if len(found) > 1:
        raise sheet.fault(
            first,
            f"products could be in {' or '.join(headings[k] for k in found)}; name one with --product-column",
        )
    return found[0] if found else None


def _is_key(heading: str) -> bool:
    return says(heading, "product") and fold(heading).endswith(("id", "code", "number", "no", "nr"))


def quantity_column(
    sheet: Sheet, first: int, headings: list[str], numeric: list[int], product: int
) -> list[int]:
    found = [k for k in numeric if k != product]
    for test in (lambda k: says(headings[k], "quantity"), lambda k: not says(headings[k], "date", True)):
        if len(found) > 1 and any(map(test, found)):
            found = list(filter(test, found))
    if len(found) > 1:
        raise sheet.fault(
            first,
            f"demand could be in {' or '.join(headings[k] for k in found)}; name one with --quantity-column",
        )
    return found
