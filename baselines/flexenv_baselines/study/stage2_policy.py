"""Stage 2: once the mean demands are known, choose an allocation rule and tune its stock levels."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexenv import NotApplicableError, load_scenario
from flexenv.allocation.network import network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.jit import Array
from flexenv.core.streams import derive_seed
from flexenv.evaluation.rollout import Run, roll_out
from flexenv_baselines.allocation.demand_samples import watch_demand
from flexenv_baselines.allocation.policies.allocators import AllocationName, allocator
from flexenv_baselines.allocation.policies.registry import RulePolicy
from flexenv_baselines.core.policy import Knob
from flexenv_baselines.core.tuning import tune

RULES: tuple[AllocationName, ...] = (
    "dedicated",
    "fixed",
    "symp",
    "symd",
    "profitp",
    "symdl",
    "profitdl",
    "myopic",
)
_DRAWS = 2048


def realise(scenario: AllocationScenario, factors: Array) -> AllocationScenario:
    """Return the scenario once its means are known to be the forecast's times `factors`."""
    products = scenario.to_dict()["products"]
    for product, factor in zip(products, factors.tolist(), strict=True):
        if "history" in product:
            product["history"] = [factor * value for value in product["history"]]
        elif product["demand"]["mean"] > 0:
            product["demand"] |= {
                key: factor * product["demand"][key] for key in ("mean", "sd") if key in product["demand"]
            }
    realised: Any = load_scenario(scenario, products=products, forecast_error=None)
    return realised


class CoarsePolicy(RulePolicy):
    """A rule with capped base-stock orders and only three knobs, so that it can be tuned in a moment.

    Args:
        home, away: Safety stock, in standard deviations of usage over the lead time, for the stocks that a
            home link uses and for the others.
        cap: The largest order, in standard deviations of a period's usage above its mean.
    """

    tuning_steps = 4096
    tuning_candidates = 14

    def __init__(
        self,
        scenario: AllocationScenario,
        allocation: AllocationName,
        home: float = 1.2,
        away: float = 0.8,
        cap: float = 1.2,
    ) -> None:
        net, (mean, sd) = network_of(scenario), _usage(scenario, allocation)
        at_home = sum_by(1.0 * net.home[net.need_link], net.need_stock, len(net.stocks)) > 0
        levels = net.lead_time * mean + np.where(at_home, home, away) * np.sqrt(net.lead_time) * sd
        super().__init__(
            scenario,
            allocation=allocation,
            order="capped",
            level=np.minimum(np.maximum(levels, 0).round(3), net.max_level).tolist(),
            cap=np.maximum(mean + cap * sd, 0).round(3).tolist(),
        )
        self.tuning_warmup = self.tuning_warmup and self.tuning_warmup // 2  # rough is good enough here
        self._knobs = {
            "home": Knob(home, 0.4, -3),
            "away": Knob(away, 0.6 * (not at_home.all()), -3),
            "cap": Knob(cap, 0.5, -1),
        }

    def knobs(self) -> Mapping[str, Knob]:
        return self._knobs


@functools.lru_cache(maxsize=len(RULES))
def _usage(scenario: AllocationScenario, allocation: str) -> tuple[Array, Array]:
    net = network_of(scenario)
    demand = next(watch_demand(scenario, _DRAWS, derive_seed(0, "levels"))).due_by_region
    usage = net.usage(allocator(scenario, allocation)(demand, np.full((_DRAWS, len(net.stocks)), np.inf)))
    return usage.mean(axis=0), usage.std(axis=0)


def choose_policy(scenario: AllocationScenario, seed: int) -> RulePolicy:
    """Try every rule that applies at ordinary levels, and tune the cheapest. Ties go to the simpler."""
    net, costs = network_of(scenario), {}
    run = Run(64, 5 + 4 * int(net.lead_time.max(initial=0)), max(32, len(net.season)), None)
    for rule in RULES:
        try:
            metrics, _ = roll_out(scenario, CoarsePolicy(scenario, rule), run, derive_seed(seed, "screen"))
        except NotApplicableError:
            continue
        costs[rule] = float(f"{metrics['cost'].mean():.5g}")
    best = min(costs, key=costs.__getitem__)
    return RulePolicy(scenario, **tune(scenario, CoarsePolicy, {"allocation": best}, seed).parameters)
