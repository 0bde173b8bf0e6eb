"""Read today's state of an Allocation scenario from a stock list and a list of demand."""

import os
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flexenv import NotApplicableError, ScenarioSource, load_scenario
from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import hint, printable
from flexenv.core.types import Array
from flexenv.io.cells import Sheet, fold, list_some, show
from flexenv.io.headed_table import Columns, HeadedTable, find_headed_table
from flexenv.io.number_formats import DecimalMark, read_numbers_at
from flexenv.io.spreadsheet import is_workbook, open_workbook, read_sheet

_ARRIVAL = re.compile(r"arrives in ?(\d{1,4})")
_STOCK_HEADINGS = {
    "stock": "stock",
    "component": "stock",
    "product": "stock",
    "plant": "plant",
    "on hand": "on_hand",
}
_DEMAND_HEADINGS = ("product", "demand", "backlog", "region")


@dataclass(frozen=True, eq=False)
class Today:
    """The state after today's arrivals and before today's production, in the order of `view.network`.

    Attributes:
        on_hand: For each stock.
        pipeline: On order, of shape (stocks, longest lead time - 1). Column k arrives in k + 1 periods.
        demand: New today, of shape (products, regions). Without regions there is one.
        backlog: Left waiting by earlier periods, of the same shape.
    """

    on_hand: Array
    pipeline: Array
    demand: Array
    backlog: Array

    @property
    def due(self) -> Array:
        """Each product's demand plus backlog, over all regions."""
        return np.asarray((self.demand + self.backlog).sum(axis=1))


def read_today(
    scenario: ScenarioSource,
    stock: str | os.PathLike[str] | None,
    demand: str | os.PathLike[str],
    *,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
) -> Today:
    """Read two CSV, TSV or xlsx tables. `FILE.xlsx#SHEET` picks a sheet; by default Stock and Demand.

    Args:
        scenario: An Allocation scenario.
        stock: Has the columns `stock`, `on_hand`, `arrives_in_1`, `arrives_in_2`, ... It may be None if
            every lead time is 0.
        demand: Has the columns `product` and `demand`, and where they apply `backlog` and `region`.
        decimal: How to read 1,234.
        encoding: The code page of text files.

    Returns:
        The state, for `decide`.

    Raises:
        InputError: For a name that is missing, unknown or repeated, or a negative amount, with its row.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     stock, demand = Path(folder, "stock.csv"), Path(folder, "demand.csv")
        ...     _ = stock.write_text("stock,on_hand,arrives_in_1,arrives_in_2\\nItem,6,4,0")
        ...     _ = demand.write_text("product,demand\\nItem,5")
        ...     today = read_today("lost-sales", stock, demand)
        >>> today.pipeline.tolist()
        [[4.0, 0.0]]
    """
    network = network_of(allocation_scenario(scenario))
    on_hand = np.zeros(len(network.stocks))
    pipeline = np.zeros((len(network.stocks), max(network.lead_time.max(initial=0) - 1, 0)))
    if stock is not None:
        _read_stock(_open(stock, "stock", encoding), network, decimal, on_hand, pipeline)
    elif network.lead_time.any():
        raise NotApplicableError("stock: is missing; name a table with the columns stock and on_hand")
    return Today(on_hand, pipeline, *_read_demand(_open(demand, "demand", encoding), network, decimal))


def allocation_scenario(scenario: ScenarioSource) -> AllocationScenario:
    """Load a scenario that has a plan for each period."""
    loaded = load_scenario(scenario)
    if not isinstance(loaded, AllocationScenario):
        cause = f"is a {loaded.problem} scenario; a daily plan needs an allocation scenario"
        raise NotApplicableError(printable(f"{loaded.name}: {cause}"))
    return loaded


def _open(source: str | os.PathLike[str], usual_sheet: str, encoding: str | None) -> Sheet:
    path = Path(source).expanduser()
    sheet = None
    if not path.exists() and "#" in path.name:
        name, _, sheet = path.name.partition("#")
        path = path.with_name(name)
    if sheet is None and is_workbook(path):
        with open_workbook(path) as workbook:
            sheet = next((title for title in workbook.titles if fold(title) == usual_sheet), None)
    return read_sheet(path, sheet, encoding)


class _Names:
    """Finds positions by name: as spelt, else in any letter case, else by a short form that is unique."""

    def __init__(
        self, kind: str, names: Sequence[str], short_forms: Mapping[str, set[int]] | None = None
    ) -> None:
        self.kind = kind
        self.names = names
        self._exact = {name: position for position, name in enumerate(names)}
        self._loose: dict[str, set[int]] = {}
        for position, name in enumerate(names):
            self._loose.setdefault(fold(name), set()).add(position)
        self._short_forms = {fold(name): positions for name, positions in (short_forms or {}).items()}

    def find(self, name: str, sheet: Sheet, row: int, column: int) -> int:
        if name in self._exact:
            return self._exact[name]
        folded = re.sub(" ?@ ?", "@", fold(name))
        matches = (
            self._loose.get(fold(name)) or self._loose.get(folded) or self._short_forms.get(folded, set())
        )
        if len(matches) == 1:
            return next(iter(matches))
        if matches:
            choices = list_some([self.names[position] for position in sorted(matches)])
            raise sheet.fault(row, f"{name!r} could be any of {choices}; name one", column)
        cause = f"unknown {self.kind} {name!r}; {hint(name, self.names)}" if name else f"has no {self.kind}"
        raise sheet.fault(row, cause, column)


def _stock_names(network: Network) -> _Names:
    """A stock also goes by its component, or by a product that uses it, with or without the plant."""
    by_product: dict[str, set[int]] = {}
    for link, stock in zip(network.need_link.tolist(), network.need_stock.tolist(), strict=True):
        for name in (network.links[link], network.products[network.link_product[link]]):
            by_product.setdefault(name, set()).add(stock)
    by_component: dict[str, set[int]] = {}
    for stock, component in enumerate(network.stock_component.tolist()):
        by_component.setdefault(network.components[component], set()).add(stock)
    return _Names("stock", network.stocks, by_product | by_component)


def _identify_stock_column(heading: str) -> str | None:
    words = fold(heading).replace("-", " ")
    arrival = _ARRIVAL.fullmatch(words)
    return f"arrives_in_{int(arrival[1])}" if arrival else _STOCK_HEADINGS.get(words)


def _read_stock(
    sheet: Sheet, network: Network, decimal: DecimalMark | None, on_hand: Array, pipeline: Array
) -> None:
    expected = Columns(
        identify=_identify_stock_column,
        known=["stock", "on_hand", "arrives_in_1", "arrives_in_2"],
        is_numeric=lambda name: name not in ("stock", "plant"),
    )
    table = find_headed_table(sheet, expected)
    amounts = _read_amounts(table, expected, ("stock", "on_hand"), decimal)
    arrivals = {
        int(name.rpartition("_")[2]): k for name, k in table.columns.items() if name.startswith("arr")
    }
    names = _stock_names(network)
    row_of_stock: dict[int, int] = {}
    for row in table.rows:
        parts = [
            show(sheet.cell(row, table.columns[key])) for key in ("stock", "plant") if key in table.columns
        ]
        stock = names.find("@".join(filter(None, parts)), sheet, row, table.columns["stock"])
        _check_first(sheet, row, row_of_stock.setdefault(stock, row), network.stocks[stock])
        on_hand[stock] = amounts[row, table.columns["on_hand"]]
        for periods, column in arrivals.items():
            if not amounts.get((row, column)):
                continue
            if not 1 <= periods < network.lead_time[stock]:
                raise sheet.fault(row, _impossible_arrival(network, stock, periods), column)
            pipeline[stock, periods - 1] = amounts[row, column]
    held = np.flatnonzero(network.lead_time > 0).tolist()
    _check_complete(sheet, "stock", [network.stocks[stock] for stock in held if stock not in row_of_stock])
    if absent := [f"arrives_in_{k}" for k in range(1, pipeline.shape[1] + 1) if k not in arrivals]:
        notice = f"has no column {list_some(absent, 4)}, so nothing is taken to arrive then"
        warnings.warn(printable(f"{sheet.source}: {notice}"), stacklevel=3)


def _impossible_arrival(network: Network, stock: int, periods: int) -> str:
    if periods == 0:
        return "arrives_in_0: today's arrivals belong in on_hand"
    return (
        f"arrives_in_{periods}: {network.stocks[stock]} has a lead time of {network.lead_time[stock]}, so an "
        "earlier order arrives sooner than that; move the amount, or raise lead_time"
    )


def _read_demand(sheet: Sheet, network: Network, decimal: DecimalMark | None) -> tuple[Array, Array]:
    """Return the demand and the backlog. Without a column of regions, they are split by share."""
    expected = Columns(
        identify=lambda heading: fold(heading) if fold(heading) in _DEMAND_HEADINGS else None,
        known=_DEMAND_HEADINGS,
        is_numeric=lambda name: name in ("demand", "backlog"),
    )
    table = find_headed_table(sheet, expected)
    columns = table.columns
    amounts = _read_amounts(table, expected, ("product", "demand"), decimal)
    products = _Names("product", network.products)
    regions = _Names("region", network.regions)
    demand = np.zeros((len(network.products), len(network.share)))
    backlog = np.zeros_like(demand)
    row_of_market: dict[tuple[int, int | None], int] = {}
    for row in table.rows:
        product = products.find(show(sheet.cell(row, columns["product"])), sheet, row, columns["product"])
        region = None
        if "region" in columns and network.regions:
            region = regions.find(show(sheet.cell(row, columns["region"])), sheet, row, columns["region"])
        _check_first(sheet, row, row_of_market.setdefault((product, region), row), network.products[product])
        shares = network.share if region is None else np.eye(len(network.regions))[region]
        waiting = amounts.get((row, columns.get("backlog", -1)), 0.0)
        if waiting and not network.waiting_share:
            cause = "backlog: unmet demand is lost in this scenario; set backlog = true, or add it to demand"
            raise sheet.fault(row, cause, columns["backlog"])
        demand[product] += shares * amounts[row, columns["demand"]]
        backlog[product] += shares * waiting
    listed = {product for product, _ in row_of_market}
    _check_complete(sheet, "product", [name for i, name in enumerate(network.products) if i not in listed])
    if network.waiting_share and "backlog" not in columns:
        warnings.warn(printable(f"{sheet.source}: has no column backlog, so nobody is waiting"), stacklevel=3)
    if len(network.regions) > 1 and "region" not in columns:
        notice = "has no column region, so demand was split by the regions' shares"
        warnings.warn(printable(f"{sheet.source}: {notice}"), stacklevel=3)
    return demand, backlog


def _read_amounts(
    table: HeadedTable, expected: Columns, required: tuple[str, str], decimal: DecimalMark | None
) -> dict[tuple[int, int], float]:
    """Return every number by position. `required` are the column of names, and one that has no blanks."""
    sheet = table.sheet
    for name in required:
        if name not in table.columns:
            raise sheet.fault(table.heading_row, f"has no column {name}")
    numeric = {column: name for name, column in table.columns.items() if expected.is_numeric(name)}
    amounts = read_numbers_at(sheet, ((row, column) for row in table.rows for column in numeric), decimal)
    for row in table.rows:
        label = show(sheet.cell(row, table.columns[required[0]]))[:60]
        for column, name in numeric.items():
            amount = amounts.get((row, column))
            if amount is None and name == required[1]:
                raise sheet.fault(row, f"{name} of {label!r} is empty; write 0 for none", column)
            if amount is not None and amount < 0:
                raise sheet.fault(row, f"{name} of {label!r} must be 0 or more, not {amount:g}", column)
    return amounts


def _check_first(sheet: Sheet, row: int, first_row: int, name: str) -> None:
    if row != first_row:
        raise sheet.fault(row, f"{name} is also in {sheet.place(first_row)}; give it one row")


def _check_complete(sheet: Sheet, kind: str, missing: list[str]) -> None:
    if missing:
        raise sheet.fault(None, f"the row of the {kind} {list_some(missing)} is missing; write 0 for none")
