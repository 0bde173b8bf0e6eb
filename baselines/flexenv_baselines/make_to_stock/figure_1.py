"""The paper's Figure 1: what rationing and a central warehouse are each worth.

One product has two equal classes and two equal plants, at ρ = 0.95, μ = 1, c = 0, h = 1 and b_2 = 10. The
paper draws its curves with real-valued stocks, and prints no figures. These are exact, with whole stocks.
"""

from typing import NamedTuple

from flexenv.make_to_stock.scenario import MakeToStockScenario
from flexenv_baselines.make_to_stock import solvers
from flexenv_baselines.make_to_stock.cases import make_classes

CONFIGURATIONS = ("central, rationing", "central, FCFS", "at the plants, rationing", "at the plants, FCFS")


class Costs(NamedTuple):
    """The least cost per unit of time in each of the `CONFIGURATIONS`: the paper's curves (a) to (d)."""

    central_rationing: float
    central_fcfs: float
    plant_rationing: float
    plant_fcfs: float


def figure_scenario(cost_ratio: float, stock: str) -> MakeToStockScenario:
    """The figure's system at one b_1 / b_2, with stock "central" or at each "plant"."""
    return make_classes([0.95, 0.95], [1, 1], 1, [10 * cost_ratio, 10], stock=stock)


def optimal_costs(cost_ratio: float) -> Costs:
    """Solve the four configurations at one b_1 / b_2."""
    central = figure_scenario(cost_ratio, "central")
    at_plants = figure_scenario(cost_ratio, "plant")
    return Costs(
        central_rationing=solvers.rationing(central).value,
        central_fcfs=solvers.dap_c(central).value,
        plant_rationing=solvers.rationing(at_plants).value,
        plant_fcfs=solvers.dap(at_plants, by_class=True).value,
    )
