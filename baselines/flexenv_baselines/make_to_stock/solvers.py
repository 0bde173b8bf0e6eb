"""The optimum and a lower bound, for `flexenv solve` and as a benchmark's reference."""

import functools

import numpy as np

from flexenv import NotApplicableError
from flexenv.evaluation.results import Reference
from flexenv.io.formatting import format_number, format_table
from flexenv.make_to_stock.network import network_of
from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.core.suite import Solution
from flexenv_baselines.make_to_stock.bound import lower_bounds
from flexenv_baselines.make_to_stock.exact.policy import hedging_points
from flexenv_baselines.make_to_stock.exact.policy_iteration import solve_exactly
from flexenv_baselines.make_to_stock.exact.states import is_quick
from flexenv_baselines.make_to_stock.plots import draw_policy


def optimal(scenario: MakeToStockScenario) -> Solution:
    net = network_of(scenario)
    cost, parts = solve_exactly(net)
    states, error = sum(part.grid.size for part in parts), sum(part.high - part.low for part in parts) / 2
    hedge = dict(zip(net.stocks, hedging_points(net, parts).tolist(), strict=True))
    text = (
        f"{states:,} states. The policy depends on the whole state; 'flexenv trace' shows it with "
        "'--policy optimal'.\nIf no order came, the plants would stop at these stocks.\n\n"
    ) + format_table([["stock", "hedging point"], *([name, str(level)] for name, level in hedge.items())])
    plane = len(parts) == 1 and len(parts[0].grid.queues) == 2 == np.count_nonzero(
        np.array(parts[0].grid.shape) > 1
    )
    draw = functools.partial(draw_policy, parts[0]) if plane else None
    details = {"states": states, "low": cost - error, "high": cost + error}
    return Solution(cost, {"hedging_point": hedge}, text, details, draw)


def bound(scenario: MakeToStockScenario) -> Solution:
    bounds = lower_bounds(scenario)
    if not bounds:
        raise NotApplicableError("none of its relaxations can be solved quickly")
    rows = [[name, format_number(value, 6)] for name, value in bounds.items()]
    text = "No policy costs less.\n\n" + format_table([["relaxation", "cost"], *rows])
    return Solution(max(bounds.values()), {}, text, {"bounds": bounds})


def reference(scenario: MakeToStockScenario, seed: int) -> Reference | None:
    net = network_of(scenario)
    try:
        if is_quick(net):
            return Reference("optimal", solve_exactly(net)[0])
    except NotApplicableError:  # it grew too large while it was being solved
        pass
    # The bounds leave changeovers out, and are then too far below the optimum to measure a gap by.
    bounds = {} if net.changeover_time.any() else lower_bounds(scenario)
    return Reference("bound", max(bounds.values())) if bounds else None
