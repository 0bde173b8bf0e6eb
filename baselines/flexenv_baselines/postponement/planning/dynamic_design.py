"""The best differentiation point under dynamic control, which is a search over exact optima."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError, ScenarioError
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.core.line_search import minimise_golden
from flexenv_baselines.postponement import approximations
from flexenv_baselines.postponement.exact.solve import check_solvable, optimise
from flexenv_baselines.postponement.planning.static_design import DesignProblem
from flexenv_baselines.postponement.policies.base_stock_levels import best_static, rival_crews

_RESOLUTION = 1e-3  # of the work


class Point(NamedTuple):
    """The least cost at a point, with redesign. It is infinite if no crews are stable or it is too large."""

    cost: float
    stage1_work: float
    crew: int | None = None  # None if workers are shared
    buffer: int | None = None  # under static control


class Comparison(NamedTuple):
    """The best point under each kind of control, and a grid of (dynamic, static) pairs."""

    dynamic: Point
    static: Point
    grid: list[tuple[Point, Point]]


def compare_points(
    scenario: PostponementScenario, problem: DesignProblem, points: int, max_states: int
) -> Comparison:
    """Search a grid and the formulas' best points, then refine between the neighbours of the cheapest.

    Args:
        problem: Gives the costs of holding and of redesign at each point.
        points: In the grid.
        max_states: A point whose chain needs more is passed over.
    """
    states = check_solvable(scenario).states
    if states > max_states:
        raise NotApplicableError(
            f"each of some thirty points needs about {states:,} states, which is slow; "
            f"to allow that, raise states from {max_states:,}"
        )
    grid = np.linspace(0, scenario.work, points).tolist()
    by_formulas = [design.stage1_work for design in problem.best_by_crew()[:2]]
    starts = sorted({*grid, scenario.stage1_work, *by_formulas})
    costs = _ExactCosts(scenario, problem, max_states)
    dynamic = functools.cache(costs.dynamic)
    static = functools.cache(costs.static)

    def best(at: Callable[[float], Point]) -> Point:
        return at(minimise_golden(lambda point: at(point).cost, starts, _RESOLUTION * scenario.work))

    best_dynamic = best(dynamic)
    if not math.isfinite(best_dynamic.cost):
        raise NotApplicableError("no point has an exact optimum: each needs too many states or endless stock")
    return Comparison(best_dynamic, best(static), [(dynamic(point), static(point)) for point in grid])


class _ExactCosts:
    """The least cost at a differentiation point, under each kind of control."""

    def __init__(self, scenario: PostponementScenario, problem: DesignProblem, max_states: int) -> None:
        self._scenario = scenario
        self._problem = problem
        self._max_states = max_states

    def dynamic(self, point: float) -> Point:
        def solve(moved: PostponementScenario, crew: int | None) -> Point:
            staffed = moved if crew is None else approximations.in_crews(moved, crew)
            return Point(optimise(staffed, self._max_states).cost, point, crew)

        return self._cheapest(point, solve, fixed_crews=not self._scenario.shared_workers)

    def static(self, point: float) -> Point:
        def solve(moved: PostponementScenario, crew: int | None) -> Point:
            plan = best_static(moved, crew or 0, self._max_states)
            return Point(plan.result.cost, point, crew, plan.level)

        return self._cheapest(point, solve, fixed_crews=True)

    def _cheapest(
        self, point: float, solve: Callable[[PostponementScenario, int | None], Point], fixed_crews: bool
    ) -> Point:
        """Solve for each crew that could be best, or once for shared workers, and add the redesign's cost."""
        best = Point(math.inf, point)
        try:
            moved = self._moved_to(point)
            crews = rival_crews(moved) if fixed_crews else [None]
        except (NotApplicableError, ScenarioError):
            return best
        for crew in crews:
            with contextlib.suppress(NotApplicableError, ScenarioError):
                best = min(best, solve(moved, crew), key=lambda found: found.cost)
        return best._replace(cost=best.cost + float(self._problem.redesign(np.array(point))))

    def _moved_to(self, point: float) -> PostponementScenario:
        scenario = self._scenario
        if point == scenario.work:  # generic items are then the only stock
            products = [each.model_dump(exclude={"finished_holding_cost"}) for each in scenario.products]
            scenario = approximations.changed(scenario, finished_holding_cost=None, products=products)
        holding_cost = float(self._problem.holding(np.array(point)))
        return approximations.changed(
            scenario, stage1_work=point, holding_cost=holding_cost, stage1_workers=None, initial_stock=None
        )
