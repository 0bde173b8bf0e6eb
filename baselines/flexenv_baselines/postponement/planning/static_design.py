"""The paper's design problem: the cheapest buffer, differentiation point and crews, by its formulas.

At a given point the best buffer has a closed form, so the search is along the point alone. The cost jumps
wherever that buffer changes, and is not convex in between. So the candidates are a grid, every jump (found
by bisection), and the bottom of every dip that the grid shows.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from flexenv.core.jit import Array
from flexenv_baselines.postponement.formulas import Measure, TwoStage

Service = Literal["cost", "delay", "delay-tail", "backlog-tail"]
Shape = Literal["constant", "linear", "exp", "log"]

_GRID = 400
_DIPS = 4
_JUMPS = 4096  # tried in one cell of the grid
_STABLE = 1 - 1e-9  # the highest load that is tried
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
    cost: float
    buffer: int
    stage1_work: float
    crew: int


@dataclass(frozen=True)
class DesignProblem:
    """Minimise h(t)·E I + R(t) + W·b under one form of service.

    Attributes:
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
        return parts | (
            {"backlog": self.backlog_cost * line.backlog(buffer)} if self.service == "cost" else {}
        )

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
        low, high = search.span()
        if low > high or not (point is None or low <= point <= high):
            return None
        points = search.candidates(low, high) if point is None else np.array([point])
        costs = search.costs(points)
        if not np.isfinite(costs.min()):
            return None
        chosen = points[costs.argmin(), None]
        return Design(float(costs.min()), int(search.buffers(chosen)[0]), float(chosen[0]), crew)

    def profile(self, crew: int) -> tuple[Array, Array]:
        """Points across the range that is open to a crew, and the least cost at each."""
        search = _Search(self, crew, None)
        low, high = search.span()
        points = np.linspace(low, high, _GRID)
        return (points, search.costs(points)) if low <= high else (points[:0], points[:0])


class _Search:
    def __init__(self, problem: DesignProblem, crew: int, buffer: int | None) -> None:
        self.problem, self.crew, self.buffer = problem, crew, buffer
        self.floor = problem.least_buffer(crew) if buffer is None else buffer

    def span(self) -> tuple[float, float]:
        """The points at which both stages are stable and an endless buffer would meet the limit."""
        p = self.problem
        low = max(p.work - _STABLE * (p.workers - self.crew) / p.rate, 0.0)
        high = min(_STABLE * self.crew / p.rate, p.work)
        if low > high or p.service == "cost":
            return low, high

        def met(points: Array) -> Array:
            return np.asarray(p.measure(p.line(points, self.crew)).least <= p.limit * _SLACK)

        ends = np.array([low, high])
        at_low, at_high = met(ends)
        if at_low or not at_high:
            return (low, high) if at_low else (math.inf, high)
        return float(_narrow(met, ends[1:], ends[:1], 16)[0][0]), high

    def needed(self, points: Array) -> Array:
        """The real buffer that each point needs to meet the limit or, with no limit, to cost least."""
        p, line = self.problem, self.problem.line(points, self.crew)
        if p.service != "cost":
            return p.measure(line).buffer_for(p.limit * _SLACK)
        first, holding = line.first, p.holding(points)
        stockout = Measure(0 * points, first.waiting, first.load, first.servers - 1)  # P(Q1 > b)
        both = holding + p.backlog_cost
        worth = np.divide(holding + p.warehouse, both, out=np.ones_like(points), where=both > 0)
        return stockout.buffer_for(worth)

    def buffers(self, points: Array) -> Array:
        if self.buffer is not None and self.problem.service == "cost":
            return np.full(len(points), float(self.buffer))
        buffers = np.maximum(np.ceil(self.needed(points)), self.floor)
        return buffers if self.buffer is None else np.where(buffers > self.buffer, np.inf, buffers)

    def costs(self, points: Array, buffers: Array | None = None) -> Array:
        buffers = self.buffers(points) if buffers is None else buffers
        possible = np.isfinite(buffers)
        parts = self.problem.parts(np.where(possible, buffers, self.floor), points, self.crew)
        return np.where(possible, sum(parts.values()), np.inf)

    def candidates(self, low: float, high: float) -> Array:
        grid = np.linspace(low, high, _GRID)
        grid = np.union1d(grid, _dips(self.needed, grid))  # the least buffer may suit a very narrow range
        jumps = self._jumps(grid) if self.problem.service != "cost" else grid[:0]
        return np.unique(np.concatenate([grid, jumps, _dips(self.costs, grid)]))

    def _jumps(self, grid: Array) -> Array:
        """The points at which a whole buffer just meets the limit, where they could be cheapest."""
        buffers = self.buffers(grid)
        rising = buffers[:-1] <= buffers[1:]
        inside, outside = np.where(rising, grid[:-1], grid[1:]), np.where(rising, grid[1:], grid[:-1])
        least, most = np.minimum(buffers[:-1], buffers[1:]), np.maximum(buffers[:-1], buffers[1:])
        cells = np.flatnonzero(least < most)
        if len(cells):
            ends = [self.costs(points[cells], least[cells]) for points in (inside, outside)]
            hope, costs = np.minimum(*ends), self.costs(grid, buffers)
            cells = cells[np.where(cells < costs.argmin(), hope <= costs.min(), hope < costs.min())]
        if not len(cells):
            return grid[:0]
        counts = np.minimum(most[cells] - least[cells], _JUMPS if self.buffer is None else 1).astype(int)
        cells = cells.repeat(counts)
        levels = least[cells] + np.concatenate([np.arange(count) for count in counts])
        inside, outside = inside[cells], outside[cells]
        for digits in (1, 2, 4, 8):  # most jumps prove too dear long before they are pinned down
            costs = self.costs(inside, levels)
            kept = np.minimum(costs, self.costs(outside, levels)) <= costs.min()
            levels = levels[kept]
            holds = functools.partial(self._suffice, levels[:, None])
            inside, outside = _narrow(holds, inside[kept], outside[kept], digits)
        return inside

    def _suffice(self, buffers: Array, points: Array) -> Array:
        return self.needed(points) <= buffers


def _narrow(
    holds: Callable[[Array], Array], inside: Array, outside: Array, digits: int
) -> tuple[Array, Array]:
    """Close in, by some decimal digits, on where a condition stops holding between each pair of points."""
    pieces, rows = max(min(256 // len(inside), 64), 2), np.arange(len(inside))
    for _ in range(math.ceil(digits / math.log10(pieces))):
        points = np.linspace(inside, outside, pieces + 1, axis=1)
        last = holds(points[:, 1:-1]).cumprod(axis=1).sum(axis=1)
        inside, outside = points[rows, last], points[rows, last + 1]
    return inside, outside


def _dips(function: Callable[[Array], Array], grid: Array) -> Array:
    """Zoom in on the lowest local minima that a function has on a grid."""
    values = np.pad(function(grid), 1, constant_values=np.inf)
    found = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    found = found[np.argsort(values[1 + found])[:_DIPS]]
    best = grid[found]
    reach = np.diff(grid).max(initial=0.0)
    for _ in range(6 if len(best) else 0):
        points = (best[:, None] + reach * np.linspace(-1, 1, 33)).clip(grid[0], grid[-1])
        best = points[np.arange(len(best)), function(points.ravel()).reshape(points.shape).argmin(axis=1)]
        reach /= 16
    return best
