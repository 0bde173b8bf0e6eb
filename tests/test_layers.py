"""Imports point one way, and the heavy libraries load only when they are needed."""

import ast
import collections
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

from flexenv.core.problem import PROBLEMS
from tests.release.surface import public_modules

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


def sources():
    return [path for layer in LAYERS for path in (ROOT / layer).rglob("*.py")]


def module_name(path):
    layer = next(Path(layer) for layer in LAYERS if path.is_relative_to(ROOT / layer))
    return ".".join(path.relative_to(ROOT / layer.parent).with_suffix("").parts).removesuffix(".__init__")


def test_no_imports_form_a_circle():
    modules = {module_name(path): path for path in sources()}
    needs = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(path)}
        & modules.keys()
        for module, path in modules.items()
    }
    assert sum(map(len, needs.values())) > len(modules)
    graphlib.TopologicalSorter(needs).prepare()  # raises with the circle


def test_no_folder_has_over_twenty_modules():
    sizes = collections.Counter(path.parent for path in sources())
    assert [folder.name for folder, size in sizes.items() if size > 20] == []


def test_every_public_function_explains_its_arguments_and_result_with_an_example():
    functions = [getattr(module, name) for module in public_modules() for name in module.__all__]
    incomplete = []
    for function in filter(inspect.isfunction, functions):
        signature = inspect.signature(function)
        parts = [">>>", *signature.parameters]
        parts += ["Args:"] * bool(signature.parameters)
        parts += ["Returns:"] * (signature.return_annotation not in (None, "None"))
        incomplete += [(function.__name__, part) for part in parts if part not in (function.__doc__ or "")]
    assert incomplete == []
