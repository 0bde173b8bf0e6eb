"""Imports point one way, and the heavy libraries load only when they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from flexenv.core.problem import PROBLEMS

ROOT = Path(__file__).parents[1]
LAYERS = ["flexenv", "baselines/flexenv_baselines", "agents/flexenv_agents", "scripts/flexenv_cli"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_imports_a_later_one(layer):
    later = {Path(name).name for name in LAYERS[LAYERS.index(layer) + 1 :]}
    sources = list((ROOT / layer).rglob("*.py"))
    assert sources
    assert [(p.name, name) for p in sources for name in imports(p) if name.split(".")[0] in later] == []


@pytest.mark.parametrize(
    "shared",
    [
        "flexenv/core",
        "flexenv/distributions",
        "flexenv/jobs",
        "flexenv/io",
        "flexenv/evaluation",
        "baselines/flexenv_baselines/core",
    ],
)
def test_shared_code_imports_no_problem(shared):
    own = tuple(
        f"{package}.{p.folder}." for p in PROBLEMS.values() for package in ("flexenv", "flexenv_baselines")
    )
    assert [
        name for path in (ROOT / shared).rglob("*.py") for name in imports(path) if name.startswith(own)
    ] == []


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"numpy", "torch"}),
        (
            ["benchmark", "lost-sales", "-p", "symp", "--steps", "10", "--no-reference"],
            {"torch", "matplotlib"},
        ),
    ],
)
def test_the_command_loads_only_what_it_needs(arguments, absent):
    program = "import atexit, sys, flexenv_cli.main as m; atexit.register(lambda: print(*sys.modules)); "
    program += f"m.main({arguments})"
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert "typer" in printed.split()
    assert not absent & set(printed.splitlines()[-1].split())
