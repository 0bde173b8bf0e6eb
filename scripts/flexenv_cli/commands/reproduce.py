"""`flexenv reproduce`"""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json, working

if TYPE_CHECKING:
    from flexenv_baselines.core.paper_check import Check

_SAMPLE = 6  # rows shown of each table, besides those that differ


def run(
    problem: Annotated[str | None, typer.Argument(metavar="[PROBLEM]", help="By default, all.")] = None,
    every_row: Annotated[
        bool, typer.Option("--all", help="Show every number, not a few of each table.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Recompute the papers' tables. The exit status is 1 if a number differs for no known reason."""
    from flexenv import InputError
    from flexenv.core.errors import hint
    from flexenv.core.problem import PROBLEMS
    from flexenv_baselines.core.policy_spec import canonical
    from flexenv_baselines.core.suite import suite_of

    if problem is not None and canonical(problem) not in PROBLEMS:
        raise InputError(f"unknown problem {problem!r}; {hint(problem, PROBLEMS)}")
    names = list(PROBLEMS) if problem is None else [canonical(problem)]
    found = {}
    with working() as show:
        for done, name in enumerate(names):
            show(f"reproducing {name}", done / len(names))
            found[name] = suite_of(name).reproduce()
    passed = all(check.verdict != "differs" for checks in found.values() for check in checks)
    if as_json:
        rows = [
            {"problem": name, **dataclasses.asdict(check), "verdict": check.verdict}
            for name, checks in found.items()
            for check in checks
        ]
        print_json({"version": 1, "passed": passed, "checks": rows})
    else:
        for name, checks in found.items():
            print(f"{name}: {suite_of(name).paper}\n\n{_format(checks, every_row)}\n")
        print("Every number matches or is a known misprint." if passed else "Some numbers differ.")
    if not passed:
        raise typer.Exit(1)


def _format(checks: Sequence["Check"], every_row: bool) -> str:
    from flexenv.io.formatting import format_number, format_table

    rows = [["table", "case", "metric", "printed", "ours", "verdict"]]
    summary = [["table", "numbers", "ok", "misprints", "differ"]]
    for table in dict.fromkeys(check.table for check in checks):
        own = [check for check in checks if check.table == table]
        gap = 1 if every_row else len(own) // _SAMPLE + 1
        for index, check in enumerate(own):
            if index % gap == 0 or check.verdict == "differs":
                printed = "" if check.printed is None else format_number(check.printed, 6)
                rows.append(
                    [table, check.case, check.metric, printed, format_number(check.ours, 6), check.verdict]
                )
        verdicts = Counter(check.verdict for check in own)
        summary.append([table, str(len(own)), *(str(verdicts[key]) for key in ("ok", "misprint", "differs"))])
    reasons = Counter(check.misprint for check in checks if check.verdict == "misprint")
    parts = [
        format_table(rows, left=3) + ("" if len(rows) > len(checks) else "\n(--all shows every number)"),
        format_table(summary),
        "\n".join(f"Misprint ({count}): {reason}" for reason, count in reasons.items()),
    ]
    return "\n\n".join(filter(None, parts))
