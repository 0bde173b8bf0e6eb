"""The methods of `flexenv solve` that choose the differentiation point."""

import functools
import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.core.fields import ANY_CASE, NUMERIC, Amount, Positive
from flexenv.io.formatting import format_number, format_table
from flexenv.postponement.network import network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.postponement import approximations as guesses
from flexenv_baselines.postponement import plots as pictures
from flexenv_baselines.postponement.exact.solve import MOST_STATES
from flexenv_baselines.postponement.planning.dynamic_design import Point, compare_points
from flexenv_baselines.postponement.planning.static_design import Curve, Design, DesignProblem, Service, Shape
from flexenv_baselines.postponement.policies.rules import Level
from flexenv_baselines.postponement.solvers import list_figures

AnyShape = Annotated[Shape, ANY_CASE]
_STEEPEST = 500  # growth × work, beyond which an exponential cost overflows
_MOST_BEYOND = 2000  # orders
_CURVES = 8  # crews in a picture


def design(
    scenario: PostponementScenario,
    service: Annotated[Service, ANY_CASE] | None = None,
    limit: Positive | None = None,
    beyond: Positive | None = None,
    holding: AnyShape = "linear",
    holding_scale: Amount | None = None,
    redesign: AnyShape = "exp",
    redesign_scale: Amount = 0.0,
    growth: Positive = 10.0,
    warehouse: Amount = 0.0,
    crew: Level | None = None,
    buffer: Level | None = None,
    stage1_work: Amount | None = None,
) -> Solution:
    if scenario.work_cv != 1 or scenario.regimes:
        raise NotApplicableError("the paper's formulas need a work_cv of 1 and no regimes")
    curves = _curves(scenario, holding, holding_scale, redesign, redesign_scale, growth)
    problem = _problem(scenario, warehouse=warehouse, **curves, **_service(service, limit, beyond))
    if (crew or 0) > scenario.workers:
        raise InputError(f"crew: must be at most workers, {scenario.workers}, not {crew}")
    if (stage1_work or 0) > scenario.work:
        raise InputError(f"stage1_work: must be at most work, {scenario.work:g}, not {stage1_work:g}")
    if problem.service == "cost" and buffer is None and not (warehouse or curves["holding"].scale):
        raise NotApplicableError("with no holding or warehouse cost more stock is always better")
    crews = range(scenario.workers + 1) if crew is None else [crew]
    found = sorted(filter(None, (problem.best(each, buffer, stage1_work) for each in crews)))
    if not found:
        given = {"limit": limit, "crew": crew, "buffer": buffer, "stage1_work": stage1_work}
        asked = list_figures({name: value for name, value in given.items() if value is not None})
        floor = "" if buffer is None else "; the paper's formulas need an item for each worker at stage 1"
        raise InputError(f"no design is stable and meets {asked}{floor}")
    return _report(problem, found)


def _report(problem: DesignProblem, found: list[Design]) -> Solution:
    best = found[0]
    buffer, point = np.array(best.buffer), np.array(best.stage1_work)
    line = problem.line(point, best.crew)
    parts = {name: float(cost) for name, cost in problem.parts(buffer, point, best.crew).items()}
    means = {name: float(getattr(line, name)(buffer)) for name in ("inventory", "backlog", "delay")}
    if problem.service.endswith("tail"):
        means["tail"] = float(problem.measure(line).at(buffer))
    rows = [
        [f"{each.crew}+{problem.workers - each.crew}", str(each.buffer)]
        + [
            format_number(value, 6)
            for value in (each.stage1_work, each.stage1_work / problem.work, each.cost)
        ]
        for each in found
    ]
    text = format_table([["crews", "buffer", "stage1_work", "share of work", "cost"], *rows])
    text += (
        f"\n\nThe first costs {list_figures(parts)}.\nBy the paper's formulas it has {list_figures(means)}."
    )

    def draw(figure: Any) -> None:
        crews = sorted(each.crew for each in found[:_CURVES])
        curves = {f"crews {crew}+{problem.workers - crew}": problem.profile(crew) for crew in crews}
        pictures.draw_costs(curves, [(best.stage1_work, best.cost)], figure)

    plan = _plan(Point(best.cost, best.stage1_work, best.crew, best.buffer), problem.workers)
    return Solution(best.cost, plan, text, {"service": problem.service, "parts": parts, **means}, draw)


def dynamic_design(
    scenario: PostponementScenario,
    holding: AnyShape = "linear",
    holding_scale: Amount | None = None,
    redesign: AnyShape = "exp",
    redesign_scale: Amount = 0.0,
    growth: Positive = 10.0,
    points: Annotated[int, Field(ge=3, le=101), NUMERIC] = 11,
    states: Annotated[int, Field(ge=1, le=MOST_STATES), NUMERIC] = 250_000,
) -> Solution:
    curves = _curves(scenario, holding, holding_scale, redesign, redesign_scale, growth)
    if not curves["holding"].scale:
        raise NotApplicableError("with no holding cost more stock is always better")
    found = compare_points(scenario, _problem(scenario, service="cost", **curves), points, states)
    best = {"dynamic": found.dynamic, "static": found.static}

    def cost(point: Point) -> str:
        return format_number(point.cost, 6) if math.isfinite(point.cost) else "-"

    summary = [["control", "stage1_work", "crews", "buffer", "cost"]] + [
        [
            name,
            format_number(point.stage1_work),
            "shared" if point.crew is None else f"{point.crew}+{scenario.workers - point.crew}",
            "" if point.buffer is None else str(point.buffer),
            cost(point),
        ]
        for name, point in best.items()
        if math.isfinite(point.cost)
    ]
    rows = [[format_number(pair[0].stage1_work), *map(cost, pair)] for pair in found.grid]
    text = format_table(summary) + "\n\n" + format_table([["stage1_work", *best], *rows], left=0)
    if any("-" in row for row in rows):
        text += "\n(-: unstable, not a valid scenario, or more states than the setting `states` allows)"
    plain = [
        {"stage1_work": pair[0].stage1_work}
        | {
            name: point.cost if math.isfinite(point.cost) else None
            for name, point in zip(best, pair, strict=True)
        }
        for pair in found.grid
    ]
    static = {"cost": found.static.cost, **_plan(found.static, scenario.workers)}
    details = {"static": static if math.isfinite(found.static.cost) else None, "grid": plain}
    lines = {}
    for index, (name, point) in enumerate(best.items()):
        along = sorted(
            (each.stage1_work, each.cost) for each in [point, *(pair[index] for pair in found.grid)]
        )
        lines[f"{name} control"] = tuple(np.array(along).T)
    marks = [(point.stage1_work, point.cost) for point in best.values() if math.isfinite(point.cost)]
    draw = functools.partial(pictures.draw_costs, lines, marks)
    return Solution(found.dynamic.cost, _plan(found.dynamic, scenario.workers), text, details, draw)


def _plan(point: Point, workers: int) -> dict[str, float]:
    plan = {"stage1_work": point.stage1_work} | ({} if point.buffer is None else {"buffer": point.buffer})
    if point.crew is not None:
        plan |= {"stage1_workers": point.crew, "stage2_workers": workers - point.crew}
    return plan


def _problem(scenario: PostponementScenario, **fields: Any) -> DesignProblem:
    backlog_cost = guesses.mean_backlog_cost(network_of(scenario))
    return DesignProblem(
        scenario.total_rate, scenario.work, scenario.workers, backlog_cost=backlog_cost, **fields
    )


def _curves(
    scenario: PostponementScenario,
    holding: Shape,
    holding_scale: float | None,
    redesign: Shape,
    redesign_scale: float,
    growth: float,
) -> dict[str, Curve]:
    """Unless it is given a scale, the holding curve passes through the scenario's own point and cost."""
    redesign = redesign if redesign_scale else "constant"
    if "exp" in (holding, redesign) and growth * scenario.work > _STEEPEST:
        raise InputError(
            f"growth: must be at most {_STEEPEST / scenario.work:g} for this work, not {growth:g}"
        )
    if holding_scale is None:
        own = np.array(scenario.stage1_work or scenario.work)
        holding_scale = scenario.holding_cost / max(float(Curve(holding, 1.0, growth)(own)), 1e-30)
    return {
        "holding": Curve(holding, holding_scale, growth),
        "redesign": Curve(redesign, redesign_scale, growth),
    }


def _service(service: Service | None, limit: float | None, beyond: float | None) -> dict[str, Any]:
    service = service or ("cost" if limit is None else "delay")
    tail = service.endswith("tail")
    for name, value, needed in (("limit", limit, service != "cost"), ("beyond", beyond, tail)):
        if needed != (value is not None):
            raise InputError(f"{name}: {'is needed' if needed else 'has no effect'} with service={service}")
    if tail and (limit or 0) > 1:
        raise InputError(f"limit: is a probability with service={service}, so at most 1, not {limit:g}")
    if service == "backlog-tail" and (beyond or 0) > _MOST_BEYOND:
        raise InputError(f"beyond: must be at most {_MOST_BEYOND:,} orders, not {beyond:g}")
    return {"service": service, "limit": limit or math.inf, "beyond": beyond or 1.0}
