"""Capacity's methods for `flexenv solve`, and its reference."""

import contextlib
import functools
from typing import Any, NamedTuple

import numpy as np

from flexenv import NotApplicableError, load_scenario
from flexenv.capacity.network import Network, network_of
from flexenv.capacity.render import draw_capacity, product_table
from flexenv.capacity.scenario import CapacityScenario
from flexenv.core.jit import Array
from flexenv.core.streams import derive_seed
from flexenv.evaluation.results import Estimate, Reference
from flexenv.io.formatting import format_number, format_table
from flexenv_baselines.capacity.economics import pdppf
from flexenv_baselines.capacity.exact.closed_forms import NormalModel
from flexenv_baselines.capacity.planning.saa import SampleModel, choose, default_draws, draw_sample
from flexenv_baselines.capacity.policies import Draws, Levels, read_service
from flexenv_baselines.core.suite import Solution

_PAPERS = ("dedicated", "postponed", "flexible")
_BATCHES = 10  # of fresh draws, behind an interval
_NEGLIGIBLE = 1e-4  # of the profit: an effect of clipping that no benchmark could see


class _Outcome(NamedTuple):
    investment: Array
    profit: float
    levels: Array


def optimal(scenario: CapacityScenario, service_level: Levels = None, per_product: bool = False) -> Solution:
    own = NormalModel(network_of(scenario))
    service, outcomes = read_service(own.net, service_level, per_product), {}
    for strategy, net in _networks(scenario).items():
        with contextlib.suppress(*() if strategy == scenario.strategy else (NotApplicableError,)):
            investment = (model := NormalModel(net)).best(service)
            outcomes[strategy] = _Outcome(investment, model.profit(investment), model.levels(investment))
    note = ""
    if own.clipping > _NEGLIGIBLE * abs(outcomes[scenario.strategy].profit):
        note = (
            "The closed forms ignore that demand is clipped, which changes the profit by up to "
            f"{format_number(own.clipping, 3)}. The method saa does not."
        )
    return _solution(scenario, outcomes, note, {"clipping": own.clipping})


def saa(
    scenario: CapacityScenario,
    service_level: Levels = None,
    per_product: bool = False,
    draws: Draws | None = None,
    seed: int = 0,
) -> Solution:
    own, networks = network_of(scenario), _networks(scenario)
    service, draws = read_service(own, service_level, per_product), draws or default_draws(own)
    sample = draw_sample(own, draws, seed)
    plans = {name: (net, *choose(net, sample, service)) for name, net in networks.items()}
    scores = _score(list(plans.values()), seed)
    outcomes = {
        name: _Outcome(plans[name][1], float(score[:, 0].mean()), score[:, 1:].mean(axis=0))
        for name, score in zip(networks, scores, strict=True)
    }
    profit = Estimate.of(scores[list(networks).index(scenario.strategy), :, 0])
    note = (
        f"Chosen on {draws:,} draws and scored on {_BATCHES * default_draws(own):,} fresh ones. "
        f"The profit's 95% interval is ± {format_number(profit.high - profit.mean, 2)}."
    )
    return _solution(scenario, outcomes, note, {"low": profit.low, "high": profit.high, "draws": draws})


def reference(scenario: CapacityScenario, seed: int) -> Reference:
    """The closed form where it is exact, and else the sample average's plan on fresh draws."""
    net = network_of(scenario)
    with contextlib.suppress(NotApplicableError):
        model = NormalModel(net)
        if model.clipping <= _NEGLIGIBLE * (profit := model.profit(model.best())):
            return Reference("optimal", profit)
    investment = SampleModel(net, draw_sample(net, default_draws(net), seed)).best()
    return Reference("optimal", float(_score([(net, investment, False)], seed)[0, :, 0].mean()))


def _networks(scenario: CapacityScenario) -> dict[str, Network]:
    """The scenario under each of the paper's strategies, and under its own."""
    strategies = dict.fromkeys([*_PAPERS, scenario.strategy])
    return {name: network_of(load_scenario(scenario, strategy=name)) for name in strategies}


def _score(plans: list[tuple[Network, Array, bool]], seed: int) -> Array:
    """Return, for each plan and each batch of fresh draws, the profit and then the products' levels."""
    first = plans[0][0]
    scores = np.empty((len(plans), _BATCHES, 1 + len(first.products)))
    for batch in range(_BATCHES):
        sample = draw_sample(first, default_draws(first), derive_seed(seed, f"score {batch}"))
        for k, (net, investment, runs_full) in enumerate(plans):
            model = SampleModel(net, sample, runs_full)
            scores[k, batch] = model.profit(investment), *model.levels(investment)
    return scores


def _solution(
    scenario: CapacityScenario, outcomes: dict[str, _Outcome], note: str, details: dict[str, Any]
) -> Solution:
    net, (investment, profit, levels) = network_of(scenario), outcomes[scenario.strategy]
    dedicated, flexible = investment[:-1], float(investment[-1])
    plan = {
        "strategy": scenario.strategy,
        "capacity": float(investment.sum()),
        "dedicated": dict(zip(net.products, dedicated.tolist(), strict=True)),
        "flexible": flexible,
    }
    strategies = {
        name: {
            "capacity": float(o.investment.sum()),
            "profit": o.profit,
            "service_level": float(o.levels.mean()),
        }
        for name, o in outcomes.items()
    }
    index = pdppf(*(outcomes[name].profit for name in _PAPERS)) if outcomes.keys() >= {*_PAPERS} else None
    kinds = {"dedicated": dedicated.sum()} if net.has_dedicated else {}
    kinds |= {"flexible": flexible} if net.has_flexible else {}
    columns = {"forecast": net.mean} | ({"dedicated": dedicated} if net.has_dedicated else {})
    rows = [
        [name, format_number(s["capacity"], 6), format_number(s["profit"], 7), f"{s['service_level']:.4f}"]
        for name, s in strategies.items()
    ]
    parts = [
        f"Buy {' and '.join(f'{format_number(size, 6)} {kind}' for kind, size in kinds.items())} units.",
        product_table(net, columns | {"service level": levels}),
        format_table([["strategy", "capacity", "profit", "service level"], *rows]),
        ""
        if index is None
        else f"PdPPF {index:.2f}: postponement's share of the flexible plant's gain, in percent.",
        note,
    ]
    title = f"{scenario.name}: {scenario.strategy}, profit {format_number(profit)}"
    return Solution(
        profit,
        plan,
        "\n\n".join(filter(None, parts)),
        {"service_levels": dict(zip(net.products, levels.tolist(), strict=True))}
        | {"strategies": strategies, "pdppf": index, **details},
        functools.partial(draw_capacity, net, dedicated, flexible, "forecast", net.mean, title=title),
    )
