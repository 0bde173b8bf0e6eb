"""`flexenv list`"""

import textwrap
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
    """List problems, scenarios with their ids, policies and task sets."""
    from flexenv import InputError

    if scenario is None and overrides:
        raise InputError("--set: needs a SCENARIO")
    listing = _catalogue() if scenario is None else _describe_scenario(options.load(scenario, overrides))
    if as_json:
        print_json({"version": 1, **listing})
    else:
        print(_format_catalogue(listing) if scenario is None else _format_scenario(listing))


def _catalogue() -> "JsonDict":
    from flexenv.core.problem import PROBLEMS, benchmark_scenarios, env_id_of
    from flexenv.task_sets.task import task_sets
    from flexenv_baselines.core.suite import suite_of

    problems = [
        {
            "name": problem.name,
            "env_id": problem.env_id,
            "summary": problem.summary,
            "scenarios": [
                {"name": name, "env_id": env_id_of(name), "summary": _summary(path)}
                for name, path in problem.scenario_files().items()
            ],
            "policies": list(suite_of(problem.name).policies),
            "methods": list(suite_of(problem.name).solvers),
        }
        for problem in PROBLEMS.values()
    ]
    sets = [
        {"name": name, "summary": task_set.summary, "tasks": [entry.name for entry in task_set.entries]}
        for name, task_set in task_sets().items()
    ]
    further = [
        {"name": name, "env_id": env_id_of(name), "summary": _summary(path)}
        for name, path in benchmark_scenarios().items()
    ]
    return {"problems": problems, "task_sets": sets, "benchmark_scenarios": further}


def _summary(path: Path) -> str:
    """A shipped scenario describes itself in its first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


def _describe_scenario(scenario: "Scenario") -> "JsonDict":
    from flexenv import load_scenario, make_view
    from flexenv.core.problem import PROBLEMS, env_id_of, named_scenarios
    from flexenv_baselines.core.suite import suite_of

    suite = suite_of(scenario.problem)
    view = make_view(scenario)
    has_id = scenario.name in named_scenarios() and load_scenario(scenario.name) == scenario
    return {
        "scenario": scenario.name,
        "problem": scenario.problem,
        "env_id": PROBLEMS[scenario.problem].env_id,
        "scenario_id": env_id_of(scenario.name) if has_id else None,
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
        rows = [[each["name"], each["env_id"], each["summary"]] for each in problem["scenarios"]]
        parts += [
            "{name} ({env_id}): {summary}".format(**problem),
            format_table([["scenario", "id", ""], *rows], left=3),
            f"policies: {', '.join(problem['policies'])}\nmethods: {', '.join(problem['methods'])}\n",
        ]
    for task_set in listing["task_sets"]:
        heading = "task set {name}: {summary}".format(**task_set)
        parts.append(f"{heading}\n{_wrapped(task_set['tasks'])}")
    in_sets = {name for task_set in listing["task_sets"] for name in task_set["tasks"]}
    cases = [each["name"] for each in listing["benchmark_scenarios"] if each["name"] not in in_sets]
    parts += [
        f"further cases of the leaderboard:\n{_wrapped(cases)}",
        "Each of these is a scenario too, with the id flexenv/NAME-v0. 'flexenv score' runs a task set.",
    ]
    return "\n\n".join(parts) + "\n'flexenv list SCENARIO' explains the policies and methods."


def _wrapped(names: list[str]) -> str:
    return textwrap.indent(textwrap.fill(", ".join(names), 108, break_on_hyphens=False), "  ")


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
    title = f"{listing['scenario']} ({', '.join(filter(None, [listing['env_id'], listing['scenario_id']]))})"
    parts = [
        f"{title}\nobservation: {', '.join(blocks)}\naction: {listing['action']}",
        format_table(policy_rows, left=2),
        "\n".join(
            f"Parameters of {', '.join(names)}: {keys}" for keys, names in policies_by_parameters.items()
        ),
        format_table(method_rows, left=2),
    ]
    return "\n\n".join(filter(None, parts))
