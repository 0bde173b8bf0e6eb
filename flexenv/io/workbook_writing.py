"""Write tables as an xlsx workbook in which users' text stays text."""

import io
from collections.abc import Mapping, Sequence

from flexenv.core.errors import printable
from flexenv.io.cells import Row, column_letters, show
from flexenv.io.formatting import text_width

_MAX_COLUMN_WIDTH = 100


def workbook_bytes(
    tables: Mapping[str, Sequence[Row]], notes: Mapping[str, Mapping[str, str]] | None = None
) -> bytes:
    """Return a workbook with a sheet for each table.

    Args:
        tables: By the sheet's title. The first row holds the headings.
        notes: By title and heading, a note that shows when the pointer rests on the heading.
    """
    import openpyxl
    from openpyxl.comments import Comment
    from openpyxl.styles import Font

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        for number, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                if not isinstance(value, str):
                    sheet.cell(number, column, value)
                elif value:
                    # Else a name such as =1+1 would become a formula.
                    sheet.cell(number, column, printable(value)).data_type = "s"
        for column, heading in enumerate(rows[0]):
            cell = sheet.cell(1, column + 1)
            cell.font = Font(bold=True)
            if note := (notes or {}).get(title, {}).get(show(heading)):
                cell.comment = Comment(note, "flexenv", height=110, width=320)
            width = max(text_width(show(row[column])) for row in rows if column < len(row))
            sheet.column_dimensions[column_letters(column)].width = min(max(width, 8) + 2, _MAX_COLUMN_WIDTH)
        sheet.freeze_panes = "A2"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
