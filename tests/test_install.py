"""flexenv installs in the ways that the manual describes."""

import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
AGENTS_NEED = ("torch", "stable-baselines3", "sb3-contrib")


def test_the_requirements_without_torch_are_all_the_others():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    listed = (ROOT / "requirements-no-torch.txt").read_text("utf-8").splitlines()[1:]
    assert listed == [each for each in declared if not each.startswith(AGENTS_NEED)]


@pytest.mark.parametrize("command", ["train lost-sales", "benchmark two-plant -p pretrained"])
def test_without_torch_a_command_that_needs_it_says_so(command, cli, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("flexenv_agents")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "torch", None)
    done = cli(*command.split())
    assert (done.status, done.out) == (1, "")
    assert done.err.startswith("error: agents need torch, which is not installed")


def test_the_script_explains_itself_and_installs_nothing_for_an_unknown_task():
    done = subprocess.run([sys.executable, ROOT / "scripts/run.py", "dmeo"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "demo " in done.stderr
    assert "Installing" not in done.stderr
