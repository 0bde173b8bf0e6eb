"""Policies that join an allocation rule to an order rule."""

import functools
from collections.abc import Callable, Mapping
from typing import Annotated

from flexenv.allocation.network import Network
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.warmup import chain_memory
from flexenv.core.fields import ANY_CASE, Amount, Real
from flexenv.core.types import Array, PolicyState
from flexenv_baselines.allocation.outages import shown_capacity
from flexenv_baselines.allocation.policies.allocators import AllocationName, allocator
from flexenv_baselines.allocation.policies.order_rules import OrderName, make_order_rule
from flexenv_baselines.allocation.policies.usage import rule_usage
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.core.suite import Baseline

PerStock = Amount | list[Amount] | None


class RulePolicy(Policy):
    """Builds by one rule and orders by another. `order_rules` explains the parameters.

    Attributes:
        levels: The order-up-to level of each stock, or None for constant orders.
    """

    def __init__(
        self,
        scenario: AllocationScenario,
        *,
        allocation: Annotated[AllocationName, ANY_CASE],
        order: Annotated[OrderName, ANY_CASE],
        z: Real | None = None,
        level: PerStock = None,
        cap: PerStock = None,
        rate: PerStock = None,
        response: PerStock = None,
    ) -> None:
        super().__init__(scenario)
        self._allocate = allocator(scenario, allocation)
        usage = rule_usage(scenario, allocation)
        self._order = make_order_rule(order, usage, z=z, level=level, cap=cap, rate=rate, response=response)
        self.levels = self._order.values.get("level")
        self.parameters = {"allocation": allocation, "order": order, **self._order.parameters}
        self.caveats = self._order.caveats()
        self.tuning_warmup = quick_warmup(self.view.network, order)

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, PolicyState]:
        now = self.view.read(observations)
        production = self._allocate(now.due_by_region, now.stock, shown_capacity(self.view.network, now))
        return self.view.action(production, self._order(now, production)), None

    def tunables(self) -> Mapping[str, Tunable]:
        return self._order.tunables()

    def vary_by_lane(self, values: Mapping[str, Array]) -> None:
        """For the tuner: take a row of each of some tunables for every lane."""
        self._order.values.update(values)

    def __reduce__(self) -> tuple[object, ...]:
        return functools.partial(RulePolicy, **self.parameters), (self.view.scenario,)


def quick_warmup(net: Network, order: str) -> int | None:
    """Return the periods in which a rule with a level settles, or None for the scenario's warm-up."""
    if order == "constant" or net.waiting_share:
        return None
    persistence = abs(net.autocorrelation).max()
    memory = chain_memory(net) + persistence / (1 - persistence)
    return 10 + 8 * int(net.lead_time.max(initial=0)) + int(2 * memory)


def _rule(
    summary: str,
    allocation: AllocationName,
    order: OrderName = "paper",
    default: bool | Callable[[AllocationScenario], bool] = True,
) -> Baseline:
    return Baseline(summary, functools.partial(RulePolicy, allocation=allocation, order=order), default)


RULES = {
    "dedicated": _rule("Each product at its home plant only.", "dedicated"),
    "fixed": _rule("Capacity reserved for each product in proportion to its mean demand.", "fixed"),
    "symp": _rule("Home plants first, then overflow into spare capacity.", "symp"),
    "newsymp": _rule("SymP, with more stock away from home.", "symp", "newsymp"),
    "symd": _rule("Each product spread evenly over its plants.", "symd"),
    "profitp": _rule("Products by falling margin, each at home first.", "profitp"),
    "profitd": _rule("Products by falling margin, each spread over its plants.", "profitd"),
    "symdl": _rule("Each region from its nearest plant, then overflow.", "symdl"),
    "profitdl": _rule("Products by falling margin, each region from its nearest plant.", "profitdl"),
    "proportional": _rule("Each plant's capacity split by this period's demands.", "proportional"),
    "myopic": _rule("The period's most profitable plan given the stock, exactly.", "myopic"),
    "base-stock": _rule("Myopic plans; orders up to given or newsvendor levels.", "myopic", "base-stock"),
    "capped-base-stock": _rule("Base stock with a cap on each order.", "myopic", "capped"),
    "constant-order": _rule(
        "Myopic plans; the same order every period.",
        "myopic",
        "constant",
        default=lambda scenario: not scenario.backlog,
    ),
}
