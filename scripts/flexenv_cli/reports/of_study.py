"""The report of `flexenv study`."""

import dataclasses
import functools

import numpy as np

from flexenv.allocation import rules
from flexenv.allocation.network import network_of
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import JsonMapping
from flexenv.io.formatting import format_number
from flexenv_baselines.allocation.policies.registry import RulePolicy
from flexenv_baselines.study.results import Study
from flexenv_baselines.study.stage2_policy import realise
from flexenv_cli.reports.charts import draw_overview
from flexenv_cli.reports.comparison import Comparison
from flexenv_cli.reports.content import Report, Section, Table
from flexenv_cli.reports.sections import comparison_sections, origin_section
from flexenv_cli.reports.sheet import estimate_columns
from flexenv_cli.reports.trajectory import trajectory_section

_PARTS = {"margin": 1, "investment": -1} | {name: -1 for name in rules.COSTS if name != "lost_margin"}


def study_report(study: Study, data: JsonMapping, command: str) -> Report:
    """`data` is the study's JSON."""
    scenario = study.scenario
    results = data["results"]
    outline = dataclasses.replace(PROBLEMS[scenario.problem].outline, parts=_PARTS)
    entries = [{**result, "policy": result["design"], "diverged": None} for result in results]
    comparison = Comparison(scenario.name, "profit", outline, entries, kind="design")
    rows = [
        {"scenario": scenario.name, "design": result["design"], "seed": study.seed}
        | {"rank": result["rank"], "sales_rank": result["sales_rank"]}
        | {"new_links": ", ".join(result["new_links"])}
        | estimate_columns({"difference": result["difference"], **result["metrics"]})
        | {f"capacity[{plant}]": size for plant, size in result["capacity"].items()}
        for result in results
    ]

    def sections() -> list[Section]:
        method = (
            f"Each design was operated for {len(study.means)} realised forecasts, with a policy tuned for "
            f"each and seed {study.seed}; ± is a 95% confidence interval. By sales alone, a design is judged "
            "with ample stock and no cost but the investment."
        )
        by_sales = {"rank by sales alone": [str(result["sales_rank"]) for result in results]}
        ranking, *others = comparison_sections(comparison, method, by_sales)
        return [ranking, _designs(data), *others, _trajectory(study), origin_section(command, [scenario])]

    picture = functools.partial(draw_overview, comparison)
    return Report(f"Study of {scenario.name}", comparison.verdict(), data, rows, picture, sections)


def _designs(data: JsonMapping) -> Section:
    results = data["results"]
    rows = [[r["design"], *map(format_number, r["capacity"].values())] for r in results]
    links = [f"{r['design']}: {', '.join(r['new_links'])}." for r in results if r["new_links"]]
    table = Table([["capacity", *results[0]["capacity"]], *rows])
    return Section(
        "The designs", [table, *(["The links that each adds, as product@plant:"] if links else []), *links]
    )


def _trajectory(study: Study) -> Section:
    """Run the winner for the first realised forecast, with the policy that was tuned for it."""
    best = study.ranking()[0]
    forecast = network_of(study.scenario).mean
    factors = np.divide(study.means[0], forecast, out=np.ones(len(forecast)), where=forecast > 0)
    realised = realise(best.design.scenario, factors)
    name = f"{best.design.name}, for the first realised forecast and under {best.policies[0]['allocation']}"
    return trajectory_section(realised, RulePolicy(realised, **best.policies[0]), name, study.seed)
