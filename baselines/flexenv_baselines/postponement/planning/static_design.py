"""The paper's design problem: the cheapest buffer, differentiation point and crews, by its formulas.

At a given point the best buffer has a closed form, so the search is along the point alone. The cost jumps
wherever that buffer changes, and is not convex in between. So the candidates are a grid, every jump (found
by bisection), and the bottom of every valley that the grid shows.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from flexenv.core.types import Array
from flexenv_baselines.core.line_search import local_minima, narrow_boundaries
from flexenv_baselines.postponement.formulas import Measure, TwoStage

Service = Literal["cost", "delay", "delay-tail", "backlog-tail"]
Shape = Literal["constant", "linear", "exp", "log"]

_GRID_POINTS = 400
_MAX_VALLEYS = 4
_MAX_JUMPS = 4096  # tried in one cell of the grid
_MAX_LOAD = 1 - 1e-9  # the highest load that is tried
_SLACK = 1 + 1e-12  # a limit that is met exactly is met, however it was rounded


@dataclass(frozen=True)
class Curve:
    """A cost that depends on the differentiation point t: `scale` times 1, t, e^(growth·t) - 1 or ln(1+t)."""

    shape: Shape = "linear"
    scale: float = 1.0
    growth: float = 10.0

    def __call__(self, point: Array) -> Array:
        if self.shape == "exp":
            return self.scale * np.expm1(self.growth * point)
        if self.shape == "log":
            return self.scale * np.log1p(point)
        return self.scale * (point if self.shape == "linear" else np.ones_like(point))


class Design(NamedTuple):
    """A buffer b, a point t and a crew n1, after their cost, so that the cheapest sorts first."""

    cost: float
    buffer: int
    stage1_work: float
    crew: int


@dataclass(frozen=True)
class DesignProblem:
    """Minimise h(t)·E I + R(t) + W·b under one form of service.

    Attributes:
        rate, work, workers: λ, T and n.
        holding: h, any function of an array of points; `redesign` is R, and `warehouse` is W.
        service: "cost" adds `backlog_cost` · E S. The others keep a measure within `limit`: the mean delay,
            P(delay ≥ `beyond`) or P(backlog ≥ `beyond`).
    """

    rate: float
    work: float
    workers: int = 2
    holding: Callable[[Array], Array] = Curve()
    redesign: Callable[[Array], Array] = Curve(scale=0.0)
    warehouse: float = 0.0
    service: Service = "delay"
    limit: float = math.inf
    beyond: float = 1.0
    backlog_cost: float = 0.0

    def line(self, point: Array, crew: int) -> TwoStage:
        return TwoStage(self.rate, self.work, point, (crew, self.workers - crew))

    def measure(self, line: TwoStage) -> Measure:
        """What the form of service limits."""
        if self.service == "delay-tail":
            return line.delay_tail(self.beyond)
        if self.service == "backlog-tail":
            return line.backlog_tail(math.ceil(self.beyond))
        return line.mean_delay()

    def parts(self, buffer: Array, point: Array, crew: int) -> dict[str, Array]:
        """The cost of designs, by kind."""
        line = self.line(point, crew)
        parts = {
            "holding": self.holding(point) * line.inventory(buffer),
            "redesign": self.redesign(point),
            "warehouse": self.warehouse * buffer,
        }
        if self.service == "cost":
            parts["backlog"] = self.backlog_cost * line.backlog(buffer)
        return parts

    def least_buffer(self, crew: int) -> int:
        """The paper's floor: none with one worker a stage, and else an item for each worker at stage 1."""
        return 0 if (crew, self.workers) == (1, 2) else crew

    def best(self, crew: int, buffer: int | None = None, point: float | None = None) -> Design | None:
        """The cheapest design with this crew at stage 1, or None if there is none.

        A `buffer` or a `point` that is given stays as it is. Of equally cheap points the earliest wins.
        """
        if buffer is not None and buffer < self.least_buffer(crew):
            return None
        search = _Search(self, crew, buffer)
        low, high = search.feasible_range()
        if low > high or not (point is None or low <= point <= high):
            return None
        points = search.candidates(low, high) if point is None else np.array([point])
        costs = search.costs(points)
        if not np.isfinite(costs.min()):
            return None
        chosen = points[costs.argmin(), None]
        return Design(float(costs.min()), int(search.buffers(chosen)[0]), float(chosen[0]), crew)

    def best_by_crew(
        self, crew: int | None = None, buffer: int | None = None, point: float | None = None
    ) -> list[Design]:
        """The best design of each crew that has one, or of the given crew, the cheapest first."""
        crews = range(self.workers + 1) if crew is None else [crew]
        designs = (self.best(each, buffer, point) for each in crews)
        return sorted(design for design in designs if design)

    def profile(self, crew: int) -> tuple[Array, Array]:
        """Points across the range that is open to a crew, and the least cost at each."""
        search = _Search(self, crew, None)
        low, high = search.feasible_range()
        points = np.linspace(low, high, _GRID_POINTS)
        return (points, search.costs(points)) if low <= high else (points[:0], points[:0])


class _Search:
    """The search along the differentiation point, for one crew and perhaps a given buffer."""

    def __init__(self, problem: DesignProblem, crew: int, buffer: int | None) -> None:
        self._problem = problem
        self._crew = crew
        self._given_buffer = buffer
        self._least_buffer = problem.least_buffer(crew) if buffer is None else buffer

    def feasible_range(self) -> tuple[float, float]:
        """The points at which both stages are stable and an endless buffer would meet the limit."""
        problem = self._problem
        low = max(problem.work - _MAX_LOAD * (problem.workers - self._crew) / problem.rate, 0.0)
        high = min(_MAX_LOAD * self._crew / problem.rate, problem.work)
        if low > high or problem.service == "cost":
            return low, high

        def can_be_met(points: Array) -> Array:
            return np.asarray(
                problem.measure(problem.line(points, self._crew)).least <= problem.limit * _SLACK
            )

        # A later point leaves less work after the order, so it can only help.
        at_low, at_high = can_be_met(np.array([low, high]))
        if at_low:
            return low, high
        if not at_high:
            return math.inf, high
        earliest, _ = narrow_boundaries(can_be_met, np.array([high]), np.array([low]), digits=16)
        return float(earliest[0]), high

    def real_buffers(self, points: Array) -> Array:
        """The real buffer that each point needs to meet the limit or, with no limit, to cost least."""
        problem = self._problem
        line = problem.line(points, self._crew)
        if problem.service != "cost":
            return problem.measure(line).buffer_for(problem.limit * _SLACK)
        # A newsvendor: one more item pays while P(Q1 > b) is above (h + W) / (h + q).
        stockout = Measure(0 * points, line.first.waiting, line.first.load, line.first.servers - 1)
        holding = problem.holding(points)
        slope = holding + problem.backlog_cost
        fractile = np.divide(holding + problem.warehouse, slope, out=np.ones_like(points), where=slope > 0)
        return stockout.buffer_for(fractile)

    def buffers(self, points: Array) -> Array:
        """The best whole buffer at each point, or infinity where none, or not the given one, will do."""
        if self._given_buffer is not None and self._problem.service == "cost":
            return np.full(len(points), float(self._given_buffer))
        buffers = np.maximum(np.ceil(self.real_buffers(points)), self._least_buffer)
        if self._given_buffer is None:
            return np.asarray(buffers)
        return np.where(buffers > self._given_buffer, np.inf, buffers)

    def costs(self, points: Array, buffers: Array | None = None) -> Array:
        """The cost at each point with these buffers, by default the best."""
        buffers = self.buffers(points) if buffers is None else buffers
        possible = np.isfinite(buffers)
        parts = self._problem.parts(np.where(possible, buffers, self._least_buffer), points, self._crew)
        return np.where(possible, sum(parts.values()), np.inf)

    def candidates(self, low: float, high: float) -> Array:
        """Points among which the cheapest lies."""
        grid = np.linspace(low, high, _GRID_POINTS)
        # The least buffer may suit a very narrow range, so add the points that need least.
        grid = np.union1d(grid, local_minima(self.real_buffers, grid, _MAX_VALLEYS))
        found = [grid, local_minima(self.costs, grid, _MAX_VALLEYS)]
        if self._problem.service != "cost":
            found.append(self._jumps(grid))
        return np.unique(np.concatenate(found))

    def _jumps(self, grid: Array) -> Array:
        """The points at which a whole buffer just meets the limit, where they could be cheapest."""
        # Each cell of the grid has an end `inside`, where the smaller of its two buffers is enough.
        buffers = self.buffers(grid)
        rising = buffers[:-1] <= buffers[1:]
        inside = np.where(rising, grid[:-1], grid[1:])
        outside = np.where(rising, grid[1:], grid[:-1])
        smaller = np.minimum(buffers[:-1], buffers[1:])
        larger = np.maximum(buffers[:-1], buffers[1:])
        cells = np.flatnonzero(smaller < larger)
        if len(cells):
            at_best = np.minimum(
                self.costs(inside[cells], smaller[cells]), self.costs(outside[cells], smaller[cells])
            )
            on_grid = self.costs(grid, buffers)
            is_earlier = cells < on_grid.argmin()  # an earlier point wins a tie
            cells = cells[np.where(is_earlier, at_best <= on_grid.min(), at_best < on_grid.min())]
        if not len(cells):
            return grid[:0]

        # A cell has a jump for each whole buffer between those at its ends.
        max_jumps = _MAX_JUMPS if self._given_buffer is None else 1
        jump_counts = np.minimum(larger[cells] - smaller[cells], max_jumps).astype(int)
        cells = cells.repeat(jump_counts)
        levels = smaller[cells] + np.concatenate([np.arange(count) for count in jump_counts])
        return self._locate_cheapest(levels, inside[cells], outside[cells])

    def _locate_cheapest(self, levels: Array, inside: Array, outside: Array) -> Array:
        """Close in on each level's jump. Most prove too dear long before they are pinned down."""
        for digits in (1, 2, 4, 8):
            costs = self.costs(inside, levels)
            kept = np.minimum(costs, self.costs(outside, levels)) <= costs.min()
            levels = levels[kept]
            suffices = functools.partial(self._suffice, levels[:, None])
            inside, outside = narrow_boundaries(suffices, inside[kept], outside[kept], digits)
        return inside

    def _suffice(self, buffers: Array, points: Array) -> Array:
        return self.real_buffers(points) <= buffers
