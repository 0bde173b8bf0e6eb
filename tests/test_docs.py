"""The manual's examples run, and its links lead somewhere."""

import json
import re
import sys
from pathlib import Path

import pytest

import flexenv
from flexenv.core.problem import PROBLEMS
from tests import manual
from tests.release.surface import public_modules
from tools import site, walkthroughs

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: page
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
}
REFERENCE = {name: page for name, page in PAGES.items() if name not in walkthroughs.PAGES}


@pytest.mark.parametrize("name", [name for name, page in REFERENCE.items() if manual.blocks(page, "python")])
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual.run_python(PAGES[name])


@pytest.mark.parametrize("name", [name for name, page in REFERENCE.items() if manual.commands(page)])
def test_commands_run(name, cli):
    manual.run_commands(manual.commands(PAGES[name]), cli)


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if manual.blocks(page, "toml")])
def test_files_load(name, tmp_path):
    manual.load_files(PAGES[name], tmp_path)


def test_the_new_problem_works_once_its_folders_are_found(tmp_path):
    manual.try_new_problem(PAGES["new-problem.md"], tmp_path)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)  # so that the path is restored, and likewise the modules
    yield tmp_path
    for name in [path.stem for path in tmp_path.glob("*.py")]:
        sys.modules.pop(name, None)


def test_the_planners_walkthrough_prints_what_it_shows(empty_folder, capsys):
    page = PAGES["planning.md"].read_text("utf-8")
    assert walkthroughs.follow(page) == page, "run python -m tools.walkthroughs planning.md"
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("page", sorted(set(walkthroughs.PAGES) - {"planning.md"}))
def test_a_walkthrough_that_trains_runs_on_a_small_budget(page, empty_folder):
    walkthroughs.follow(PAGES[page].read_text("utf-8"), manual.on_a_small_budget)
    assert walkthroughs.pictures_of(page)
    assert [name for name in walkthroughs.pictures_of(page) if not (empty_folder / name).exists()] == []


@pytest.mark.parametrize(
    ("shown", "expected"),
    [("x", "a b c d"), ("x ...", "a ..."), ("x ... y y", "a ... c d"), ("x x x ... y y", "a b c ... d")],
)
def test_left_out_paragraphs_are_marked(shown, expected):
    assert walkthroughs.abridge("a\n\nb\n\nc\n\nd\n", shown.replace(" ", "\n\n")).split() == expected.split()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {"", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_names_every_page():
    assert [name for name in PAGES if f"{name})" not in PAGES["README.md"].read_text("utf-8")] == [
        "README.md"
    ]


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_an_environments_page_opens_with_its_picture_and_its_spaces(problem):
    _, picture, table, *_ = PAGES[f"{problem.name}.md"].read_text("utf-8").split("\n\n")
    rows = dict(re.findall(r"^\| (\w+) \| (.*) \|$", table, re.MULTILINE))
    action_space = flexenv.make_view(problem.default_scenario).action_space
    assert picture.endswith(f"(images/{problem.name}.gif)")
    assert list(rows) == ["Id", "Observation", "Action", "Reward", "Episode"]
    assert rows["Id"] == f"`{problem.env_id}`"
    assert rows["Action"].startswith(f"`{type(action_space).__name__}`")


def test_the_site_has_a_place_for_every_page():
    listed = re.findall(r"([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(site.ROOT_PAGES.get(name, name) for name in PAGES)


def test_the_api_reference_has_every_public_name():
    assert site.public_names() == {module.__name__: module.__all__ for module in public_modules()}


def test_an_equation_is_typeset_without_a_script():
    typeset = site.typeset(r'<p>If <span class="arithmatex">\(x_i &lt; 1\)</span></p>')
    assert "<msub><mi>x</mi><mi>i</mi></msub><mo>&#x0003C;</mo>" in typeset


def test_a_search_result_shows_an_equations_symbols(tmp_path):
    index = tmp_path / "search.json"
    index.write_text(json.dumps({"items": [{"text": r"If \(1 \le x &lt; 2\)"}]}), "utf-8")
    site._spell_out_equations(index)
    assert json.loads(index.read_text("utf-8"))["items"][0]["text"] == "If 1≤x&lt;2"
