"""The methods of `flexenv solve`, and a benchmark's reference."""

import contextlib
import dataclasses
import functools
import math
import warnings
from typing import Annotated

import numpy as np
from pydantic import Field

from flexenv import InputError, NotApplicableError
from flexenv.core.fields import ANY_CASE, NUMERIC, Amount, Positive
from flexenv.evaluation.results import Reference
from flexenv.io.formatting import format_number, format_table
from flexenv.postponement.network import network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.postponement import approximations
from flexenv_baselines.postponement.bound import lower_bound
from flexenv_baselines.postponement.exact.solve import MAX_STATES, optimise
from flexenv_baselines.postponement.planning.dynamic_design import compare_points
from flexenv_baselines.postponement.planning.report import (
    list_figures,
    name_crews,
    report_comparison,
    report_designs,
)
from flexenv_baselines.postponement.planning.static_design import Curve, DesignProblem, Service, Shape
from flexenv_baselines.postponement.plots import draw_policy
from flexenv_baselines.postponement.policies.base_stock_levels import best_crews, best_static
from flexenv_baselines.postponement.policies.rules import Level

AnyShape = Annotated[Shape, ANY_CASE]
_REFERENCE_STATES = 250_000  # that a benchmark takes on unasked
_VISITED = 1e-6  # the share of time above which a state counts as visited
_USUAL_GROWTH = 10.0
_MAX_EXPONENT = 500  # growth × work, beyond which an exponential cost overflows
_MAX_BEYOND = 2000  # orders


def optimal(scenario: PostponementScenario) -> Solution:
    """The least cost of any policy, by dynamic programming. `exact/solve.py` has the method."""
    solved = optimise(scenario)
    space = solved.space
    low, high = solved.bounds
    visited = solved.time_by_queues > _VISITED
    max_stock = int(space.stock[visited].max())
    plan: dict[str, object] = {"most_stock": max_stock}
    held = f"{max_stock} generic items"
    if scenario.finished_stock:
        max_finished = dict(
            zip(space.net.products, space.finished[visited].max(axis=0).tolist(), strict=True)
        )
        plan["most_finished"] = max_finished
        held += f", and a finished stock of {list_figures(max_finished)}"
    states = len(solved.distribution)
    text = (
        f"{states:,} states. The cost per unit of time is between {format_number(low, 7)} and "
        f"{format_number(high, 7)}.\nMeans: {list_figures(solved.metrics)}.\nIt holds up to {held}.\n"
        "The policy depends on the whole state: --plot maps it, and 'flexenv trace' shows it at work."
    )
    details = {"states": states, "low": low, "high": high, **solved.metrics}
    return Solution(solved.cost, plan, text, details, functools.partial(draw_policy, solved))


def static(scenario: PostponementScenario, crew: Level | None = None) -> Solution:
    """The best buffer and fixed crews under base stock, by the exact chain.

    Args:
        crew: n1, the workers at stage 1. By default the best.
    """
    plans = (
        best_crews(scenario)
        if crew is None
        else [best_static(scenario, approximations.check_crew(scenario, crew))]
    )
    best = plans[0]
    rows = [["crews", "buffer", "cost", *best.result.metrics]]
    for plan in plans:
        figures = [format_number(figure, 6) for figure in (plan.result.cost, *plan.result.metrics.values())]
        rows.append([name_crews(plan.crew, scenario.workers), str(plan.level), *figures])
    text = format_table(rows)
    details = best.result.metrics
    if _fits_the_formulas(scenario):
        details["formula_cost"] = approximations.formula_cost(scenario, best.crew, best.level)
        text += f"\n\nThe paper's formulas put this plan at {format_number(details['formula_cost'], 6)}."
    text += _unused_freedoms(scenario)
    if best.crew != scenario.crew:
        text += f"\nThe scenario has other crews: to run this plan, set stage1_workers={best.crew}."
    chosen = {
        "buffer": best.level,
        "stage1_workers": best.crew,
        "stage2_workers": scenario.workers - best.crew,
    }
    return Solution(best.result.cost, chosen, text, details)


def design(
    scenario: PostponementScenario,
    service: Annotated[Service, ANY_CASE] | None = None,
    limit: Positive | None = None,
    beyond: Positive | None = None,
    holding: AnyShape = "linear",
    holding_scale: Amount | None = None,
    redesign: AnyShape = "exp",
    redesign_scale: Amount = 0.0,
    growth: Positive = _USUAL_GROWTH,
    warehouse: Amount = 0.0,
    crew: Level | None = None,
    buffer: Level | None = None,
    stage1_work: Amount | None = None,
) -> Solution:
    """The paper's problem: minimise h(t) E I + R(t) + W b over the buffer b, the point t and the crew n1.

    Args:
        service: "cost" adds the backlog cost. The others keep a measure within `limit`.
        limit: α: a mean delay in units of time, or a probability.
        beyond: x: the delay or the backlog in orders whose probability is limited.
        holding, holding_scale: The shape of h and its factor. By default h meets the scenario's own cost.
        redesign, redesign_scale: The same for R.
        growth: Of both exponential shapes, per unit of work.
        warehouse: W, per unit of time for a place in the buffer.
        crew, buffer, stage1_work: Fix n1, b or t.
    """
    if not _fits_the_formulas(scenario):
        raise NotApplicableError("the paper's formulas need a work_cv of 1 and no regimes")
    curves = _cost_curves(scenario, holding, holding_scale, redesign, redesign_scale, growth)
    problem = _with_service(_design_problem(scenario, *curves, warehouse), service, limit, beyond)
    if (crew or 0) > scenario.workers:
        raise InputError(f"crew: must be at most workers, {scenario.workers}, not {crew}")
    if (stage1_work or 0) > scenario.work:
        raise InputError(f"stage1_work: must be at most work, {scenario.work:g}, not {stage1_work:g}")
    if problem.service == "cost" and buffer is None and not (warehouse or curves[0].scale):
        raise NotApplicableError("with no holding or warehouse cost more stock is always better")
    designs = problem.best_by_crew(crew, buffer, stage1_work)
    if not designs:
        given = {"limit": limit, "crew": crew, "buffer": buffer, "stage1_work": stage1_work}
        asked = list_figures({name: value for name, value in given.items() if value is not None})
        floor = "" if buffer is None else "; the paper's formulas need an item for each worker at stage 1"
        raise InputError(f"no design is stable and meets {asked}{floor}")
    return report_designs(problem, designs, _unused_freedoms(scenario))


def dynamic_design(
    scenario: PostponementScenario,
    holding: AnyShape = "linear",
    holding_scale: Amount | None = None,
    redesign: AnyShape = "exp",
    redesign_scale: Amount = 0.0,
    growth: Positive = _USUAL_GROWTH,
    points: Annotated[int, Field(ge=3, le=101), NUMERIC] = 11,
    states: Annotated[int, Field(ge=1, le=MAX_STATES), NUMERIC] = 250_000,
) -> Solution:
    """The best differentiation point under optimal control, and under static control.

    Args:
        holding, holding_scale, redesign, redesign_scale, growth: As for `design`.
        points: In the first grid.
        states: The most that the chain at one point may have.
    """
    holding_curve, redesign_curve = _cost_curves(
        scenario, holding, holding_scale, redesign, redesign_scale, growth
    )
    if not holding_curve.scale:
        raise NotApplicableError("with no holding cost more stock is always better")
    problem = _design_problem(scenario, holding_curve, redesign_curve)
    return report_comparison(compare_points(scenario, problem, points, states), scenario.workers)


def bound(scenario: PostponementScenario) -> Solution:
    """A lower bound on every policy's cost."""
    text = "No policy costs less. It is the optimum if moves are free and all products are one."
    return Solution(lower_bound(scenario, MAX_STATES), {}, text)


def reference(scenario: PostponementScenario, seed: int) -> Reference | None:
    """The optimum if it is quick to find, else the bound if that is."""
    with contextlib.suppress(NotApplicableError):
        return Reference("optimal", optimise(scenario, _REFERENCE_STATES).cost)
    with contextlib.suppress(NotApplicableError):
        return Reference("bound", lower_bound(scenario, _REFERENCE_STATES))
    return None


def _fits_the_formulas(scenario: PostponementScenario) -> bool:
    return scenario.work_cv == 1 and not scenario.regimes


def _unused_freedoms(scenario: PostponementScenario) -> str:
    """A line on what the scenario allows and a static plan does not use, or nothing."""
    fields = {"shared_workers": scenario.shared_workers, "finished_holding_cost": scenario.finished_stock}
    unused = " or ".join(name for name, is_set in fields.items() if is_set)
    return (
        f"\nA static plan has fixed crews and generic stock only, so it makes no use of {unused}."
        if unused
        else ""
    )


def _cost_curves(
    scenario: PostponementScenario,
    holding: Shape,
    holding_scale: float | None,
    redesign: Shape,
    redesign_scale: float,
    growth: float,
) -> tuple[Curve, Curve]:
    """Return h and R. Unless it is given a scale, h passes through the scenario's own point and cost."""
    if not redesign_scale:
        if redesign != "exp":
            warnings.warn("redesign: has no effect, since redesign_scale is 0", stacklevel=3)
        redesign = "constant"
    if "exp" not in (holding, redesign):
        if growth != _USUAL_GROWTH:
            warnings.warn("growth: has no effect, since no cost has the shape exp and a scale", stacklevel=3)
    elif growth * scenario.work > _MAX_EXPONENT:
        raise InputError(
            f"growth: must be at most {_MAX_EXPONENT / scenario.work:g} for this work, not {growth:g}"
        )
    if holding_scale is None:
        own_point = np.array(scenario.stage1_work or scenario.work)
        holding_scale = scenario.holding_cost / max(float(Curve(holding, 1.0, growth)(own_point)), 1e-30)
    return Curve(holding, holding_scale, growth), Curve(redesign, redesign_scale, growth)


def _design_problem(
    scenario: PostponementScenario, holding: Curve, redesign: Curve, warehouse: float = 0.0
) -> DesignProblem:
    """The problem with the backlog's cost, and no limit on service."""
    return DesignProblem(
        rate=scenario.total_rate,
        work=scenario.work,
        workers=scenario.workers,
        holding=holding,
        redesign=redesign,
        warehouse=warehouse,
        service="cost",
        backlog_cost=approximations.mean_backlog_cost(network_of(scenario)),
    )


def _with_service(
    problem: DesignProblem, service: Service | None, limit: float | None, beyond: float | None
) -> DesignProblem:
    service = service or ("cost" if limit is None else "delay")
    is_tail = service.endswith("tail")
    for name, value, needed in (("limit", limit, service != "cost"), ("beyond", beyond, is_tail)):
        if needed != (value is not None):
            raise InputError(f"{name}: {'is needed' if needed else 'has no effect'} with service={service}")
    if is_tail and (limit or 0) > 1:
        raise InputError(f"limit: is a probability with service={service}, so at most 1, not {limit:g}")
    if service == "backlog-tail" and (beyond or 0) > _MAX_BEYOND:
        raise InputError(f"beyond: must be at most {_MAX_BEYOND:,} orders, not {beyond:g}")
    return dataclasses.replace(problem, service=service, limit=limit or math.inf, beyond=beyond or 1.0)
