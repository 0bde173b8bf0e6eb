"""A scenario as numbers: the rates, costs and time scales that every other part works from."""

import functools
import math

import numpy as np

from flexenv.core.network import freeze
from flexenv.core.types import Array
from flexenv.distributions.phase_type import fit_phases
from flexenv.postponement.scenario import PostponementScenario

_RELAXATIONS = 4  # in a warm-up
LONGEST_WARMUP = 500_000
_MAX_CREW_LOAD = 0.95  # that a warm-up allows for, if shared workers are kept in crews


class Stage:
    """The work of one stage. A stage without work has one phase, whose rates are 0.

    Attributes:
        work: The mean time of a job.
        max_workers: How many can work here at once.
        phases: How many a job has.
        advance: The rate from each phase into the next.
        finish: The rate from each phase to the end of the job.
        peak_rate: Of events here, when all those workers are in the fastest phase.
    """

    def __init__(self, work: float, cv: float, max_workers: int) -> None:
        self.work = work
        self.max_workers = max_workers if work else 0
        self.advance = fit_phases(work, cv).advance if work else np.zeros(1)
        self.finish = fit_phases(work, cv).finish if work else np.zeros(1)
        self.phases = len(self.finish)
        self.peak_rate = self.max_workers * float((self.advance + self.finish).max())


class Network:
    """The two stages and their demand. Arrays with an entry for each product follow `products`.

    Attributes:
        workers: In all. `crew` of them are at stage 1, at the start or for good.
        stage1, stage2: The work before and after differentiation.
        rate: Orders per unit of time in the long run. `demand` splits it by product, in the `shares`.
        backlog_cost, finished_holding_cost: For each product. The second is 0 without `finished_stock`.
        dearest_first: The products by falling backlog cost.
        regime_rates: Orders per unit of time in each regime: one entry, or calm and busy.
        switch_rates: The rate of leaving each regime.
        regime_shares: The share of time in each regime.
        load: The share of all workers' time that the orders need.
        clock: The uniformisation rate, in steps per unit of time.
    """

    def __init__(self, scenario: PostponementScenario) -> None:
        self.scenario = scenario
        self.workers = scenario.workers
        self.crew = scenario.crew
        self._read_products()
        self._read_regimes()
        self.load = self.rate * scenario.work / self.workers
        shared = scenario.shared_workers
        stage2_work = scenario.work - scenario.stage1_work
        self.stage1 = Stage(scenario.stage1_work, scenario.work_cv, self.workers if shared else self.crew)
        self.stage2 = Stage(
            stage2_work, scenario.work_cv, self.workers if shared else self.workers - self.crew
        )
        peak_rates = [self.stage1.peak_rate, self.stage2.peak_rate]
        work_rate = max(peak_rates) if shared else sum(peak_rates)
        self.clock = float(self.regime_rates.max() + self.switch_rates.max() + work_rate)
        freeze(self)

    def _read_products(self) -> None:
        scenario = self.scenario
        self.products = tuple(product.name for product in scenario.products)
        self.rate = scenario.total_rate
        weights = np.array([1.0 if product.rate is None else product.rate for product in scenario.products])
        self.shares: Array = weights / weights.sum()
        self.demand: Array = self.rate * self.shares
        self.backlog_cost = self._by_product("backlog_cost")
        self.dearest_first = np.argsort(-self.backlog_cost, kind="stable")
        self.finished_stock = scenario.finished_stock
        self.finished_holding_cost = self._by_product("finished_holding_cost")

    def _read_regimes(self) -> None:
        regimes = self.scenario.regimes
        if regimes is None:
            self.regime_shares = np.ones(1)
            self.regime_rates = np.array([self.rate], float)
            self.switch_rates = np.zeros(1)
            return
        times = np.array([regimes.calm_time, regimes.busy_time], float)
        relative_rates = np.array([1.0, regimes.ratio])
        self.regime_shares = times / times.sum()
        self.regime_rates = self.rate * relative_rates / (self.regime_shares @ relative_rates)
        self.switch_rates = 1 / times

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
    def drain_rate(self) -> float:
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

    def tail_length(self, load: float) -> float:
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
        scenario = self.scenario
        load = self.bottleneck
        load_in_crews = max(scenario.loads(scenario.balanced_crew))
        if scenario.shared_workers and load_in_crews < 1:
            load = max(load, min(load_in_crews, _MAX_CREW_LOAD))
        # The relaxation time of a reflected Brownian motion, then a job, an order and a regime.
        time = 2 * self.variance * (load / self.rate / (1 - load)) ** 2
        time += scenario.work * (1 + scenario.work_cv**2) + 1 / self.rate
        if scenario.regimes:
            time += 1 / self.switch_rates.sum()
        stock_time = 2 * scenario.initial_stock / self.rate
        if self.finished_stock:  # the rarest product's stock takes longest to settle
            stock_time += 1 / max(self.demand[self.demand > 0].min(), self.rate / LONGEST_WARMUP)
        return float(_RELAXATIONS * time + stock_time)


@functools.lru_cache(maxsize=64)
def network_of(scenario: PostponementScenario) -> Network:
    """Return the scenario's network. Equal scenarios share one."""
    return Network(scenario)
