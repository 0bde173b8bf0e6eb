"""A scenario as numbers: the rates, costs and time scales that every other part works from."""

import functools
import math

import numpy as np

from flexenv.core.jit import Array
from flexenv.core.network import freeze
from flexenv.core.phase_type import fit_phases
from flexenv.postponement.scenario import PostponementScenario

_RELAXATIONS = 4  # in a warm-up
LONGEST_WARMUP = 500_000
_HEAVIEST_CREWS = 0.95


class Stage:
    """The work of one stage. A stage without work has one phase, whose rates are 0.

    Attributes:
        most: Workers who can work here at once.
        advance: The rate from each phase into the next.
        finish: The rate from each phase to the end of the job.
    """

    def __init__(self, work: float, cv: float, most: int) -> None:
        self.work, self.most = work, most if work else 0
        self.advance, self.finish = np.zeros((2, 1))
        if work:
            phases = fit_phases(work, cv)
            self.advance, self.finish = phases.advance, phases.finish
        self.phases = len(self.finish)
        self.peak = float((self.advance + self.finish).max())


class Network:
    """The two stages and their demand. Arrays with an entry for each product follow `products`.

    Attributes:
        rate: Orders per unit of time in the long run; `demand` splits it by product.
        regime_rates: Orders per unit of time in each regime: one entry, or calm and busy.
        switch_rates: The rate of leaving each regime.
        regime_shares: The share of time in each regime.
        load: The share of all workers' time that the orders need.
        clock: Steps per unit of time.
    """

    def __init__(self, scenario: PostponementScenario) -> None:
        self.scenario, self.workers, self.crew = scenario, scenario.workers, scenario.crew
        self.products = tuple(product.name for product in scenario.products)
        self.rate = scenario.total_rate
        weights = np.array([1.0 if p.rate is None else p.rate for p in scenario.products])
        self.shares: Array = weights / weights.sum()
        self.demand: Array = self.rate * self.shares
        self.backlog_cost = self._by_product("backlog_cost")
        self.finished_holding_cost = self._by_product("finished_holding_cost")
        self.finished_stock, shared = scenario.finished_stock, scenario.shared_workers
        self.first = Stage(scenario.stage1_work, scenario.work_cv, self.workers if shared else self.crew)
        self.second = Stage(
            scenario.work - scenario.stage1_work,
            scenario.work_cv,
            self.workers - (0 if shared else self.crew),
        )
        self.load = self.rate * scenario.work / self.workers
        self.regime_shares, self.regime_rates, self.switch_rates = np.array([[1.0], [self.rate], [0.0]])
        if regimes := scenario.regimes:
            times, levels = np.array([[regimes.calm_time, regimes.busy_time], [1, regimes.ratio]])
            self.regime_shares, self.switch_rates = times / times.sum(), 1 / times
            self.regime_rates = self.rate * levels / (self.regime_shares @ levels)
        working = [stage.most * stage.peak for stage in (self.first, self.second)]
        self.clock = float(
            self.regime_rates.max() + self.switch_rates.max() + (max(working) if shared else sum(working))
        )
        freeze(self)

    def _by_product(self, key: str) -> Array:
        usual = getattr(self.scenario, key) or 0.0
        return np.array(
            [usual if getattr(p, key) is None else getattr(p, key) for p in self.scenario.products]
        )

    @property
    def bottleneck(self) -> float:
        """The highest load that no policy can avoid."""
        return self.load if self.scenario.shared_workers else max(self.scenario.loads(self.crew))

    @property
    def drift(self) -> float:
        """How fast a long queue shrinks when the bottleneck works flat out, in orders per unit of time."""
        return self.rate * (1 / self.bottleneck - 1)

    @property
    def variance(self) -> float:
        """How fast the variance of a busy queue's length grows, per unit of time."""
        variance = self.rate * (1 + self.scenario.work_cv**2)
        if len(self.regime_rates) > 1:
            variance += (
                2 * self.regime_shares.prod() * np.ptp(self.regime_rates) ** 2 / self.switch_rates.sum()
            )
        return float(variance)

    def spread(self, load: float) -> float:
        """The orders over which the tail of a queue at this load falls by a factor of e, roughly."""
        if load <= 0:
            return 0.0
        return self.variance / (2 * self.rate) / -math.log(load)

    @property
    def warmup(self) -> int:
        """`settling` in steps."""
        return math.ceil(min(self.clock * self.settling, LONGEST_WARMUP))

    @property
    def settling(self) -> float:
        """Time for an empty system to become typical, also if a policy keeps shared workers in crews."""
        scenario, load = self.scenario, self.bottleneck
        if scenario.shared_workers and (in_crews := max(scenario.loads(scenario.balanced_crew))) < 1:
            load = max(load, min(in_crews, _HEAVIEST_CREWS))
        time = 2 * self.variance * (load / self.rate / (1 - load)) ** 2
        time += scenario.work * (1 + scenario.work_cv**2) + 1 / self.rate
        if scenario.regimes:
            time += 1 / self.switch_rates.sum()
        slow = 2 * scenario.initial_stock / self.rate
        if self.finished_stock:  # the rarest product's stock takes longest to settle
            slow += 1 / max(self.demand[self.demand > 0].min(), self.rate / LONGEST_WARMUP)
        return float(_RELAXATIONS * time + slow)


@functools.lru_cache(maxsize=64)
def network_of(scenario: PostponementScenario) -> Network:
    return Network(scenario)
