"""`flexenv list`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexenv_cli import options
from flexenv_cli.output import print_json

if TYPE_CHECKING:
    from flexenv import Scenario
    from flexenv.core.types import JsonDict
    from flexenv_baselines.core.suite import Baseline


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
    listing = _catalogue() if scenario is None else _describe_scenario(options.load(scenario, overrides))
    if as_json:
        print_json({"version": 1, **listing})
    else:
        print(_format_catalogue(listing) if scenario is None else _format_scenario(listing))


def _catalogue() -> "JsonDict":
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


def _describe_scenario(scenario: "Scenario") -> "JsonDict":
    from flexenv import make_view
    from flexenv.core.problem import PROBLEMS
    from flexenv_baselines.core.suite import suite_of

    suite = suite_of(scenario.problem)
    view = make_view(scenario)
    return {
        "scenario": scenario.name,
        "problem": scenario.problem,
        "env_id": PROBLEMS[scenario.problem].env_id,
        "observation": view.layout.shapes,
        "action": " ".join(str(view.action_space).split()),
        "policies": [_describe_policy(name, baseline, scenario) for name, baseline in suite.policies.items()],
        "methods": [{"name": name, "summary": solver.summary} for name, solver in suite.solvers.items()],
        "settings": scenario.to_dict(),
    }


def _describe_policy(name: str, baseline: "Baseline", scenario: "Scenario") -> "JsonDict":
    """Find out whether a policy applies, without building one that is slow."""
    from flexenv import NotApplicableError
    from flexenv_baselines import make_policy
    from flexenv_baselines.core.policy_spec import parameters_of

    reason = None
    try:
        is_default = baseline.default(scenario) if callable(baseline.default) else baseline.default
        if baseline.check:
            baseline.check(scenario)
        elif is_default:
            make_policy(name, scenario)
    except NotApplicableError as error:
        is_default = False
        reason = str(error).removeprefix(f"{name} does not apply to {scenario.name}: ")
    return {
        "name": name,
        "summary": baseline.summary,
        "parameters": [key for key in parameters_of(baseline.build) if key != "seed"],
        "default": bool(is_default),
        "not_applicable": reason,
    }


def _format_catalogue(listing: "JsonDict") -> str:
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


def _format_scenario(listing: "JsonDict") -> str:
    from flexenv.io.formatting import format_table

    blocks = [f"{name} {'×'.join(map(str, shape))}".strip() for name, shape in listing["observation"].items()]
    policy_rows = [["policy", "* runs in a default benchmark"]]
    policies_by_parameters: dict[str, list[str]] = {}
    for policy in listing["policies"]:
        reason = policy["not_applicable"]
        mark = " *" if policy["default"] else ""
        policy_rows.append(
            [policy["name"] + mark, f"Does not apply: {reason}." if reason else policy["summary"]]
        )
        if policy["parameters"] and not reason:
            policies_by_parameters.setdefault(", ".join(policy["parameters"]), []).append(policy["name"])
    method_rows = [["method", ""], *([method["name"], method["summary"]] for method in listing["methods"])]
    title = f"{listing['scenario']} ({listing['env_id']})"
    parts = [
        f"{title}\nobservation: {', '.join(blocks)}\naction: {listing['action']}",
        format_table(policy_rows, left=2),
        "\n".join(
            f"Parameters of {', '.join(names)}: {keys}" for keys, names in policies_by_parameters.items()
        ),
        format_table(method_rows, left=2),
    ]
    return "\n\n".join(filter(None, parts))
