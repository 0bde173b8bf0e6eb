"""`flexenv list`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json

if TYPE_CHECKING:
    from flexenv import Scenario


def run(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="Show the policies and methods for this one.")
    ] = None,
    overrides: options.Overrides = None,
    as_json: options.AsJson = False,
) -> None:
    """List problems, scenarios and policies."""
    from flexenv import InputError

    if scenario is None and overrides:
        raise InputError("--set: needs a SCENARIO")
    listing = _everything() if scenario is None else _one(options.load(scenario, overrides))
    if as_json:
        print_json({"version": 1, **listing})
    else:
        print(_format_everything(listing) if scenario is None else _format_one(listing))


def _everything() -> dict[str, Any]:
    from flexenv.core.problem import PROBLEMS
    from flexenv_baselines.core.suite import suite_of

    problems = [
        {
            "name": problem.name,
            "env_id": problem.env_id,
            "summary": problem.summary,
            "scenarios": [
                {"name": name, "summary": _summary(p)} for name, p in problem.scenario_files().items()
            ],
            "policies": list(suite_of(problem.name).policies),
            "methods": list(suite_of(problem.name).solvers),
        }
        for problem in PROBLEMS.values()
    ]
    return {"problems": problems}


def _summary(path: Path) -> str:
    """A shipped scenario describes itself in its first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def _one(scenario: "Scenario") -> dict[str, Any]:
    from flexenv import NotApplicableError, make_view
    from flexenv.core.problem import PROBLEMS
    from flexenv_baselines import make_policy
    from flexenv_baselines.core.policy_spec import parameters_of
    from flexenv_baselines.core.suite import suite_of

    suite, view, policies = suite_of(scenario.problem), make_view(scenario), []
    for name, baseline in suite.policies.items():
        reason = None
        try:
            default = baseline.default(scenario) if callable(baseline.default) else baseline.default
            if baseline.check:
                baseline.check(scenario)
            elif default:
                make_policy(name, scenario)
        except NotApplicableError as error:
            default, reason = False, str(error).removeprefix(f"{name} does not apply to {scenario.name}: ")
        parameters = [key for key in parameters_of(baseline.build) if key != "seed"]
        policies.append(
            {"name": name, "summary": baseline.summary, "parameters": parameters}
            | {"default": bool(default), "not_applicable": reason}
        )
    return {
        "scenario": scenario.name,
        "problem": scenario.problem,
        "env_id": PROBLEMS[scenario.problem].env_id,
        "observation": view.layout.shapes,
        "action": " ".join(str(view.action_space).split()),
        "policies": policies,
        "methods": [{"name": name, "summary": solver.summary} for name, solver in suite.solvers.items()],
        "settings": scenario.to_dict(),
    }


def _format_everything(listing: dict[str, Any]) -> str:
    from flexenv.io.formatting import format_table

    parts = []
    for problem in listing["problems"]:
        rows = [[scenario["name"], scenario["summary"]] for scenario in problem["scenarios"]]
        parts += [
            "{name} ({env_id}): {summary}".format(**problem),
            format_table([["scenario", ""], *rows], left=2),
            f"policies: {', '.join(problem['policies'])}\nmethods: {', '.join(problem['methods'])}\n",
        ]
    return "\n\n".join(parts) + "\n'flexenv list SCENARIO' explains the policies and methods."


def _format_one(listing: dict[str, Any]) -> str:
    from flexenv.io.formatting import format_table

    blocks = [f"{name} {'×'.join(map(str, shape))}".strip() for name, shape in listing["observation"].items()]
    policies = [
        [
            policy["name"] + " *" * policy["default"],
            f"Does not apply: {policy['not_applicable']}." if policy["not_applicable"] else policy["summary"],
        ]
        for policy in listing["policies"]
    ]
    sharing: dict[str, list[str]] = {}
    for policy in listing["policies"]:
        if policy["parameters"] and not policy["not_applicable"]:
            sharing.setdefault(", ".join(policy["parameters"]), []).append(policy["name"])
    parts = [
        "{scenario} ({env_id})\nobservation: {0}\naction: {action}".format(", ".join(blocks), **listing),
        format_table([["policy", "* runs in a default benchmark"], *policies], left=2),
        "\n".join(f"Parameters of {', '.join(names)}: {keys}" for keys, names in sharing.items()),
        format_table([["method", ""], *([m["name"], m["summary"]] for m in listing["methods"])], left=2),
    ]
    return "\n\n".join(filter(None, parts))
