"""The examples of a released manual keep running. `fixtures/manual-v1` has the first release's."""

import pytest

from tests import manual
from tests.release.record import FIXTURES
from tests.release.surface import ROOT

PAGES = {page.stem: page for page in sorted(FIXTURES.glob("manual-v1/*.txt"))}
TODAY = [ROOT / "README.md", *ROOT.glob("docs/*.md")]


def differing(examples_of):
    """Name the pages with examples, but for those that `test_docs` runs already, since today's are equal."""
    todays = [examples_of(page) for page in TODAY]
    return [name for name, page in PAGES.items() if examples_of(page) and examples_of(page) not in todays]


@pytest.mark.parametrize("name", differing(lambda page: manual.blocks(page, "python")))
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual.run_python(PAGES[name])


@pytest.mark.parametrize("name", differing(manual.commands))
def test_commands_run(name, cli):
    manual.run_commands(manual.commands(PAGES[name]), cli)


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if manual.blocks(page, "toml")])
def test_files_load(name, tmp_path):
    manual.load_files(PAGES[name], tmp_path)


def test_the_new_problem_works(tmp_path):
    manual.try_new_problem(PAGES["new-problem"], tmp_path)
