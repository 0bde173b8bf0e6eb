"""Repeats and gaps: from the quantities that a sheet states to one for each period and product."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from flexenv.core.errors import InputError
from flexenv.core.types import Array
from flexenv.fitting.periods import Calendar, Period, sum_into
from flexenv.io.cells import Sheet, list_some
from flexenv.io.spreadsheet import MAX_CELLS

Gaps = Literal["zero", "skip"]
Repeats = Literal["sum", "first"]


class Entries(NamedTuple):
    """Parallel arrays, with an entry for each cell that states a quantity. NaN is a blank."""

    row: Array  # the position in the sheet
    period: Array
    product: Array
    quantity: Array

    def select(self, chosen: Array) -> "Entries":
        return Entries(*(values[chosen] for values in self))


@dataclass
class Ledger:
    """Entries on their way to a full table. Each step adds to `notes` what it took.

    Attributes:
        names: Of the products.
        row_of_period: A row of each period that has any, whatever its product.
    """

    sheet: Sheet
    calendar: Calendar
    names: tuple[str, ...]
    entries: Entries
    row_of_period: dict[int, int]
    notes: list[str]

    def merge_repeats(self, repeats: Repeats | None, is_wide: bool) -> None:
        """Drop the repeats of a date and product that must not be added up.

        Unasked, that is only a wide row that was pasted twice. Long rows that differ are separate sales. A
        long row that is there twice, and wide rows that differ, could be either.
        """
        keys = self.entries.period * len(self.names) + self.entries.product
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        first_of_entry = firsts[groups]
        later = np.flatnonzero(first_of_entry != np.arange(len(keys)))
        if not len(later):
            return
        if repeats is None and is_wide:
            self._check_repeats_agree(later, first_of_entry)
        elif repeats is None:
            self._check_rows_differ(np.flatnonzero(np.bincount(groups)[groups] > 1))
        is_summed = repeats == "sum" or (repeats is None and not is_wide)
        rows = np.unique(self.entries.row[later])
        repeated = f"{len(rows):,} repeated row{'s' * (len(rows) > 1)} of a date and product"
        verb = "Added up" if is_summed else "Left out"
        self.notes.append(f"{verb} {repeated}, such as {self.sheet.place(rows[0])}.")
        if not is_summed:
            self.entries = self.entries.select(np.sort(firsts))

    def sum_into(self, period: Period) -> None:
        """Move to longer periods. A first or last one that is not whole is left out."""
        if self.calendar.unit == period:
            return
        present = np.array(sorted(self.row_of_period))
        calendar, new_periods = sum_into(self.calendar, present, period)
        note = f"Summed {self.calendar.unit}s into {period}s"
        if partial := int((new_periods < 0).sum()):
            note += f", leaving out {partial:,} at the ends that make no whole {period}"
        self.notes.append(note + ".")
        moved = self.entries._replace(period=new_periods[np.searchsorted(present, self.entries.period)])
        self.entries = moved.select(moved.period >= 0)
        pairs = zip(present.tolist(), new_periods.tolist(), strict=True)
        self.row_of_period = {new: self.row_of_period[old] for old, new in pairs if new >= 0}
        self.calendar = calendar

    def fill(self, gaps: Gaps | None) -> tuple[Array, Array]:
        """Return the demand and its periods. A product without a row, in a period with rows, sold none."""
        periods = self._periods_to_keep(gaps)
        self.entries = self.entries.select(np.isin(self.entries.period, periods))
        shape = (len(periods), len(self.names))
        cells = (np.searchsorted(periods, self.entries.period), self.entries.product)
        demand = np.zeros(shape)
        np.add.at(demand, cells, np.nan_to_num(self.entries.quantity))
        negative = np.flatnonzero((demand[cells] < 0) & (self.entries.quantity < 0))
        if len(negative):
            total = demand[cells][negative[0]]
            raise self._fault(negative[0], f"comes to {total:g}, but demand cannot be negative")

        is_stated = np.zeros(shape, bool)
        np.logical_or.at(is_stated, cells, ~np.isnan(self.entries.quantity))
        zeros = zip(self.names, (~is_stated).sum(axis=0), strict=True)
        unit = self.calendar.unit
        if filled := [f"{name} {count:,}" for name, count in zeros if count]:
            self.notes.append(f"Counted {unit}s without a figure as zero: {list_some(filled)}.")
        if skipped := max(self.row_of_period) + 1 - len(periods):
            self.notes.append(f"Skipped {skipped:,} {unit}s with gaps.")
        return demand, periods

    def _periods_to_keep(self, gaps: Gaps | None) -> Array:
        present = np.array(sorted(self.row_of_period))
        is_blank = np.isnan(self.entries.quantity)
        before_holes = present[:-1][np.diff(present) > 1]
        advice = "choose --gaps zero or skip"
        if gaps is None and is_blank.any():
            raise self._fault(int(is_blank.argmax()), f"is blank; {advice}")
        if gaps is None and len(before_holes):
            missing = self.calendar.label(before_holes[0] + 1)
            if self.calendar.unit == "day":
                advice += " (for working days only), or sum the days with --period week"
            cause = f"no row has {missing}, the {self.calendar.unit} after this one; {advice}"
            raise self.sheet.fault(self.row_of_period[before_holes[0]], cause)
        complete = np.setdiff1d(present, self.entries.period[is_blank])
        count = len(complete) if gaps == "skip" else int(present[-1]) + 1
        if count * len(self.names) > MAX_CELLS:
            cause = f"{count:,} periods of {len(self.names):,} products exceed {MAX_CELLS:,} figures"
            raise self.sheet.fault(None, cause)
        if count < 2:
            raise self.sheet.fault(None, f"needs 2 periods or more, not {count}")
        return complete if gaps == "skip" else np.arange(count)

    def _check_repeats_agree(self, later: Array, first_of_entry: Array) -> None:
        quantities = np.nan_to_num(self.entries.quantity, nan=np.inf)
        differing = later[quantities[later] != quantities[first_of_entry[later]]]
        if len(differing):
            raise self._repeat_fault(differing[0], first_of_entry[differing[0]])

    def _check_rows_differ(self, repeated: Array) -> None:
        first_with_cells: dict[object, int] = {}
        for entry in repeated.tolist():
            earlier = first_with_cells.setdefault(self.sheet.rows[self.entries.row[entry]], entry)
            if earlier != entry:
                raise self._repeat_fault(entry, earlier)

    def _repeat_fault(self, entry: int, earlier: int) -> InputError:
        place = self.sheet.place(self.entries.row[earlier])
        return self._fault(entry, f"is also in {place}; choose --repeats sum or first")

    def _fault(self, entry: int, cause: str) -> InputError:
        name = self.names[self.entries.product[entry]]
        date = self.calendar.label(self.entries.period[entry])
        when = f"period {date}" if self.calendar.scale == "number" else date
        return self.sheet.fault(self.entries.row[entry], f"{name} in {when} {cause}")
