"""Stage 2: once the mean demands are known, choose an allocation rule and tune its stock levels."""

import functools
from collections.abc import Mapping

import numpy as np

from flexenv import NotApplicableError
from flexenv.allocation.network import network_of, sum_by
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv.evaluation.rollout import Run, roll_out
from flexenv_baselines.allocation.demand_samples import watch_demand
from flexenv_baselines.allocation.policies.allocators import AllocationName, allocator
from flexenv_baselines.allocation.policies.registry import RulePolicy
from flexenv_baselines.core.policy import Tunable
from flexenv_baselines.core.tuning import tune
from flexenv_baselines.study.stage1_invest import changed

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
_SCREENING_LANES = 64


def realise(scenario: AllocationScenario, factors: Array) -> AllocationScenario:
    """Return the scenario once its means are known to be the forecast's times `factors`."""
    products = scenario.to_dict()["products"]
    for product, factor in zip(products, factors.tolist(), strict=True):
        if "history" in product:
            product["history"] = [factor * value for value in product["history"]]
        elif product["demand"]["mean"] > 0:
            for key in product["demand"].keys() & {"mean", "sd"}:
                product["demand"][key] *= factor
    return changed(scenario, products=products, forecast_error=None)


class CoarsePolicy(RulePolicy):
    """A rule with capped base-stock orders and only three tunables, so that it can be tuned in a moment.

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
        network = network_of(scenario)
        mean, sd = _usage(scenario, allocation)
        at_home = sum_by(1.0 * network.home[network.need_link], network.need_stock, len(network.stocks)) > 0
        levels = network.lead_time * mean + np.where(at_home, home, away) * np.sqrt(network.lead_time) * sd
        super().__init__(
            scenario,
            allocation=allocation,
            order="capped",
            level=np.minimum(np.maximum(levels, 0).round(3), network.max_level).tolist(),
            cap=np.maximum(mean + cap * sd, 0).round(3).tolist(),
        )
        self.tuning_warmup = self.tuning_warmup and self.tuning_warmup // 2  # rough is good enough here
        self._tunables = {
            "home": Tunable(home, 0.4, -3),
            "away": Tunable(away, 0.6 * (not at_home.all()), -3),
            "cap": Tunable(cap, 0.5, -1),
        }

    def tunables(self) -> Mapping[str, Tunable]:
        return self._tunables


@functools.lru_cache(maxsize=len(RULES))
def _usage(scenario: AllocationScenario, allocation: str) -> tuple[Array, Array]:
    """Return the mean and sd of each stock's usage a period under a rule, when stock is ample."""
    network = network_of(scenario)
    sample = next(watch_demand(scenario, _DRAWS, derive_seed(0, "levels")))
    ample = np.full((_DRAWS, len(network.stocks)), np.inf)
    usage = network.usage(allocator(scenario, allocation)(sample.due_by_region, ample, sample.capacity))
    return usage.mean(axis=0), usage.std(axis=0)


def choose_policy(scenario: AllocationScenario, seed: int) -> RulePolicy:
    """Try every rule that applies at ordinary levels, and tune the cheapest. Ties go to the simpler."""
    network = network_of(scenario)
    warmup = 5 + 4 * int(network.lead_time.max(initial=0))
    run = Run(_SCREENING_LANES, warmup, max(32, len(network.season)), None)
    costs = {}
    for rule in RULES:
        try:
            metrics, _ = roll_out(scenario, CoarsePolicy(scenario, rule), run, derive_seed(seed, "screen"))
        except NotApplicableError:
            continue
        costs[rule] = float(f"{metrics['cost'].mean():.5g}")
    best = min(costs, key=costs.__getitem__)
    return RulePolicy(scenario, **tune(scenario, CoarsePolicy, {"allocation": best}, seed).parameters)
