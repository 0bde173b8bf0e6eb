"""The report of `flexenv benchmark`."""

import functools
from collections.abc import Mapping
from typing import Any

from flexenv import Evaluation
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation.tables import remarks
from flexenv_cli.reports.charts import draw_overview
from flexenv_cli.reports.comparison import Comparison
from flexenv_cli.reports.content import Report, Section
from flexenv_cli.reports.sections import comparison_sections, origin_section
from flexenv_cli.reports.sheet import estimate_columns
from flexenv_cli.reports.trajectory import trajectory_section


def benchmark_report(evaluation: Evaluation, policies: Mapping[str, Any], command: str) -> Report:
    scenario, data = evaluation.scenario, evaluation.to_dict()
    outline = PROBLEMS[scenario.problem].outline
    comparison = Comparison(
        scenario.name, evaluation.objective, outline, data["results"], reference=data["reference"]
    )
    ranks = {result["policy"]: k + 1 for k, result in enumerate(comparison.ranked)}
    rows = [
        {"scenario": scenario.name, "policy": result["policy"], "seed": evaluation.seed}
        | {"rank": ranks.get(result["policy"]), "diverged": result["diverged"], "gap": result["gap"]}
        | estimate_columns({"difference": result["difference"], **result["metrics"]})
        | {f"gap_{end}": (result["gap_interval"] or {}).get(end) for end in ("low", "high")}
        | {"warnings": "; ".join(result["warnings"])}
        for result in data["results"]
    ]

    def sections() -> list[Section]:
        method = (
            "Each policy ran {steps:,} steps on {lanes:,} independent lanes, with seed {seed}; ± is a 95% "
        )
        shown = evaluation.best or evaluation.results[0].policy
        return [
            *comparison_sections(comparison, method.format(**data) + "confidence interval."),
            trajectory_section(scenario, policies[shown], shown, evaluation.seed),
            origin_section(command, [scenario]),
        ]

    picture = functools.partial(draw_overview, comparison)
    summary = " ".join([comparison.verdict(), *remarks(data)])
    return Report(f"Benchmark of {scenario.name}", summary, data, rows, picture, sections)
