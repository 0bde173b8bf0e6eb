"""A lower bound on the cost of every policy."""

from flexenv import NotApplicableError
from flexenv.postponement.network import network_of
from flexenv.postponement.scenario import PostponementScenario
from flexenv_baselines.postponement import approximations as guesses
from flexenv_baselines.postponement.exact.solve import optimise


def lower_bound(scenario: PostponementScenario, most: int) -> float:
    """The optimum of an easier scenario: moves are free, and the products are one, at their least costs."""
    net, easier = network_of(scenario), guesses.changed(scenario, move_cost=None)
    if len(net.products) > 1:
        backlog = float(net.backlog_cost.min())
        finished = float(net.finished_holding_cost.min()) if net.finished_stock else None
        if net.second.phases > 1:
            raise NotApplicableError("with several products, the bound needs a work_cv of 1")
        # A product in stock beside another's backlog frees at most one item of its holding cost.
        if finished is not None and finished + backlog < scenario.holding_cost:
            raise NotApplicableError("the bound needs holding_cost ≤ finished_holding_cost + backlog_cost")
        easier = guesses.as_one_product(easier, backlog_cost=backlog, finished_holding_cost=finished)
    return optimise(easier, most).cost
