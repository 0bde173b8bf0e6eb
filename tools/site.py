"""Build the manual as a site: `python -m tools.site`. A broken link fails the build.

The pages are written to read well in the repository, so they are adapted on the way:

- The README is the home page.
- Each module with an `__all__` gets a page of API reference.
- A linked file outside `docs/` gets a page that shows it.
- Equations become MathML, which browsers typeset without a script.
"""

import argparse
import ast
import contextlib
import functools
import html
import http.server
import json
import posixpath
import re
import shutil
import subprocess
import sys
from pathlib import Path

import yaml
from latex2mathml.converter import convert

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build"
SITE = BUILD / "site"
PACKAGES = ("flexenv", "baselines/flexenv_baselines", "agents/flexenv_agents")
ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}

_LOCAL_LINK = re.compile(r"\[(?P<text>[^\[\]]*)\]\((?!https?:|#)(?P<path>[^)#\s]+)(?P<anchor>#[^)]*)?\)")
_FILE_BLOCK = re.compile(r"^(```\w+) file=(\S+)$", re.MULTILINE)
_TABLE_ROW = re.compile(r"^\| .*", re.MULTILINE)
_LATEX = r"\\[(\[](.*?)\\[)\]]"  # between \( and \), or \[ and \]
_EQUATION = re.compile(rf'<(span|div) class="arithmatex">{_LATEX}</\1>', re.DOTALL)


def public_names() -> dict[str, list[str]]:
    """Return each public module's `__all__`, read without importing it."""
    found = {}
    for package in map(ROOT.joinpath, PACKAGES):
        for path in package.rglob("*.py"):
            listed = re.search(r"^__all__ = (\[.*?\])", path.read_text("utf-8"), re.MULTILINE | re.DOTALL)
            if listed:
                parts = path.relative_to(package.parent).with_suffix("").parts
                found[".".join(parts).removesuffix(".__init__")] = ast.literal_eval(listed[1])
    return dict(sorted(found.items()))


def gather_pages() -> dict[str, str]:
    """Return the Markdown of every page, by its path on the site."""
    pages = {f"api/{module}.md": _api_page(module, names) for module, names in public_names().items()}
    pages["api/views.md"] = _views_page()
    written = {f"docs/{path.name}": path.name for path in ROOT.glob("docs/*.md")}
    for path, page in (written | ROOT_PAGES).items():
        text = _relink((ROOT / path).read_text("utf-8"), posixpath.dirname(path), pages)
        text = _TABLE_ROW.sub(lambda row: row[0].replace(" ± ", "&nbsp;±&nbsp;"), text)
        pages[page] = _FILE_BLOCK.sub(r'\1 title="\2"', text)
    return pages


def stage() -> Path:
    """Write the pages, the pictures and the configuration to `BUILD`, and return the configuration's path."""
    shutil.rmtree(BUILD / "docs", ignore_errors=True)
    shutil.copytree(ROOT / "docs", BUILD / "docs")
    for page, text in gather_pages().items():
        (BUILD / "docs" / page).parent.mkdir(parents=True, exist_ok=True)
        (BUILD / "docs" / page).write_text(text, "utf-8")
    config = yaml.safe_load((ROOT / "mkdocs.yml").read_text("utf-8"))
    config["nav"].append({"API": _api_nav()})
    (BUILD / "mkdocs.yml").write_text(yaml.safe_dump(config, sort_keys=False), "utf-8")
    return BUILD / "mkdocs.yml"


def typeset(page: str) -> str:
    """Turn the equations of a built page from LaTeX into MathML."""

    def mathml(equation: re.Match[str]) -> str:
        tag = equation[1]
        display = "block" if tag == "div" else "inline"
        return f'<{tag} class="equation">{convert(html.unescape(equation[2]), display=display)}</{tag}>'

    return _EQUATION.sub(mathml, page)


def _spell_out_equations(index: Path) -> None:
    """Search results show plain text, so give them an equation's symbols in place of its LaTeX."""

    def symbols(equation: re.Match[str]) -> str:
        text = re.sub(r"<[^>]*>", "", convert(html.unescape(equation[1])))
        return html.escape(html.unescape(text), quote=False)  # search would show "&#x02265;" as it is

    search = json.loads(index.read_text("utf-8"))
    for item in search["items"]:
        item["text"] = re.sub(_LATEX, symbols, item["text"], flags=re.DOTALL)
    index.write_text(json.dumps(search), "utf-8")


def _api_page(module: str, names: list[str]) -> str:
    """Functions come first, since most classes are only what they return."""
    functions_first = sorted(names, key=lambda name: not name.islower())
    entries = [f"::: {module}.{name}" for name in functions_first]
    docstring_only = "{members: false, show_root_heading: false, show_root_toc_entry: false}"
    summary = f"::: {module}\n    options: {docstring_only}"
    return "\n\n".join([f"# {module}", summary, *entries])


def _views_page() -> str:
    """A view is only ever returned, so no `__all__` has its class."""
    entries = ["# Views", "`flexenv.make_view` and `env.unwrapped.view` give one of these."]
    for path in sorted(ROOT.glob("flexenv/*/view.py")):
        for name in re.findall(r"^class (\w+)\(View\b", path.read_text("utf-8"), re.MULTILINE):
            options = "{filters: ['^(read|observation|action|plan)$']}"
            entries.append(f"::: flexenv.{path.parent.name}.view.{name}\n    options: {options}")
    return "\n\n".join(entries)


def _api_nav() -> list[object]:
    """Group the modules by package, since their full names are too long for the sidebar."""
    packages: dict[str, list[dict[str, str]]] = {}
    for module in public_names():
        package, _, rest = module.partition(".")
        packages.setdefault(package, []).append({rest or package: f"api/{module}.md"})
    return [*({package: modules} for package, modules in packages.items()), "api/views.md"]


def _relink(text: str, folder: str, pages: dict[str, str]) -> str:
    """Turn links within the repository into links within the site, and add the pages that this takes."""

    def relinked(link: re.Match[str]) -> str:
        path = posixpath.normpath(posixpath.join(folder, link["path"]))
        if path.startswith("docs/"):
            target = path.removeprefix("docs/")
        elif path in ROOT_PAGES:
            target = ROOT_PAGES[path]
        elif (ROOT / path).is_dir():
            return link["text"]
        else:
            target = f"source/{path.replace('.', '-')}.md"
            pages[target] = _source_page(path)
        return f"[{link['text']}]({target}{link['anchor'] or ''})"

    return _LOCAL_LINK.sub(relinked, text)


def _source_page(path: str) -> str:
    language = Path(path).suffix.removeprefix(".") or "text"
    content = (ROOT / path).read_text("utf-8")
    header = "---\nsearch: {exclude: true}\n---"
    return f'{header}\n# {Path(path).name}\n\n````{language} title="{path}"\n{content}````\n'


def _serve(port: int) -> None:
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=SITE)
    with http.server.ThreadingHTTPServer(("127.0.0.1", port), handler) as server:
        print(f"Showing it at http://127.0.0.1:{server.server_port}/ until Ctrl-C.", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()


def main() -> None:
    parser = argparse.ArgumentParser(description="Build the manual into build/site.")
    parser.add_argument("--serve", action="store_true", help="then show it on 127.0.0.1, which search needs")
    parser.add_argument("--port", type=int, default=0, help="for --serve; by default any free one")
    options = parser.parse_args()
    build = ["zensical", "build", "--clean", "--strict", "--config-file", str(stage())]
    if subprocess.run([sys.executable, "-m", *build], cwd=ROOT).returncode:
        sys.exit(1)
    for page in SITE.rglob("*.html"):
        page.write_text(typeset(page.read_text("utf-8")), "utf-8")
    _spell_out_equations(SITE / "search.json")
    print(f"The manual is in {SITE}.")
    if options.serve:
        _serve(options.port)


if __name__ == "__main__":
    main()
