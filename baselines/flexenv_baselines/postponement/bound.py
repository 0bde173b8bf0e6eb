"""A lower bound on the cost of every policy."""

from flexenv import NotApplicableError
from flexenv.postponement.network import network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.postponement import approximations
from flexenv_baselines.postponement.exact.solve import optimise


def lower_bound(scenario: PostponementScenario, max_states: int) -> float:
    """The optimum of an easier scenario: moves are free, and the products are one, at their least costs.

    Raises:
        NotApplicableError: Where the easier scenario could cost more, or is itself too large.
    """
    net = network_of(scenario)
    easier = approximations.changed(scenario, move_cost=None)
    if len(net.products) > 1:
        if net.stage2.phases > 1:
            raise NotApplicableError("with several products, the bound needs a work_cv of 1")
        backlog_cost = float(net.backlog_cost.min())
        finished_cost = float(net.finished_holding_cost.min()) if net.finished_stock else None
        # A product in stock beside another's backlog frees at most one item of its holding cost.
        if finished_cost is not None and finished_cost + backlog_cost < scenario.holding_cost:
            raise NotApplicableError("the bound needs holding_cost ≤ finished_holding_cost + backlog_cost")
        easier = approximations.as_one_product(
            easier, backlog_cost=backlog_cost, finished_holding_cost=finished_cost
        )
    return optimise(easier, max_states).cost
