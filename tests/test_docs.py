"""The manual's examples run, and its links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path
from unittest import mock

import openpyxl
import pytest

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv_agents.learners.registry import ALGORITHMS
from flexenv_cli.sweeps.grid import plan_sweep
from tests.release.surface import public_modules
from tools import site, walkthroughs

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: page
    for page in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
}
REFERENCE = [page for page in PAGES if page not in walkthroughs.PAGES]
# Commands run as written, but on a small budget, on this machine, and with a small sweep for the shipped one.
BUDGETS = {
    "benchmark": "--steps 16 --no-reference",
    "train": "--steps 1 --evaluations 0 --no-plot --force",
    "study": "--forecasts 2 --steps 20 --new-links 1",
    "fit": "--force",
    "sweep": "--workers 1",
    "plot": "--steps 200",
    "score": "--tasks two-plant --seeds 1 --budget 30000 --workers 1",
}
CHEAPER = {
    r"#.*|--(minutes|steps|scheduler) \S+": "",
    r"sweep mean-demands": "sweep small.toml",
    r"dual-bound:\S+": "dual-bound:updates=1",
    r"-p (\w+):tuned": r"-p \1",  # but a rule of the page's own is tuned
    r"-p tuned": "-p bid-price",
}


def blocks(page, kind):
    return re.findall(rf"^```{kind}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.MULTILINE | re.DOTALL)


def on_a_small_budget(command):
    for pattern, replacement in CHEAPER.items():
        command = re.sub(pattern, replacement, command)
    return f"{command} {BUDGETS.get(command.split()[1], '')}"


def commands(page):
    return re.findall(r"^flexenv .*", "".join(blocks(page, "sh")), re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in REFERENCE if blocks(page, "python")])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    with mock.patch.dict(ALGORITHMS):  # an example registers one
        for block in blocks(page, "python"):
            exec(compile(block, page, "exec"), namespace)


@pytest.mark.parametrize("page", [page for page in REFERENCE if commands(page)])
def test_commands_run(page, cli):
    book = openpyxl.Workbook()
    for row in [("Period", "Toyota", "Volkswagen"), *((k, 90 + k % 7, 70 + k % 5) for k in range(1, 30))]:
        book.active.append(row)
    book.save("sales.xlsx")
    Path("small.toml").write_text('scenarios = ["two-plant"]\npolicies = ["symp"]\nsteps = 16')
    for line in commands(page):
        done = cli(*shlex.split(on_a_small_budget(line))[1:])
        assert done.status == 0, (line, done.err)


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
    walkthroughs.follow(PAGES[page].read_text("utf-8"), on_a_small_budget)
    assert walkthroughs.pictures_of(page)
    assert [name for name in walkthroughs.pictures_of(page) if not (empty_folder / name).exists()] == []


@pytest.mark.parametrize(
    ("shown", "expected"),
    [("x", "a b c d"), ("x ...", "a ..."), ("x ... y y", "a ... c d"), ("x x x ... y y", "a b c ... d")],
)
def test_left_out_paragraphs_are_marked(shown, expected):
    assert walkthroughs.abridge("a\n\nb\n\nc\n\nd\n", shown.replace(" ", "\n\n")).split() == expected.split()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "toml")])
def test_files_load(page, tmp_path):
    for block in blocks(page, "toml"):
        (path := tmp_path / "example.toml").write_text(block)
        if "problem" in (data := tomllib.loads(block)):
            assert flexenv.load_scenario(path).problem == data["problem"]
        elif "scenarios" in data:
            assert plan_sweep(str(path)).tasks


def test_the_new_problem_works_once_its_folders_are_found(tmp_path):
    for name, content in blocks("new-problem.md", r"\w+ file=(\S+)"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content, "utf-8")
    program = """
import os, flexenv, flexenv_baselines, gymnasium.utils.env_checker as checker, gymnasium as gym
flexenv.__path__.append(os.path.abspath("flexenv"))
flexenv_baselines.__path__.append(os.path.abspath("baselines/flexenv_baselines"))
flexenv._register_problems()
checker.check_env(gym.make("flexenv/Newsvendor-v0").unwrapped)
from flexenv_cli.main import main
main(["benchmark", "bakery", "-p", "baselines", "-p", "fixed:tuned", "--report", "page.html", "--json"])
"""
    done = subprocess.run([sys.executable, "-P", "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    fixed, random, tuned = (result["gap"] for result in json.loads(done.stdout)["results"])
    assert max(abs(fixed), abs(tuned)) < 0.01 < random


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
