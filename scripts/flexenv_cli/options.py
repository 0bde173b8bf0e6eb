"""Arguments that several subcommands take."""

import itertools
import math
import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from flexenv import Scenario

_MAX_STEPS = 10**12
POLICY_HELP = (
    "A baseline (symp, symp:z=2, symp:tuned), tuned, pretrained, generalist, an agent's folder, a "
    "Stable-Baselines3 model.zip, or module:callable, which takes parameters and :tuned too."
)

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A shipped name, a TOML file or a workbook.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a field, as in 'products.*.demand.sd=15'."),
]
Seed = Annotated[int, typer.Option(min=0, help="Fixes every random number.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace output that already exists.")]
Workers = Annotated[
    int | None, typer.Option(min=1, max=1024, help="Processes on this machine. The default is one a core.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
Reports = Annotated[
    list[Path] | None,
    typer.Option("--report", metavar="FILE", help="Also write a .html, .png, .csv or .json file. Repeat it."),
]


def step_count(text: str) -> int:
    """Read a number of steps, which may be written as in Python: 2000000, 2_000_000 or 2e6."""
    try:
        count = float(text)
    except ValueError:
        count = math.nan
    if not (count.is_integer() and 1 <= count <= _MAX_STEPS):
        raise typer.BadParameter(f"must be a whole number from 1 to {_MAX_STEPS:.0e}, not {text!r}")
    return int(count)


def load(scenario: str, overrides: list[str] | None) -> "Scenario":
    """Load a scenario with its `--set` options."""
    from flexenv import load_scenario

    return load_scenario(scenario, read_pairs("--set", overrides, "lead_time=4"))


def read_pairs(option: str, pairs: list[str] | None, example: str) -> dict[str, object]:
    """Read the values of an option that takes KEY=VALUE."""
    from flexenv import InputError
    from flexenv.io.overrides import parse_value, split_assignment

    values: dict[str, object] = {}
    for pair in pairs or ():
        key, value = split_assignment(pair)
        if not (key and value):
            raise InputError(f"{option} {pair}: expected KEY=VALUE, such as {example}")
        values.pop(key, None)  # the last mention also comes last
        values[key] = parse_value(value)
    return values


def command_line(context: typer.Context) -> str:
    """Spell the running command for a shell, without the options that are at their defaults."""
    words = ["flexenv", context.info_name or ""]
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if parameter.param_type_name == "argument":
            words.append(str(value))
        elif value is not None and value != parameter.default and parameter.name != "force":
            if isinstance(value, bool):
                words.append((parameter.opts if value else parameter.secondary_opts)[0])
                continue
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [parameter.opts[0], str(item)]
    return shlex.join(words)


def new_path(name: str, suffix: str = "") -> Path:
    """Return a path under runs/ that nothing has taken."""
    stem = "".join(c if c.isalnum() or c in "-_" else "-" for c in name[-60:])
    paths = (Path("runs", stem + ("" if n == 1 else f"-{n}") + suffix) for n in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))
