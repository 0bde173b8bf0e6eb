"""Capacity's methods for `flexenv solve`, and its reference. Each compares the paper's three strategies."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flexenv import NotApplicableError, load_scenario
from flexenv.capacity.network import Network, network_of
from flexenv.capacity.render import draw_capacity, product_table
from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array, JsonDict
from flexenv.evaluation.results import Estimate, Reference
from flexenv.io.formatting import format_number, format_table
from flexenv_baselines.capacity.economics import Service, pdppf, read_service
from flexenv_baselines.capacity.exact.closed_forms import NormalModel
from flexenv_baselines.capacity.planning.saa import (
    Purchase,
    SampleModel,
    best_purchase,
    default_draws,
    draw_sample,
)
from flexenv_baselines.capacity.policies import Draws, ServiceLevels
from flexenv_baselines.core.suite import Solution

_PAPERS_STRATEGIES = ("dedicated", "postponed", "flexible")
_BATCHES = 10  # of fresh draws, behind an interval
_NEGLIGIBLE = 1e-4  # of the profit: an effect of clipping that no benchmark could see


class _Outcome(NamedTuple):
    """One strategy's best plan. `profits` has the closed form, or a value for each batch of draws."""

    investment: Array
    profits: Array
    service_levels: Array

    @property
    def profit(self) -> float:
        return float(self.profits.mean())


def optimal(
    scenario: CapacityScenario, service_level: ServiceLevels = None, per_product: bool = False
) -> Solution:
    """Solve by the closed forms. The parameters are those of the policy."""
    model = NormalModel(network_of(scenario))
    service = read_service(model.network, service_level, per_product)
    outcomes = {}
    for strategy, network in _by_strategy(scenario).items():
        with _unless_own(strategy, scenario):
            outcomes[strategy] = _closed_form_outcome(NormalModel(network), service)
    note = ""
    if model.clipping > _NEGLIGIBLE * abs(outcomes[scenario.strategy].profit):
        note = (
            "The closed forms ignore that demand is clipped, which changes the profit by up to "
            f"{format_number(model.clipping, 3)}. The method saa does not."
        )
    return _solution(scenario, outcomes, note, {"clipping": model.clipping})


def saa(
    scenario: CapacityScenario,
    service_level: ServiceLevels = None,
    per_product: bool = False,
    draws: Draws | None = None,
    seed: int = 0,
) -> Solution:
    """Solve the sample-average LP, and evaluate on fresh draws. The parameters are those of the policy."""
    own = network_of(scenario)
    service = read_service(own, service_level, per_product)
    draws = draws or default_draws(own)
    sample = draw_sample(own, draws, seed)
    plans = {}
    for strategy, network in _by_strategy(scenario).items():
        with _unless_own(strategy, scenario):
            plans[strategy] = (network, best_purchase(network, sample, service))
    outcomes = dict(zip(plans, _evaluate(list(plans.values()), seed), strict=True))
    profit = Estimate.of(outcomes[scenario.strategy].profits)
    note = (
        f"Chosen on {draws:,} draws and scored on {_BATCHES * default_draws(own):,} fresh ones. "
        f"The profit's 95% interval is ± {format_number(profit.high - profit.mean, 2)}."
    )
    return _solution(scenario, outcomes, note, {"low": profit.low, "high": profit.high, "draws": draws})


def reference(scenario: CapacityScenario, seed: int) -> Reference:
    """Return the closed form where it is exact, and else the sample average's plan on fresh draws."""
    network = network_of(scenario)
    with contextlib.suppress(NotApplicableError):
        model = NormalModel(network)
        profit = model.profit(model.best())
        if model.clipping <= _NEGLIGIBLE * profit:
            return Reference("optimal", profit)
    purchase = best_purchase(network, draw_sample(network, default_draws(network), seed), None)
    return Reference("optimal", _evaluate([(network, purchase)], seed)[0].profit)


def _by_strategy(scenario: CapacityScenario) -> dict[str, Network]:
    """Return the scenario under each of the paper's strategies, and under its own."""
    strategies = dict.fromkeys([*_PAPERS_STRATEGIES, scenario.strategy])
    return {name: network_of(load_scenario(scenario, strategy=name)) for name in strategies}


def _unless_own(strategy: str, scenario: CapacityScenario) -> contextlib.AbstractContextManager[None]:
    """A strategy that is only there for comparison is left out if the method does not apply to it."""
    return (
        contextlib.nullcontext() if strategy == scenario.strategy else contextlib.suppress(NotApplicableError)
    )


def _closed_form_outcome(model: NormalModel, service: Service | None) -> _Outcome:
    investment = model.best(service)
    return _Outcome(investment, np.array([model.profit(investment)]), model.service_levels(investment))


def _evaluate(plans: Sequence[tuple[Network, Purchase]], seed: int) -> list[_Outcome]:
    """Evaluate some strategies' plans on the same batches of fresh draws."""
    shared = plans[0][0]
    profits = np.empty((len(plans), _BATCHES))
    levels = np.empty((len(plans), _BATCHES, len(shared.products)))
    for batch in range(_BATCHES):
        sample = draw_sample(shared, default_draws(shared), derive_seed(seed, f"score {batch}"))
        for k, (network, purchase) in enumerate(plans):
            model = SampleModel(network, sample, purchase.runs_full)
            profits[k, batch] = model.profit(purchase.investment)
            levels[k, batch] = model.realised_service_levels(purchase.investment)
    return [
        _Outcome(purchase.investment, profits[k], levels[k].mean(axis=0))
        for k, (_, purchase) in enumerate(plans)
    ]


def _solution(
    scenario: CapacityScenario, outcomes: Mapping[str, _Outcome], note: str, details: JsonDict
) -> Solution:
    network = network_of(scenario)
    own = outcomes[scenario.strategy]
    dedicated = own.investment[:-1]
    flexible = float(own.investment[-1])
    index = None
    if all(strategy in outcomes for strategy in _PAPERS_STRATEGIES):
        index = pdppf(*(outcomes[strategy].profit for strategy in _PAPERS_STRATEGIES))
    strategies = {
        name: {
            "capacity": float(outcome.investment.sum()),
            "profit": outcome.profit,
            "service_level": float(outcome.service_levels.mean()),
        }
        for name, outcome in outcomes.items()
    }
    title = f"{scenario.name}: {scenario.strategy}, profit {format_number(own.profit)}"
    return Solution(
        value=own.profit,
        plan={
            "strategy": scenario.strategy,
            "capacity": float(own.investment.sum()),
            "dedicated": dict(zip(network.products, dedicated.tolist(), strict=True)),
            "flexible": flexible,
        },
        text="\n\n".join(filter(None, [*_describe_plan(network, own), *_compare(strategies, index), note])),
        details={
            "service_levels": dict(zip(network.products, own.service_levels.tolist(), strict=True)),
            "strategies": strategies,
            "pdppf": index,
            **details,
        },
        draw=functools.partial(
            draw_capacity, network, dedicated, flexible, "forecast", network.mean, title=title
        ),
    )


def _describe_plan(network: Network, outcome: _Outcome) -> list[str]:
    bought = []
    columns = {"forecast": network.mean}
    if network.has_dedicated:
        bought.append(f"{format_number(outcome.investment[:-1].sum(), 6)} dedicated")
        columns["dedicated"] = outcome.investment[:-1]
    if network.has_flexible:
        bought.append(f"{format_number(outcome.investment[-1], 6)} flexible")
    columns["service level"] = outcome.service_levels
    return [f"Buy {' and '.join(bought)} units.", product_table(network, columns)]


def _compare(strategies: Mapping[str, Mapping[str, float]], index: float | None) -> list[str]:
    rows = [["strategy", "capacity", "profit", "service level"]]
    for name, figures in strategies.items():
        capacity = format_number(figures["capacity"], 6)
        rows.append([name, capacity, format_number(figures["profit"], 7), f"{figures['service_level']:.4f}"])
    meaning = "postponement's share of the flexible plant's gain, in percent"
    return [format_table(rows), "" if index is None else f"PdPPF {index:.2f}: {meaning}."]
