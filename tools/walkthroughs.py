"""Follow the walkthroughs, and write their real output and pictures into the manual.

    python -m tools.walkthroughs [PAGE]...

A page is followed from top to bottom in an empty folder:

- A block marked `file=NAME` is saved under that name. Any other `sh` or `python` block is run.
- A `text` block shows what the block before it printed. A paragraph `...` stands for those left out.
- A picture `images/PAGE/NAME` is the file NAME that the page made.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from flexenv_cli.main import main

DOCS = Path(__file__).parents[1] / "docs"
PAGES = ("your-learner.md", "your-rule.md", "planning.md")

_BLOCK = re.compile(r"^```(?P<kind>\w+)(?: file=(?P<file>\S+))?\n(?P<body>.*?)^```", re.MULTILINE | re.DOTALL)


def follow(page: str, adapt: Callable[[str], str] = str) -> str:
    """Do what a page says, in the current folder.

    Args:
        page: Its Markdown.
        adapt: Changes each command before it runs, such as to give it a smaller budget.

    Returns:
        The page with the output that it really gave.
    """
    namespace: dict[str, object] = {"__name__": "walkthrough"}
    printed = ""

    def followed(block: re.Match[str]) -> str:
        nonlocal printed
        if block["kind"] == "text":
            return f"```text\n{abridge(printed, block['body'])}\n```"
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if block["file"]:
                Path(block["file"]).write_text(block["body"], "utf-8")
            elif block["kind"] == "python":
                exec(block["body"], namespace)
            else:
                for command in block["body"].splitlines():
                    _run(adapt(command))
        printed = output.getvalue()
        return block[0]

    return _BLOCK.sub(followed, page)


def abridge(printed: str, shown: str) -> str:
    """Keep as many of the first and the last paragraphs as stand before and after `...` in what is shown."""
    paragraphs = printed.strip("\n").split("\n\n")
    pattern = shown.strip("\n").split("\n\n")
    if "..." in pattern:
        before = pattern.index("...")
        after = len(pattern) - before - 1
        paragraphs[before : max(len(paragraphs) - after, before)] = ["..."]
    return "\n\n".join(paragraphs)


def pictures_of(name: str) -> list[str]:
    """Return the names of the pictures that a page makes and shows."""
    return re.findall(rf"\]\(images/{Path(name).stem}/(\S+)\)", (DOCS / name).read_text("utf-8"))


def _run(command: str) -> None:
    program, *arguments = shlex.split(command, comments=True)
    if program != "flexenv":
        raise ValueError(f"{command}: a walkthrough runs only flexenv")
    try:
        main(arguments)
    except SystemExit as ending:
        if ending.code:
            raise RuntimeError(f"{command}: exit status {ending.code}") from None


def regenerate(name: str) -> None:
    """Rewrite a page's output, and replace its pictures."""
    images = DOCS / "images" / Path(name).stem
    images.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        page = follow((DOCS / name).read_text("utf-8"))
        for picture in pictures_of(name):
            shutil.copyfile(picture, images / picture)
    (DOCS / name).write_text(page, "utf-8", newline="\n")


if __name__ == "__main__":
    for name in sys.argv[1:] or PAGES:
        regenerate(Path(name).name)
