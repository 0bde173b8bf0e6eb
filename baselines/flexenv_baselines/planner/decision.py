"""Ask a policy about today's state, and give its answer by name and in real units."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flexenv import InputError, NotApplicableError, ScenarioSource
from flexenv.allocation.network import Network, network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.allocation.simulator import AllocationSimulator
from flexenv.allocation.view import AllocationView
from flexenv.core.errors import check_whole, printable
from flexenv.core.types import Array, JsonDict, JsonMapping
from flexenv.distributions.sampling import demand_at
from flexenv.evaluation.policy_adapter import Actor
from flexenv.io.cells import Row, list_some
from flexenv.io.formatting import format_number, format_table
from flexenv_baselines.allocation.policies.projected import build_in_order, execution_order
from flexenv_baselines.core.api import make_policy
from flexenv_baselines.core.policy import Policy
from flexenv_baselines.core.policy_spec import parse_spec
from flexenv_baselines.core.suite import suite_of
from flexenv_baselines.planner.default_policy import default_policy
from flexenv_baselines.planner.saved_policy import by_name, policy_toml
from flexenv_baselines.planner.today import Today, allocation_scenario
from flexenv_baselines.planner.whole_units import counted_stocks, round_plan, round_to_nearest, round_up

FORMAT_VERSION = 1
_FLOAT32_ERROR = 4e-7  # of an action's range


@dataclass(frozen=True, repr=False, eq=False)
class Decision:
    """Today's plan. It prints as tables.

    Attributes:
        scenario: The system.
        today: The state that the plan is for.
        policy: The name of the policy that made it.
        production: The units to build on each link, named `product@plant`.
        orders: The units to order now for each stock. They are amounts, not levels.
        unmet: Each product's demand and backlog that is not built today.
        parameters: A baseline's, with each stock's values under its name. Other policies have none.
        whole_units: Whether the plan was rounded wherever today's figures are whole.
    """

    scenario: AllocationScenario
    today: Today
    policy: str
    production: Mapping[str, float]
    orders: Mapping[str, float]
    unmet: Mapping[str, float]
    parameters: JsonMapping
    whole_units: bool = False

    def to_dict(self) -> JsonDict:
        """Report the plan as `flexenv decide --json` does.

        Returns:
            Plain data, keyed by the network's names.

        Example:
            >>> today = Today(np.array([6.0]), np.zeros((1, 2)), np.array([[8.0]]), np.zeros((1, 1)))
            >>> decide("lost-sales", today).to_dict()["unmet"]
            {'Item': 2.0}
        """
        return {
            "version": FORMAT_VERSION,
            "scenario": self.scenario.name,
            "policy": self.policy,
            "production": dict(self.production),
            "orders": dict(self.orders),
            "unmet": dict(self.unmet),
            "parameters": dict(self.parameters),
        }

    def tables(self) -> dict[str, list[Row]]:
        """Lay the plan out for people.

        Returns:
            The tables Production, Orders and Demand, each with its headings first. Orders ends with the
            policy's parameters for each stock. Its level and cap are rounded where its orders are.

        Example:
            >>> today = Today(np.array([6.0]), np.zeros((1, 2)), np.array([[8.0]]), np.zeros((1, 1)))
            >>> decide("lost-sales", today).tables()["Production"]
            [('plant', 'product', 'build'), ('Plant', 'Item', 6.0)]
        """
        network = network_of(self.scenario)
        built = np.array(list(self.production.values()))
        by_plant = np.argsort(network.link_plant, kind="stable")
        links = [self.scenario.links[k] for k in by_plant]
        stocks = np.c_[self.today.on_hand, network.usage(built), self.today.pipeline.sum(axis=1)]
        by_stock = self._shown_parameters(network)
        due = self.today.due
        return {
            "Production": [
                ("plant", "product", "build"),
                *(
                    (link.plant, link.product, float(units))
                    for link, units in zip(links, built[by_plant], strict=True)
                ),
            ],
            "Orders": [
                ("stock", "on hand", "used today", "on order", "order now", "arrives in", *by_stock),
                *(
                    (
                        name,
                        *stocks[k].round(6).tolist(),
                        self.orders[name],
                        float(network.lead_time[k]),
                        *(float(values[k]) for values in by_stock.values()),
                    )
                    for k, name in enumerate(network.stocks)
                ),
            ],
            "Demand": [
                ("product", "due", "unmet"),
                *((name, float(due[i]), self.unmet[name]) for i, name in enumerate(network.products)),
            ],
        }

    def _shown_parameters(self, network: Network) -> dict[str, Array]:
        is_rounded = counted_stocks(network, self.today) & self.whole_units
        shown = {key: values.round(4) for key, values in _by_stock(self.parameters).items()}
        for key, to_whole in (("level", round_to_nearest), ("cap", round_up)):
            if key in shown:
                shown[key] = np.where(is_rounded, to_whole(shown[key]), shown[key])
        return shown

    def policy_toml(self) -> str:
        """Write the policy with its parameters, so that it need not be tuned again.

        Returns:
            The text of a file that `-p FILE.toml` reads.

        Raises:
            InputError: If the policy is no baseline.

        Example:
            >>> today = Today(np.array([6.0]), np.zeros((1, 2)), np.array([[8.0]]), np.zeros((1, 1)))
            >>> decide("lost-sales", today, "base-stock:level=16").policy_toml().splitlines()[-1]
            '"Item@Plant" = 16.0'
        """
        parameters = dict(self.parameters)
        baseline = parameters.pop("policy", None) or parse_spec(self.policy.partition(":")[0]).name
        if baseline not in suite_of(self.scenario.problem).policies:
            raise InputError(printable(f"{self.policy}: is no baseline, so it has no parameters to save"))
        return policy_toml(baseline, parameters)

    def __repr__(self) -> str:
        shared = [f"{key} {value}" for key, value in self.parameters.items() if not isinstance(value, dict)]
        title = f"{self.scenario.name}: today's plan by {self.policy}"
        parts = [printable(f"{title} ({', '.join(shared)})" if shared else title)]
        for title, rows in self.tables().items():
            cells = [[format_number(c, 5) if isinstance(c, float) else str(c) for c in row] for row in rows]
            parts.append(format_table(cells, left=2 if title == "Production" else 1))
        return "\n\n".join(parts)


def decide(
    scenario: ScenarioSource,
    today: Today,
    policy: object = None,
    *,
    name: str | None = None,
    periods_later: int = 0,
    seed: int = 0,
    whole_units: bool = True,
) -> Decision:
    """Return what to build and order today.

    Args:
        scenario: An Allocation scenario.
        today: From `read_today`.
        policy: A baseline's name, or any policy or agent that `flexenv.evaluate` takes. By default the best
            quick rule for the network.
        name: What to call the policy.
        periods_later: How many periods today is after the last one of the fitted history.
        seed: For tuning.
        whole_units: Round the plan wherever today's demand and stock are whole numbers.

    Returns:
        The policy's plan, cut to the demand, capacity and stock as the environment would cut it.

    Example:
        >>> today = Today(np.array([6.0]), np.array([[4.0, 0.0]]), np.array([[5.0]]), np.zeros((1, 1)))
        >>> decide("lost-sales", today, "base-stock:level=18").orders
        {'Item@Plant': 13.0}
    """
    check_whole("periods_later", periods_later, 0)
    loaded = allocation_scenario(scenario)
    _check_observable(network_of(loaded))
    _warn_of_unlinked_products(network_of(loaded))
    if policy is None:
        figures = np.concatenate([each.ravel() for each in (today.on_hand, today.pipeline, today.demand)])
        is_whole = whole_units and bool((figures % 1 == 0).all())
        name, policy = default_policy(loaded, is_whole, seed)
    elif isinstance(policy, str):
        name = name or policy
        policy = make_policy(policy, loaded, seed=seed)

    simulator = AllocationSimulator(loaded, 1)
    view = AllocationView(loaded)
    network = view.network
    phase = (loaded.today + periods_later) % len(network.season)
    observation = view.observation(
        demand=today.demand if network.regions else today.demand[:, 0],
        backlog=today.backlog if network.regions else today.backlog[:, 0],
        stock=today.on_hand,
        pipeline=today.pipeline if today.pipeline.size else 0.0,
        last_order=_last_orders(network, today),
        shock=_shocks(network, today.demand.sum(axis=1), phase),
        season=phase,
    )
    action = np.asarray(Actor(policy, simulator)(observation[None], np.ones(1, bool)), float)[0]
    if np.isnan(action).any():
        raise InputError("action: must not hold NaN")
    production, orders = _carry_out(network, today, *view.plan(action))
    parameters = by_name(policy.parameters, network.stocks) if isinstance(policy, Policy) else {}
    if whole_units:
        levels = _by_stock(parameters).get("level")
        production, orders = round_plan(network, today, production, orders, levels)
    unmet = _tidy(today.due - network.sales(production), 1e-9)
    return Decision(
        loaded,
        today,
        name or getattr(policy, "__name__", type(policy).__name__),
        production=dict(zip(network.links, production.tolist(), strict=True)),
        orders=dict(zip(network.stocks, orders.tolist(), strict=True)),
        unmet=dict(zip(network.products, unmet.tolist(), strict=True)),
        parameters=parameters,
        whole_units=whole_units,
    )


def _by_stock(parameters: JsonMapping) -> dict[str, Array]:
    """Return those of `by_name`'s parameters that have a value for each stock."""
    named = {key: values for key, values in parameters.items() if isinstance(values, dict)}
    return {key: np.array(list(values.values()), float) for key, values in named.items()}


def _check_observable(network: Network) -> None:
    """Today's tables hold neither past demand nor who is down."""
    name = printable(network.scenario.name)
    if network.scenario.regimes:
        raise NotApplicableError(
            f"{name}: regimes: are inferred from past demand, which today's tables do not hold; "
            "pass it to view.observation, and ask the policy from Python"
        )
    if network.plants_fail or network.suppliers_fail:
        warnings.warn(f"{name}: the plan takes every plant and supplier to be up today", stacklevel=3)


def _warn_of_unlinked_products(network: Network) -> None:
    linked = set(network.link_product.tolist())
    if unlinked := [name for product, name in enumerate(network.products) if product not in linked]:
        notice = f"{network.scenario.name}: no link lets a plant build {list_some(unlinked)}"
        warnings.warn(printable(notice), stacklevel=3)


def _carry_out(network: Network, today: Today, targets: Array, levels: Array) -> tuple[Array, Array]:
    """Turn targets and order-up-to levels into amounts, as a step of the environment does."""
    is_ample = network.lead_time == 0
    targets = _tidy(targets, _FLOAT32_ERROR * network.max_production)
    stock = np.where(is_ample, np.inf, today.on_hand)
    production = _tidy(build_in_order(network, targets, today.due, stock, execution_order(network)), 1e-9)
    usage = network.usage(production)
    position = today.on_hand - usage + today.pipeline.sum(axis=1)
    orders = np.where(is_ample, usage, levels - position)
    return production, _tidy(orders, _FLOAT32_ERROR * np.maximum(network.max_level, usage))


def _tidy(amounts: Array, error: Array | float) -> Array:
    """Remove rounding error: take the roundest number within `error` of each amount, and none below 0."""
    tidied = np.maximum(amounts, 0.0)
    finite = np.where(np.isfinite(tidied), tidied, np.nan)
    for decimals in range(9, -1, -1):
        tidied = np.where(abs(finite.round(decimals) - finite) <= error, finite.round(decimals), tidied)
    return tidied


def _last_orders(network: Network, today: Today) -> Array:
    """The last order is the end of the pipeline. With a lead time below 2, the usual one stands in."""
    last = np.array(network.home_usage)
    in_pipeline = np.flatnonzero(network.lead_time > 1)
    last[in_pipeline] = today.pipeline[in_pipeline, network.lead_time[in_pipeline] - 2]
    return sum_by(last, network.stock_component, len(network.components))


def _shocks(network: Network, demand: Array, phase: int) -> Array:
    """Infer the standard normal shock behind each product's demand: its mean, given that demand."""
    if not network.autocorrelation.any():
        return np.zeros(len(demand))
    grid = np.linspace(-4, 4, 801)[:, None]
    distances = abs(demand_at(network.sampler, grid + np.zeros(len(demand)), network.season[phase]) - demand)
    weights = (distances == distances.min(axis=0)) * np.exp(-(grid**2) / 2)
    return np.asarray((weights * grid).sum(axis=0) / weights.sum(axis=0))
