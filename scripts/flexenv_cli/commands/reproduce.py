"""`flexenv reproduce`"""

import dataclasses
import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, working

if TYPE_CHECKING:
    from flexenv_baselines.core.paper_check import Check

_ROWS_SHOWN = 6  # of each table, besides those that differ


def run(
    problem: Annotated[str | None, typer.Argument(metavar="[PROBLEM]", help="By default, all.")] = None,
    every_row: Annotated[
        bool, typer.Option("--all", help="Show every number, not a few of each table.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Recompute the papers' tables. The exit status is 1 if a number differs for no known reason."""
    from flexenv_baselines.core.suite import suite_of

    names = _problem_names(problem)
    found = {}
    with working() as show:
        for done, name in enumerate(names):
            show(f"reproducing {name}", done / len(names))
            found[name] = suite_of(name).reproduce()
    passed = all(check.verdict != "differs" for checks in found.values() for check in checks)
    if as_json:
        rows = [{"problem": name, **_as_data(check)} for name, checks in found.items() for check in checks]
        print_json({"version": 1, "passed": passed, "checks": rows})
    else:
        for name, checks in found.items():
            parts = [
                f"{name}: {suite_of(name).paper}",
                _sample(checks, every_row),
                _counts(checks),
                _reasons(checks),
            ]
            print("\n\n".join(filter(None, parts)), end="\n\n")
        print("Every number matches or is a known misprint." if passed else "Some numbers differ.")
    if not passed:
        raise typer.Exit(1)


def _problem_names(problem: str | None) -> list[str]:
    from flexenv import InputError
    from flexenv.core.errors import hint
    from flexenv.core.problem import PROBLEMS
    from flexenv_baselines.core.policy_spec import canonical

    if problem is None:
        return list(PROBLEMS)
    if canonical(problem) not in PROBLEMS:
        raise InputError(f"unknown problem {problem!r}; {hint(problem, PROBLEMS)}")
    return [canonical(problem)]


def _as_data(check: "Check") -> dict[str, object]:
    return dataclasses.asdict(check) | {
        "misprint": check.misprint if check.verdict == "misprint" else None,
        "precision": check.tolerance if check.precision is None else check.precision,
        "verdict": check.verdict,
    }


def _by_table(checks: Sequence["Check"]) -> dict[str, list["Check"]]:
    tables: dict[str, list[Check]] = {}
    for check in checks:
        tables.setdefault(check.table, []).append(check)
    return tables


def _sample(checks: Sequence["Check"], every_row: bool) -> str:
    from flexenv.io.formatting import format_number, format_table

    def printed(value: float | None) -> str:
        return "" if value is None else "none" if math.isnan(value) else format_number(value, 6)

    rows = []
    for table, own in _by_table(checks).items():
        stride = 1 if every_row else len(own) // _ROWS_SHOWN + 1
        for index, check in enumerate(own):
            if index % stride == 0 or check.verdict == "differs":
                ours = format_number(check.ours, 6)
                rows.append([table, check.case, check.metric, printed(check.printed), ours, check.verdict])
    text = format_table([["table", "case", "metric", "printed", "ours", "verdict"], *rows], left=3)
    return text if len(rows) == len(checks) else f"{text}\n(--all shows every number)"


def _counts(checks: Sequence["Check"]) -> str:
    from flexenv.io.formatting import format_table

    rows = [["table", "numbers", "ok", "misprints", "differ"]]
    for table, own in _by_table(checks).items():
        verdicts = Counter(check.verdict for check in own)
        rows.append(
            [table, str(len(own)), str(verdicts["ok"]), str(verdicts["misprint"]), str(verdicts["differs"])]
        )
    return format_table(rows)


def _reasons(checks: Sequence["Check"]) -> str:
    reasons = Counter(check.misprint for check in checks if check.verdict == "misprint")
    return "\n".join(f"Misprint ({count}): {reason}" for reason, count in reasons.items())
