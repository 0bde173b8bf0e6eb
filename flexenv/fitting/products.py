"""Tell a history's products from each other and from totals, and pick those that are wanted."""

import warnings
from collections.abc import Sequence

import numpy as np

from flexenv.core.errors import hint, printable
from flexenv.core.types import Array
from flexenv.fitting.gaps import Entries
from flexenv.fitting.headings import is_row_of_money
from flexenv.fitting.records import Records
from flexenv.io.cells import Sheet, bare_letters, fold, is_total, list_some, may_be_total, show


def identify_products(sheet: Sheet, records: Records, asked: Sequence[str]) -> tuple[list[str], Array]:
    """Return the products' names, and each record's product, or -1 for a total or for money.

    Labels that differ only in letter case are one product. A label that the user asked for is no total.
    """
    wanted = {fold(name.strip()) for name in asked}
    if "" in records.products:
        row = records.rows[records.products.index("")]
        raise sheet.fault(row, "has no product; fill it in, or label the row as a total")
    names: list[str] = []
    totals = []
    by_folded: dict[str, int] = {}
    by_label = {}
    for label in dict.fromkeys(records.products):
        is_labelled_total = is_total(label) or (may_be_total(label) and fold(label).endswith("total"))
        if (is_labelled_total or is_row_of_money(label)) and fold(label) not in wanted:
            by_label[label] = -1
            totals.append(show(label))
            continue
        if fold(label) not in by_folded:
            by_folded[fold(label)] = len(names)
            names.append(show(label))
        by_label[label] = by_folded[fold(label)]
    if not names:
        raise sheet.fault(None, "has totals only, and no products")
    if totals:
        records.notes.append(
            f"Left out the totals and money that stand among the products: {list_some(totals)}."
        )
    return names, np.array([by_label[label] for label in records.products])


def warn_of_twins(sheet: Sheet, names: Sequence[str], kept: Sequence[str]) -> None:
    """Warn of a product whose sales may be split between two spellings, such as Coupé and Coupe."""
    spellings: dict[str, list[str]] = {}
    for name in names:
        spellings.setdefault(bare_letters(name) or name, []).append(name)
    groups = [group for group in spellings.values() if len(group) > 1 and set(group) & set(kept)]
    if groups:
        twins = list_some([" and ".join(map(repr, group)) for group in groups], 3)
        notice = f"{twins} differ only by a mark, but count as different products"
        warnings.warn(printable(f"{sheet.source}: {notice}"), stacklevel=3)


def find_named(sheet: Sheet, names: list[str], asked: Sequence[str], preferred: Sequence[str]) -> list[int]:
    """Return the products that were asked for, or else the preferred ones if all are there, or else none."""
    known = {fold(name): product for product, name in enumerate(names)}
    if not asked:
        are_all_there = all(fold(name) in known for name in preferred)
        return list(dict.fromkeys(known[fold(name)] for name in preferred)) if are_all_there else []
    chosen: dict[int, None] = {}
    for name in map(str.strip, asked):
        if fold(name) not in known:
            raise sheet.fault(None, f"--products: there is no product {name!r}; {hint(name, names)}")
        if known[fold(name)] in chosen:
            raise sheet.fault(None, f"--products: {name!r} is given twice")
        chosen[known[fold(name)]] = None
    return list(chosen)


def find_largest(entries: Entries, names: list[str], count: int | None, notes: list[str]) -> list[int]:
    """Return all products, or the `count` largest. One that is the sum of the others is a total."""
    totals = np.bincount(entries.product, np.nan_to_num(entries.quantity), len(names))
    chosen = list(range(len(names)))
    largest = int(totals.argmax())
    if np.count_nonzero(totals) > 2 and _is_sum_of_others(entries, largest):
        chosen.remove(largest)
        notes.append(f"Left out {names[largest]}, which is the sum of the other products in every period.")
    if count is None or count >= len(chosen):
        return chosen
    notes.append(f"Took the {count} largest of {len(chosen)} products; --products picks others.")
    return sorted(chosen, key=lambda product: -totals[product])[:count]


def _is_sum_of_others(entries: Entries, product: int) -> bool:
    _, periods = np.unique(entries.period, return_inverse=True)
    quantity = np.nan_to_num(entries.quantity)
    own = np.bincount(periods, quantity * (entries.product == product))
    others = np.bincount(periods, quantity * (entries.product != product))
    return len(np.unique(own)) > 3 and bool(np.allclose(own, others, rtol=1e-4))
