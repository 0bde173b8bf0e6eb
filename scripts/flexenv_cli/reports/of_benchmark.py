"""The report of `flexenv benchmark`."""

import functools
from collections.abc import Mapping

from flexenv import Evaluation
from flexenv.core.problem import PROBLEMS
from flexenv.core.types import JsonDict, JsonMapping, PolicyLike
from flexenv.evaluation.tables import remarks
from flexenv_cli.reports.charts import draw_overview
from flexenv_cli.reports.comparison import Comparison
from flexenv_cli.reports.content import Report, Section
from flexenv_cli.reports.sections import comparison_sections, origin_section
from flexenv_cli.reports.sheet import estimate_columns
from flexenv_cli.reports.trajectory import trajectory_section


def benchmark_report(evaluation: Evaluation, policies: Mapping[str, PolicyLike], command: str) -> Report:
    """Return an evaluation in every format. The best of the `policies` plays the page's trajectory."""
    scenario = evaluation.scenario
    data = evaluation.to_dict()
    outline = PROBLEMS[scenario.problem].outline
    comparison = Comparison(
        scenario.name, evaluation.objective, outline, data["results"], reference=data["reference"]
    )
    ranks = {result["policy"]: k + 1 for k, result in enumerate(comparison.ranked)}
    rows = [
        {"scenario": scenario.name, "policy": result["policy"], "seed": evaluation.seed}
        | _outcome_columns(result, ranks.get(result["policy"]))
        for result in data["results"]
    ]

    def sections() -> list[Section]:
        method = (
            f"Each policy ran {evaluation.run.steps:,} steps on {evaluation.run.lanes:,} independent lanes, "
            f"with seed {evaluation.seed}; ± is a 95% confidence interval."
        )
        shown = evaluation.best or evaluation.results[0].policy
        return [
            *comparison_sections(comparison, method),
            trajectory_section(scenario, policies[shown], shown, evaluation.seed),
            origin_section(command, [scenario]),
        ]

    picture = functools.partial(draw_overview, comparison)
    summary = " ".join([comparison.verdict(), *remarks(data)])
    return Report(f"Benchmark of {scenario.name}", summary, data, rows, picture, sections)


def _outcome_columns(result: JsonMapping, rank: int | None) -> JsonDict:
    gap = result["gap_interval"] or {}
    return {
        "rank": rank,
        "diverged": result["diverged"],
        "gap": result["gap"],
        **estimate_columns({"difference": result["difference"], **result["metrics"]}),
        "gap_low": gap.get("low"),
        "gap_high": gap.get("high"),
        "warnings": "; ".join(result["warnings"]),
    }
