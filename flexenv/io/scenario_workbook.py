"""A whole scenario as a workbook: a sheet of settings, and a sheet for each list.

Two sheets may be matrices with a row for each product: `Links`, with a column for each plant, and
`Bill of materials`, with a column for each component. `docs/scenarios.md` describes the format.
"""

import contextlib
import difflib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from pydantic import BaseModel

from flexenv.core.errors import InputError, hint, printable
from flexenv.core.fields import FieldPath
from flexenv.core.types import JsonDict
from flexenv.io.annotations import holds, listed_models
from flexenv.io.cells import Cell, Sheet, fold, is_total, show, without_unit
from flexenv.io.headed_table import Columns, find_headed_table, find_heading_row
from flexenv.io.number_formats import is_number, read_numbers_at
from flexenv.io.overrides import apply_override, parse_value
from flexenv.io.scenario_tables import Entries, EntryTable, origin, read_flag
from flexenv.io.spreadsheet import EmptySheetError, open_workbook

SETTINGS = "settings"
LINKS = "links"
LINK_SETTINGS = "link settings"
BILL_OF_MATERIALS = "bill of materials"
HOME = "home"
_FOR_OTHER_USES = ("read me", "readme", "notes", "sales", "history", "stock", "demand")
_NO_LINK = ("", "-", "–")


def _simple_columns(*names: str, numeric: str = "") -> Columns:
    return Columns(
        identify=lambda heading: fold(heading) if fold(heading) in names else None,
        known=names,
        is_numeric=lambda name: name == numeric,
    )


_SETTING_COLUMNS = _simple_columns("setting", "value", "note", numeric="value")
_PAIR_COLUMNS = _simple_columns("product", "plant")
_BILL_COLUMNS = _simple_columns("product", "component", "quantity", numeric="quantity")


class _MatrixCell(NamedTuple):
    row_name: str
    column_name: str
    row: int
    column: int


class ScenarioWorkbook:
    """Reads a workbook in two steps, since its `problem` decides which sheets it can have.

    Attributes:
        data: The scenario's fields. At first only `problem`.
        origins: The sheet and cell of each field.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.data: JsonDict = {}
        self.origins: dict[FieldPath, str] = {}
        sheets = self._read_sheets([SETTINGS], is_complete=False)
        if SETTINGS not in sheets:
            cause = "has no sheet Settings, so it is no scenario; 'flexenv init' writes an example"
            raise InputError(printable(f"{path}: {cause}"))
        self._settings = find_headed_table(sheets[SETTINGS], _SETTING_COLUMNS)
        if not {"setting", "value"} <= self._settings.columns.keys():
            raise sheets[SETTINGS].fault(self._settings.heading_row, "needs the columns Setting and Value")
        for key, row, column in self._setting_cells():
            if key == "problem":
                self.data[key] = show(sheets[SETTINGS].cell(row, column))

    def read_as(self, model: type[BaseModel]) -> None:
        """Fill `data` and `origins` with the fields of a problem's scenario type."""
        lists = listed_models(model)
        titles = [SETTINGS, *map(fold, lists)]
        titles += [LINK_SETTINGS] if LINKS in lists else []
        titles += [BILL_OF_MATERIALS] if "components" in lists else []
        sheets = self._read_sheets(titles, is_complete=True)
        for name, entry in lists.items():
            if name != LINKS and fold(name) in sheets:
                self._add(name, EntryTable(name, entry).read(sheets[fold(name)]))
        if LINKS in sheets:
            self._read_links(sheets[LINKS], lists[LINKS])
        if LINK_SETTINGS in sheets:
            self._merge_link_settings(EntryTable(LINKS, lists[LINKS]).read(sheets[LINK_SETTINGS]))
        if BILL_OF_MATERIALS in sheets:
            self._read_bill_of_materials(sheets[BILL_OF_MATERIALS])
        self._read_settings(model)

    def _read_sheets(self, wanted: list[str], is_complete: bool) -> dict[str, Sheet]:
        """Return the wanted sheets that are not empty. If `is_complete`, account for the other ones too."""
        sheets = {}
        with open_workbook(self._path) as workbook:
            others = [title for title in workbook.titles if fold(title.strip()) not in wanted]
            for title in workbook.titles:
                if title not in others:
                    with contextlib.suppress(EmptySheetError):
                        sheets[fold(title.strip())] = workbook.read(title)
            tables = [title for title in others if is_complete and workbook.shows_table(title)]
        missing = [title for title in wanted if title not in sheets]
        for title in tables:
            if difflib.get_close_matches(fold(title), missing, cutoff=0.8):
                raise InputError(printable(f"{self._path}: unknown sheet {title!r}; {hint(title, missing)}"))
            if fold(title) not in _FOR_OTHER_USES:
                warnings.warn(printable(f"{self._path}: left out the sheet {title}"), stacklevel=2)
        return sheets

    def _add(self, name: str, entries: Entries) -> None:
        if entries.values:
            self.data[name] = entries.values
        self.origins |= {(name, *path): source for path, source in entries.origins.items()}

    def _setting_cells(self) -> Iterator[tuple[str, int, int]]:
        """Yield each setting that has a value, with the value's row and column."""
        sheet, _, columns, rows = self._settings
        seen: dict[str, int] = {}
        for row in rows:
            text = without_unit(sheet.cell(row, columns["setting"]))
            key = text if "." in text else fold(text).replace(" ", "_")
            if sheet.cell(row, columns["value"]) == "":
                continue
            if not key:
                raise sheet.fault(row, "is empty, beside a value", columns["setting"])
            if seen.setdefault(key, row) != row:
                raise sheet.fault(row, f"{key} is also in {sheet.place(seen[key])}", columns["setting"])
            yield key, row, columns["value"]

    def _read_settings(self, model: type[BaseModel]) -> None:
        sheet = self._settings.sheet
        cells = list(self._setting_cells())
        numbers = read_numbers_at(sheet, ((r, c) for _, r, c in cells if is_number(sheet.cell(r, c))))
        for key, row, column in cells:
            annotation = model.model_fields[key].annotation if key in model.model_fields else None
            value = _setting_value(sheet.cell(row, column), numbers.get((row, column)), annotation)
            try:
                changed = apply_override(self.data, key, value)
            except InputError as error:
                raise sheet.fault(row, f"{key}: {error}", column) from None
            self.origins |= dict.fromkeys(changed, origin(sheet, row, column))
        self.data["problem"] = str(self.data.get("problem", "")).lower()

    def _names(self, list_name: str) -> dict[str, str]:
        """Return a list's names by their folded form."""
        return {
            fold(entry["name"]): entry["name"] for entry in self.data.get(list_name, ()) if "name" in entry
        }

    def _read_links(self, sheet: Sheet, link: type[BaseModel]) -> None:
        if _has_headings(sheet, _PAIR_COLUMNS):
            entries = EntryTable(LINKS, link).read(sheet)
            self._respell_pairs(entries)
            self._add(LINKS, entries)
            return
        entries = Entries([], {(): sheet.source})
        for product, plant, row, column in _matrix(
            sheet, self._names("products"), self._names("plants"), "plant"
        ):
            mark = fold(sheet.cell(row, column))
            if mark in _NO_LINK or read_flag(mark) is False:
                continue
            if mark not in (HOME, "h") and read_flag(mark) is not True:
                raise sheet.fault(row, f"must be {HOME}, x or empty, not {mark[:60]!r}", column)
            is_home = mark in (HOME, "h") and HOME in link.model_fields
            entries.origins[(len(entries.values),)] = origin(sheet, row, column)
            entries.values.append({"product": product, "plant": plant} | ({HOME: True} if is_home else {}))
        self._add(LINKS, entries)

    def _respell_pairs(self, entries: Entries) -> None:
        """Spell each link's ends as their own sheets do, so that letter case does not matter."""
        for key, names in (("product", self._names("products")), ("plant", self._names("plants"))):
            for entry in entries.values:
                if key in entry:
                    entry[key] = names.get(fold(entry[key]), entry[key])

    def _merge_link_settings(self, settings: Entries) -> None:
        self._respell_pairs(settings)
        links = self.data.get(LINKS, [])
        positions = {(link.get("product"), link.get("plant")): k for k, link in enumerate(links)}
        merged = set()
        for row, entry in enumerate(settings.values):
            pair = (entry.get("product"), entry.get("plant"))
            if pair not in positions or pair in merged:
                cause = "is listed twice" if pair in merged else "is not marked on the sheet Links"
                raise InputError(printable(f"{settings.origins[(row,)]}: {pair[0]}@{pair[1]} {cause}"))
            merged.add(pair)
            links[positions[pair]] |= entry
            self.origins |= {(LINKS, positions[pair], key): settings.origins[(row, key)] for key in entry}

    def _read_bill_of_materials(self, sheet: Sheet) -> None:
        products = self._names("products")
        components = self._names("components")
        if _has_headings(sheet, _BILL_COLUMNS):
            cells = _bill_rows(sheet, products, components)
        else:
            cells = _matrix(sheet, products, components, "component")
        cells = [cell for cell in cells if sheet.cell(cell.row, cell.column) not in _NO_LINK]
        amounts = read_numbers_at(sheet, ((cell.row, cell.column) for cell in cells))
        positions = {product.get("name"): k for k, product in enumerate(self.data.get("products", ()))}
        for product, component, row, column in cells:
            if amounts[row, column] == 0:
                continue
            bill = self.data["products"][positions[product]].setdefault("components", {})
            if component in bill:
                raise sheet.fault(row, f"{product} has {component} twice", column)
            bill[component] = amounts[row, column]
            self.origins["products", positions[product], "components", component] = origin(sheet, row, column)


def _setting_value(cell: Cell, number: float | None, annotation: object) -> object:
    if holds(annotation, str):
        return show(cell)
    if number is not None:
        return int(number) if number.is_integer() else number
    flag = read_flag(cell)
    return flag if isinstance(flag, bool) else parse_value(flag)


def _has_headings(sheet: Sheet, columns: Columns) -> bool:
    """Whether a sheet is a list with these columns, and so no matrix."""
    row = find_heading_row(sheet, columns)
    return row is not None and set(columns.known) <= {fold(without_unit(cell)) for cell in sheet.rows[row]}


def _known_name(sheet: Sheet, row: int, column: int, kind: str, names: Mapping[str, str]) -> str:
    given = show(sheet.cell(row, column))
    if fold(given) not in names:
        advice = hint(given, names.values()) if names else f"list it on the sheet {kind.title()}s"
        raise sheet.fault(row, f"unknown {kind} {given!r}; {advice}", column)
    return names[fold(given)]


def _bill_rows(sheet: Sheet, products: Mapping[str, str], components: Mapping[str, str]) -> list[_MatrixCell]:
    table = find_headed_table(sheet, _BILL_COLUMNS)
    return [
        _MatrixCell(
            _known_name(sheet, row, table.columns["product"], "product", products),
            _known_name(sheet, row, table.columns["component"], "component", components),
            row,
            table.columns["quantity"],
        )
        for row in table.rows
    ]


def _matrix(
    sheet: Sheet, products: Mapping[str, str], names: Mapping[str, str], kind: str
) -> list[_MatrixCell]:
    """Return the cells of a matrix with a row for each product and a column for each of `names`."""
    corner = "\0product"  # no name can hold this

    def identify(heading: str) -> str | None:
        return names.get(fold(heading), corner if fold(heading) in ("product", "products", "name") else None)

    expected = Columns(identify, list(names.values()), is_numeric=lambda name: name != corner)
    heading_row = find_heading_row(sheet, expected)
    if len(sheet.rows) == 1 or heading_row == len(sheet.rows) - 1:  # only the headings are left
        return []
    if heading_row is None:
        raise sheet.fault(None, f"needs a row of headings: Product, then the name of each {kind}")
    for column, heading in enumerate(sheet.rows[heading_row]):
        is_aside = heading == "" or is_total(heading) or fold(heading).endswith(("note", "notes", "remarks"))
        if not is_aside and identify(without_unit(heading)) is None and identify(show(heading)) is None:
            _known_name(sheet, heading_row, column, kind, names)
    table = find_headed_table(sheet, expected)
    first = table.columns.pop(corner, min(table.columns.values(), default=1) - 1)
    if first < 0:
        raise sheet.fault(heading_row, "needs a first column with the products' names", 0)
    cells = []
    rows_by_product: dict[str, int] = {}
    for row in table.rows:
        product = _known_name(sheet, row, first, "product", products)
        if rows_by_product.setdefault(product, row) != row:
            raise sheet.fault(row, f"{product} is also in {sheet.place(rows_by_product[product])}", first)
        cells += [_MatrixCell(product, name, row, column) for name, column in table.columns.items()]
    return cells
