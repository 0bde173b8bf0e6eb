"""A design as the text, the data and the picture that `flexenv solve` gives."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from flexenv.core.errors import printable
from flexenv.io.formatting import format_number, format_table
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.postponement.planning.dynamic_design import Comparison, Point
from flexenv_baselines.postponement.planning.static_design import Design, DesignProblem
from flexenv_baselines.postponement.plots import draw_costs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_CURVES = 8  # crews in a picture


def report_designs(problem: DesignProblem, designs: list[Design], remark: str) -> Solution:
    """Report the best design of each crew, the cheapest first."""
    best = designs[0]
    buffer = np.array(best.buffer)
    point = np.array(best.stage1_work)
    line = problem.line(point, best.crew)
    parts = {name: float(cost) for name, cost in problem.parts(buffer, point, best.crew).items()}
    means = {
        "inventory": float(line.inventory(buffer)),
        "backlog": float(line.backlog(buffer)),
        "delay": float(line.delay(buffer)),
    }
    if problem.service.endswith("tail"):
        means["tail"] = float(problem.measure(line).at(buffer))
    rows = [["crews", "buffer", "stage1_work", "share of work", "cost"]]
    for design in designs:
        figures = [design.stage1_work, design.stage1_work / problem.work, design.cost]
        crews = name_crews(design.crew, problem.workers)
        rows.append([crews, str(design.buffer), *(format_number(figure, 6) for figure in figures)])
    text = (
        f"{format_table(rows)}\n\nThe first costs {list_figures(parts)}.\n"
        f"By the paper's formulas it has {list_figures(means)}.{remark}"
    )
    plan = _plan(Point(best.cost, best.stage1_work, best.crew, best.buffer), problem.workers)
    details = {"service": problem.service, "parts": parts, **means}
    return Solution(best.cost, plan, text, details, functools.partial(_draw_designs, problem, designs))


def _draw_designs(problem: DesignProblem, designs: list[Design], figure: "Figure") -> None:
    crews = sorted(design.crew for design in designs[:_MAX_CURVES])
    curves = {f"crews {name_crews(crew, problem.workers)}": problem.profile(crew) for crew in crews}
    draw_costs(curves, [(designs[0].stage1_work, designs[0].cost)], figure)


def report_comparison(found: Comparison, workers: int) -> Solution:
    """Report the best point under dynamic control, beside that under static control."""
    best = {"dynamic": found.dynamic, "static": found.static}
    solved = {control: point for control, point in best.items() if math.isfinite(point.cost)}
    summary = [["control", "stage1_work", "crews", "buffer", "cost"]]
    for control, point in solved.items():
        crews = "shared" if point.crew is None else name_crews(point.crew, workers)
        buffer = "" if point.buffer is None else str(point.buffer)
        summary.append([control, format_number(point.stage1_work), crews, buffer, _cost_or_dash(point)])
    rows = [[format_number(pair[0].stage1_work), *map(_cost_or_dash, pair)] for pair in found.grid]
    text = format_table(summary) + "\n\n" + format_table([["stage1_work", *best], *rows], left=0)
    if any("-" in row for row in rows):
        text += "\n(-: unstable, not a valid scenario, or more states than the setting `states` allows)"

    grid = [
        {
            "stage1_work": dynamic.stage1_work,
            "dynamic": _cost_or_none(dynamic),
            "static": _cost_or_none(static),
        }
        for dynamic, static in found.grid
    ]
    static_plan = {"cost": found.static.cost, **_plan(found.static, workers)} if "static" in solved else None
    curves = {}
    for side, (control, point) in enumerate(best.items()):
        along = sorted([point, *(pair[side] for pair in found.grid)], key=lambda each: each.stage1_work)
        points = np.array([each.stage1_work for each in along])
        curves[f"{control} control"] = (points, np.array([each.cost for each in along]))
    draw = functools.partial(
        draw_costs, curves, [(point.stage1_work, point.cost) for point in solved.values()]
    )
    return Solution(
        found.dynamic.cost, _plan(found.dynamic, workers), text, {"static": static_plan, "grid": grid}, draw
    )


def name_crews(crew: int, workers: int) -> str:
    return f"{crew}+{workers - crew}"


def list_figures(figures: Mapping[str, float]) -> str:
    return printable(", ".join(f"{name} {format_number(value, 6)}" for name, value in figures.items()))


def _plan(point: Point, workers: int) -> dict[str, float]:
    plan = {"stage1_work": point.stage1_work}
    if point.buffer is not None:
        plan["buffer"] = point.buffer
    if point.crew is not None:
        plan["stage1_workers"] = point.crew
        plan["stage2_workers"] = workers - point.crew
    return plan


def _cost_or_none(point: Point) -> float | None:
    return point.cost if math.isfinite(point.cost) else None


def _cost_or_dash(point: Point) -> str:
    return format_number(point.cost, 6) if math.isfinite(point.cost) else "-"
