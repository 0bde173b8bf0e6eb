"""The fields of a Postponement scenario. `docs/postponement.md` explains each."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from flexenv.core.fields import (
    NUMERIC,
    Amount,
    Count,
    FieldError,
    Model,
    Name,
    Positive,
    PositiveCount,
    index_names,
)
from flexenv.core.scenario import Scenario
from flexenv.distributions.phase_type import Variability

MAX_PRODUCTS = 200
FULL_LOAD = 1 - 1e-12  # a load of 1, however it was rounded
_WIDEST_RATIO = 1e4  # between the time from order to order and any other mean time


class Product(Model):
    """One of the products that a generic item can become. Its costs replace the scenario's."""

    name: Name
    rate: Amount | None = None
    backlog_cost: Amount | None = None
    finished_holding_cost: Amount | None = None


class Regimes(Model):
    """Demand that switches between calm and busy spells of exponential length."""

    ratio: Annotated[float, Field(ge=1, le=100), NUMERIC]
    calm_time: Positive
    busy_time: Positive


def _number_products(value: object) -> object:
    """A number stands for that many equally popular products."""
    if isinstance(value, int) and not isinstance(value, bool):
        if not 1 <= value <= MAX_PRODUCTS:
            raise ValueError(f"must be a list, or a number from 1 to {MAX_PRODUCTS}, not {value}")
        return [{"name": f"P{number + 1}"} for number in range(value)]
    return value


class PostponementScenario(Scenario):
    """Two stages of work, with a buffer of generic items between them."""

    rate: Positive | None = None
    products: Annotated[
        tuple[Product, ...], Field(min_length=1, max_length=MAX_PRODUCTS), BeforeValidator(_number_products)
    ] = (Product(name="Product"),)
    regimes: Regimes | None = None
    work: Positive
    stage1_work: Amount
    work_cv: Variability = 1.0
    workers: Annotated[int, Field(ge=1, le=200), NUMERIC] = 2
    stage1_workers: Count | None = None
    shared_workers: bool = False
    move_cost: Amount = 0.0
    holding_cost: Amount
    finished_holding_cost: Amount | None = None
    backlog_cost: Amount | None = None
    initial_stock: Annotated[int, Field(ge=0, le=10**6), NUMERIC] = 0
    horizon: PositiveCount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        index_names("products", self.products)
        self._check_rates()
        if self.stage1_work > self.work:
            raise FieldError("stage1_work", f"must be at most work, {self.work:g}, not {self.stage1_work:g}")
        if (self.stage1_workers or 0) > self.workers:
            cause = f"must be at most workers, {self.workers}, not {self.stage1_workers}"
            raise FieldError("stage1_workers", cause)
        self._check_costs()
        self._check_loads()
        self._check_times()
        return self

    def _check_rates(self) -> None:
        rates = [product.rate for product in self.products]
        total = sum(rate for rate in rates if rate is not None)
        if all(rate is None for rate in rates):
            if self.rate is None:
                raise FieldError("rate", "is missing; set it here, or on every product")
        elif None in rates:
            raise FieldError(("products", rates.index(None), "rate"), "is missing; other products have one")
        elif not total:
            raise FieldError("products", "needs a product whose rate is more than 0")
        elif self.rate is not None and not math.isclose(self.rate, total):
            cause = f"is {self.rate:g}, but the products' rates add up to {total:g}; leave it out"
            raise FieldError("rate", cause)

    def _check_costs(self) -> None:
        needed = ["backlog_cost", "finished_holding_cost"] if self.finished_stock else ["backlog_cost"]
        for key in needed:
            for product in self.products:
                if getattr(product, key) is None and getattr(self, key) is None:
                    elsewhere = f"; set it here, or on {product.name!r}" if len(self.products) > 1 else ""
                    raise FieldError(key, f"is missing{elsewhere}")
        if self.move_cost and not self.shared_workers:
            raise FieldError("move_cost", "has no effect unless shared_workers is true")
        if self.finished_stock and self.stage1_work == self.work:
            cause = "has no effect when stage1_work equals work: generic items are then ready to deliver"
            raise FieldError("finished_holding_cost", cause)
        if self.initial_stock and not self.stage1_work:
            raise FieldError("initial_stock", "has no effect when stage1_work is 0: items are then ample")

    def _check_loads(self) -> None:
        load = self.total_rate * self.work / self.workers
        if load >= FULL_LOAD:
            cause = (
                f"the system is unstable: its load, rate × work / workers, is {load:.4g}; it must be below 1"
            )
            raise FieldError("workers", cause)
        if self.shared_workers:
            return
        for stage, load in enumerate(self.loads(self.crew), 1):
            if load >= FULL_LOAD:
                crew = self.crew if stage == 1 else self.workers - self.crew
                cause = f"stage {stage} is unstable: its load with a crew of {crew} is {load:.4g}"
                raise FieldError("stage1_workers", f"{cause}; it must be below 1")

    def _check_times(self) -> None:
        """A step is a tick of the fastest clock, so one tiny time would leave nothing but empty steps."""
        times = {"work": self.work - self.stage1_work, "stage1_work": self.stage1_work}
        if self.regimes:
            times |= {"regimes": min(self.regimes.calm_time, self.regimes.busy_time)}
        for key, time in times.items():
            if 0 < time * self.total_rate < 1 / _WIDEST_RATIO:
                least = 1 / _WIDEST_RATIO / self.total_rate
                raise FieldError(
                    key, f"gives a mean time of {time:.3g}; the least at this rate is {least:.3g}"
                )

    @property
    def total_rate(self) -> float:
        """Orders per unit of time in the long run, all products together."""
        return self.rate or sum(product.rate or 0.0 for product in self.products)

    @property
    def finished_stock(self) -> bool:
        """Whether products may be finished before they are ordered."""
        own_costs = [product.finished_holding_cost for product in self.products]
        return any(cost is not None for cost in [self.finished_holding_cost, *own_costs])

    @property
    def crew(self) -> int:
        """The workers at stage 1, at the start or for good."""
        return self.balanced_crew if self.stage1_workers is None else self.stage1_workers

    @property
    def balanced_crew(self) -> int:
        """The crew at stage 1 that makes the higher of the two loads least."""
        return min(range(self.workers + 1), key=lambda crew: max(self.loads(crew)))

    def loads(self, crew: int) -> tuple[float, float]:
        """Return the load of each stage if `crew` workers stay at stage 1 and the others at stage 2."""
        stage2_work = self.work - self.stage1_work
        return self._load(self.stage1_work, crew), self._load(stage2_work, self.workers - crew)

    def _load(self, work: float, workers: int) -> float:
        if not work:
            return 0.0
        return self.total_rate * work / workers if workers else math.inf
