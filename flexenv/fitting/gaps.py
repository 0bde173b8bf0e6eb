"""Repeats and gaps: from the quantities that a sheet states to one for each period and product."""

from typing import Literal, NamedTuple

import numpy as np

from flexenv.core.errors import InputError
from flexenv.core.jit import Array
from flexenv.fitting.dates import Calendar
from flexenv.fitting.table import Table
from flexenv.io.cells import Sheet
from flexenv.io.spreadsheet import MAX_CELLS

Gaps = Literal["zero", "skip"]
Repeats = Literal["sum", "first"]


class Entries(NamedTuple):
    """Parallel arrays, with an entry for each cell that states a quantity. NaN is a blank."""

    row: Array
    period: Array
    product: Array
    quantity: Array


class Grid(NamedTuple):
    """Turns entries into a full table of periods and products, and notes what that took."""

    sheet: Sheet
    table: Table
    calendar: Calendar
    names: tuple[str, ...]
    dated: Array  # the period of every row, whatever its product
    notes: list[str]

    def fault(self, entries: Entries, k: int, cause: str) -> InputError:
        what = f"{self.names[entries.product[k]]} in {self.calendar.label(entries.period[k])}"
        return self.sheet.fault(self.table.places[entries.row[k]], f"{what} {cause}")

    def merge(self, entries: Entries, repeats: Repeats | None) -> Entries:
        """Drop the repeats that must not be added up.

        Unasked, that is only a wide row that was pasted twice. Long rows that differ are separate sales. A
        long row that is there twice, and wide rows that differ, could be either.
        """
        _, first, group = np.unique(
            entries.period * len(self.names) + entries.product, return_index=True, return_inverse=True
        )
        later = np.flatnonzero(first[group] != np.arange(len(group)))
        if not len(later):
            return entries
        is_wide, rows = self.table.product is None, self.table.rows
        if repeats is None:
            seen: dict[object, int] = {}
            for k in np.flatnonzero(np.bincount(group)[group] > 1).tolist():
                if is_wide:
                    earlier = first[group[k]]
                    clashes = not np.array_equal(
                        entries.quantity[k], entries.quantity[earlier], equal_nan=True
                    )
                else:
                    earlier = seen.setdefault((group[k], rows[entries.row[k]]), k)
                    clashes = earlier != k
                if clashes:
                    number = self.sheet.numbers[self.table.places[entries.row[earlier]]]
                    raise self.fault(entries, k, f"is also in row {number}; choose --repeats sum or first")
        is_summed = repeats == "sum" or (repeats is None and not is_wide)
        count, example = (
            len(set(entries.row[later].tolist())),
            self.sheet.numbers[self.table.places[entries.row[later[0]]]],
        )
        verb = "Added up" if is_summed else "Left out"
        self.notes.append(
            f"{verb} {count:,} repeated row{'s' * (count > 1)} of a date and product, such as row {example}."
        )
        return entries if is_summed else Entries(*(values[np.sort(first)] for values in entries))

    def fill(self, entries: Entries, gaps: Gaps | None) -> tuple[Array, Array]:
        """Return the demand and its periods. A product without a row, in a period with rows, sold none."""
        present, blank = np.unique(self.dated), np.isnan(entries.quantity)
        holes, advice = np.flatnonzero(np.diff(present) > 1), "choose --gaps zero or skip"
        if gaps is None and blank.any():
            raise self.fault(entries, int(blank.argmax()), f"is blank; {advice}")
        if gaps is None and len(holes):
            missing = f"{self.calendar.label(present[holes[0]] + 1)}, the {self.calendar.unit} after this one"
            place = self.table.places[int((self.dated == present[holes[0]]).argmax())]
            raise self.sheet.fault(place, f"no row has {missing}; {advice}")
        span = int(present[-1]) + 1
        periods = np.setdiff1d(present, entries.period[blank]) if gaps == "skip" else range(span)
        if len(periods) * len(self.names) > MAX_CELLS:
            raise self.sheet.fault(
                None,
                f"{len(periods):,} periods of {len(self.names):,} products exceed {MAX_CELLS:,} figures",
            )
        if len(periods) < 2:
            raise self.sheet.fault(None, f"needs 2 periods or more, not {len(periods)}")
        entries = Entries(*(values[np.isin(entries.period, np.asarray(periods))] for values in entries))
        places = np.searchsorted(np.asarray(periods), entries.period) * len(self.names) + entries.product
        size = len(periods) * len(self.names)
        demand = np.bincount(places, np.nan_to_num(entries.quantity), size)
        for k in np.flatnonzero((demand[places] < 0) & (entries.quantity < 0)).tolist():
            raise self.fault(entries, k, f"comes to {demand[places[k]]:g}, but demand cannot be negative")
        zeros = len(periods) - np.bincount(
            np.unique(places[~np.isnan(entries.quantity)]) % len(self.names), minlength=len(self.names)
        )
        if filled := [f"{name} {count:,}" for name, count in zip(self.names, zeros, strict=True) if count]:
            self.notes.append(
                f"Counted {self.calendar.unit}s without a figure as zero: {', '.join(filled[:8])}."
            )
        if len(periods) < span:
            self.notes.append(f"Skipped {span - len(periods):,} {self.calendar.unit}s with gaps.")
        return demand.reshape(len(periods), -1), np.asarray(periods)
