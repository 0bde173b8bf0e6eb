"""The best differentiation point under dynamic control, which is a search over exact optima."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError, ScenarioError
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.postponement import approximations as guesses
from flexenv_baselines.postponement.exact.solve import check_solvable, optimise
from flexenv_baselines.postponement.planning.static_design import DesignProblem
from flexenv_baselines.postponement.policies import base_stock_levels as levels

_RESOLUTION = 1e-3  # of the work
_GOLDEN = (3 - math.sqrt(5)) / 2


class Point(NamedTuple):
    """The least cost at a point, with redesign. It is infinite if no crews are stable or it is too large."""

    cost: float
    stage1_work: float
    crew: int | None = None  # None if workers are shared
    buffer: int | None = None  # under static control


class Comparison(NamedTuple):
    """The best point under each kind of control, and both costs on a grid."""

    dynamic: Point
    static: Point
    grid: list[tuple[Point, Point]]


def compare_points(
    scenario: PostponementScenario, problem: DesignProblem, points: int, most: int
) -> Comparison:
    """Search a grid and the formulas' best point, then refine between the neighbours of the cheapest.

    A point whose chain needs more than `most` states is passed over.
    """
    if (states := check_solvable(scenario).states) > most:
        raise NotApplicableError(
            f"each of some thirty points needs about {states:,} states, which is slow; "
            f"to allow that, raise states from {most:,}"
        )
    grid = np.linspace(0, scenario.work, points).tolist()
    designs = filter(None, map(problem.best, range(scenario.workers + 1)))
    starts = sorted({*grid, scenario.stage1_work, *(design.stage1_work for design in sorted(designs)[:2])})
    dynamic, static = (
        functools.cache(functools.partial(_cheapest, solve, scenario, problem, most))
        for solve in (_dynamic, _static)
    )
    best = [_refine(at, starts, _RESOLUTION * scenario.work) for at in (dynamic, static)]
    if not math.isfinite(best[0].cost):
        raise NotApplicableError("no point has an exact optimum: each needs too many states or endless stock")
    return Comparison(best[0], best[1], [(dynamic(point), static(point)) for point in grid])


def _dynamic(scenario: PostponementScenario, crew: int | None, most: int) -> tuple[float, int | None]:
    return optimise(scenario if crew is None else guesses.in_crews(scenario, crew), most).cost, None


def _static(scenario: PostponementScenario, crew: int | None, most: int) -> tuple[float, int | None]:
    best = levels.best_static(scenario, crew or 0, most)
    return best.priced.cost, best.level


def _cheapest(
    solve: Callable[[PostponementScenario, int | None, int], tuple[float, int | None]],
    scenario: PostponementScenario,
    problem: DesignProblem,
    most: int,
    point: float,
) -> Point:
    holding, redesign = (float(curve(np.array(point))) for curve in (problem.holding, problem.redesign))
    found = [Point(math.inf, point)]
    with contextlib.suppress(NotApplicableError, ScenarioError):
        if point == scenario.work:  # generic items are then the only stock
            products = [each.model_dump(exclude={"finished_holding_cost"}) for each in scenario.products]
            scenario = guesses.changed(scenario, finished_holding_cost=None, products=products)
        moved = guesses.changed(
            scenario, stage1_work=point, holding_cost=holding, stage1_workers=None, initial_stock=None
        )
        for crew in [None] if solve is _dynamic and scenario.shared_workers else levels.rival_crews(moved):
            with contextlib.suppress(NotApplicableError):
                cost, buffer = solve(moved, crew, most)
                found.append(Point(cost + redesign, point, crew, buffer))
    return min(found, key=lambda candidate: candidate.cost)


def _refine(at: Callable[[float], Point], starts: list[float], resolution: float) -> Point:
    """Golden-section search that keeps the cheapest point so far, so an infinite cost does no harm."""
    place = min(range(len(starts)), key=lambda index: at(starts[index]).cost)
    best = starts[place]
    low = max((point for point in starts if point < best - resolution), default=best)
    high = min((point for point in starts if point > best + resolution), default=best)
    while high - low > 2 * resolution and math.isfinite(at(best).cost):
        trial = best + _GOLDEN * ((high if high - best > best - low else low) - best)
        if at(trial).cost < at(best).cost:
            best, trial = trial, best
        low, high = (low, trial) if trial > best else (trial, high)
    return at(best)
