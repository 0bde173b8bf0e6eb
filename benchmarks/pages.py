"""Write generated tables into the manual's pages."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from flexenv.io.files import write_atomically

ROOT = Path(__file__).parents[1]


def fill(path: Path, parts: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- NAME -->` and `<!-- end -->`."""
    text = path.read_text(encoding="utf-8")
    for name, content in parts.items():
        before, _, after = re.split(rf"(<!-- {name} -->.*?<!-- end -->)", text, maxsplit=1, flags=re.DOTALL)
        text = f"{before}<!-- {name} -->\n\n{content}\n\n<!-- end -->{after}"
    write_atomically(path, text.encode())


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """Return a table whose first row is its headings."""
    header, *body = rows
    return "\n".join("| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *body])
