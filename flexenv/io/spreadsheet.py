"""Read a CSV, TSV or xlsx file as rows of cells, however it was saved."""

import contextlib
import csv
import datetime
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, TypeVar

from flexenv.core.errors import InputError, hint, printable
from flexenv.io.cells import Cell, Formula, Row, Sheet, column_letters, fold
from flexenv.io.files import MAX_TEXT_BYTES, read_text, unreadable

MAX_CELLS = 2 * 10**7
MAX_UNPACKED_BYTES = 256 * 2**20

_Raw = TypeVar("_Raw")
_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"
_SEPARATORS = "\t;|,"  # the comma is last, since the others allow it inside numbers
_SAMPLE_ROWS = 200
_MAX_LINES_IN_A_ROW = 20
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\xad"))
_FORMULA_WITHOUT_VALUE = re.compile(rb"(?:</f>|<f [^>]*/>)(?!<v>[^<])")
_FORMULA_WITH_ZERO = re.compile(rb"</f><v>0</v>")


def read_sheet(path: Path, sheet: str | None = None, encoding: str | None = None) -> Sheet:
    """Read a table. The content decides the format, not the name.

    Args:
        path: The file.
        sheet: One of a workbook's. By default the only visible one that holds a table.
        encoding: The code page of a text file.
    """
    if is_workbook(path):
        with open_workbook(path) as workbook:
            return workbook.read(workbook.choose(sheet))
    if sheet is not None:
        raise InputError(printable(f"{path}: is text, not a workbook, so it has no sheet {sheet!r}"))
    return _read_delimited(path, encoding)


def is_workbook(path: Path) -> bool:
    """Whether a file starts as an xlsx workbook does. One in the old format is an error."""
    if not path.is_file():  # a pipe can be read only once
        return False
    try:
        with path.open("rb") as file:
            signature = file.read(4)
    except OSError as error:
        raise unreadable(path, error) from None
    if signature == _OLD_OFFICE_SIGNATURE:
        cause = "is an old or password-protected workbook; save it as .xlsx or CSV"
        raise InputError(printable(f"{path}: {cause}"))
    return signature == _ZIP_SIGNATURE


def _read_delimited(path: Path, encoding: str | None) -> Sheet:
    text = read_text(path, encoding)
    declared = re.match(r'"?sep=(.)"?\W*?\n', text, re.IGNORECASE)  # Excel's own first line
    if declared:
        text = "\n" + text[declared.end() :]
    separator = declared[1] if declared and declared[1] in _SEPARATORS else _find_separator(text[: 2**16])
    rows, numbers = _collect(str(path), _split_rows(path, text, separator), _CleanTexts().__getitem__)
    return Sheet(str(path), rows, numbers, separator)


def _split_rows(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its first line."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    first_line = 1
    try:
        for row in reader:
            if reader.line_num - first_line > _MAX_LINES_IN_A_ROW:
                raise csv.Error
            yield first_line, row
            first_line = reader.line_num + 1
    except csv.Error:
        raise InputError(printable(f"{path}: row {first_line}: has a quote that is not closed")) from None


def _find_separator(sample: str) -> str:
    """Take the first separator that splits nearly the most rows into the same number of cells."""
    regular_rows = {separator: _count_regular_rows(sample, separator) for separator in _SEPARATORS}
    best = max(regular_rows.values())
    if best == 0:
        return ","
    return next(separator for separator, count in regular_rows.items() if count >= 0.6 * best)


def _count_regular_rows(sample: str, separator: str) -> int:
    rows = itertools.islice(csv.reader(io.StringIO(sample), delimiter=separator), _SAMPLE_ROWS)
    try:
        widths = Counter(map(len, rows))
    except csv.Error:
        return 0
    return max((count for width, count in widths.items() if width > 1), default=0)


def _collect(
    source: str, numbered_rows: Iterable[tuple[int, Sequence[_Raw]]], to_cell: Callable[[_Raw], Cell]
) -> tuple[list[Row], list[int]]:
    """Return the rows that are not empty, and their numbers."""
    rows = []
    numbers = []
    cell_count = 0
    for number, raw in numbered_rows:
        cell_count += len(raw) or 1
        if cell_count > MAX_CELLS:
            raise InputError(printable(f"{source}: has more than the limit of {MAX_CELLS:,} cells"))
        row = tuple(map(to_cell, raw))
        if row.count("") < len(row):
            rows.append(row)
            numbers.append(number)
    if not rows:
        raise EmptySheetError(printable(f"{source}: is empty"))
    return rows, numbers


class EmptySheetError(InputError):
    """A file or a sheet without any cell."""


def _clean(text: str) -> str:
    """Trim a cell, and give an accented letter one spelling however the program composed it."""
    text = " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())
    is_forced_text = text.startswith('="') and text.endswith('"')  # how exports stop Excel from converting
    return text[2:-1] if is_forced_text else text


class _CleanTexts(dict[str, Cell]):
    """Cleans each distinct text once, and keeps one copy of it."""

    def __missing__(self, text: str) -> Cell:
        return self.setdefault(text, _clean(text))


def _workbook_cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, Formula):
        return value
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return _clean(str(value))


class Workbook:
    """An open xlsx file. Make one with `open_workbook`.

    Attributes:
        titles: Of all its sheets, in order.
    """

    def __init__(self, path: Path, file: BinaryIO) -> None:
        import openpyxl

        self._path = path
        with zipfile.ZipFile(file) as archive:  # which never unpacks more than an entry declares
            if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
                cause = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB"
                raise InputError(printable(f"{path}: {cause}"))
            # XlsxWriter stores 0 for every formula, and asks the next program to compute them.
            self._zeros_are_placeholders = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            has_uncomputed = self._may_have_uncomputed(archive)
        self._values = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        self._formulas = None
        if has_uncomputed:
            self._formulas = openpyxl.load_workbook(file, read_only=True, keep_links=False)
        for book in filter(None, (self._values, self._formulas)):
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # a file's own can be wrong, or huge
        self.titles: list[str] = [sheet.title for sheet in self._values.worksheets]

    def choose(self, name: str | None) -> str:
        """Return the title of the sheet that is named, or of the only visible one that holds a table."""
        if name is not None:
            for title in self.titles:
                if fold(title.strip()) == fold(name.strip()):
                    return title
            raise InputError(printable(f"{self._path}: has no sheet {name!r}; {hint(name, self.titles)}"))
        tables = [title for title in self.titles if self.shows_table(title)]
        if len(tables) > 1:
            cause = f"has tables on several sheets; choose one of {', '.join(tables)} with --sheet"
            raise InputError(printable(f"{self._path}: {cause}"))
        return (tables or self.titles)[0]

    def shows_table(self, title: str) -> bool:
        """Whether a sheet is visible and starts with rows of several cells."""
        sheet = self._values[title]
        rows = itertools.islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)
        return sheet.sheet_state == "visible" and sum(len(row) - row.count(None) > 1 for row in rows) > 1

    def read(self, title: str) -> Sheet:
        """Return a sheet's cells."""
        source = f"{self._path}, sheet {title}" if len(self.titles) > 1 else str(self._path)
        rows, numbers = _collect(source, enumerate(self._raw_rows(title), 1), _workbook_cell)
        formulas = (
            f"{column_letters(column)}{number}"
            for number, row in zip(numbers, rows, strict=True)
            for column, cell in enumerate(row)
            if isinstance(cell, Formula)
        )
        first_formula = None if self._formulas is None else next(formulas, None)
        return Sheet(source, rows, numbers, None, first_formula)

    def _may_have_uncomputed(self, archive: zipfile.ZipFile) -> bool:
        """Look at the raw XML, which is far quicker than reading every sheet twice."""
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                xml = archive.read(name)
                has_placeholder = self._zeros_are_placeholders and _FORMULA_WITH_ZERO.search(xml)
                if has_placeholder or _FORMULA_WITHOUT_VALUE.search(xml):
                    return True
        return False

    def _raw_rows(self, title: str) -> Iterator[Sequence[object]]:
        if self._formulas is None:
            yield from self._values[title].iter_rows(values_only=True)
            return
        missing = (None, 0) if self._zeros_are_placeholders else (None,)
        for stored_row, written_row in zip(self._values[title], self._formulas[title], strict=True):
            row = []
            for stored, written in zip(stored_row, written_row, strict=True):
                is_missing = stored.value in missing and stored.data_type != "str"  # else it is empty text
                row.append(
                    Formula(written.value) if written.data_type == "f" and is_missing else stored.value
                )
            yield row


@contextlib.contextmanager
def open_workbook(path: Path) -> Iterator[Workbook]:
    """Open an xlsx file. Damage that shows while it is read becomes an `InputError`."""
    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(printable(f"{path}: is larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB"))
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that play no part here
            yield Workbook(path, file)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part happens to cause
        cause = f"is not a readable .xlsx workbook ({type(error).__name__}); save it again as .xlsx or CSV"
        raise InputError(printable(f"{path}: {cause}")) from None
