"""The fields of a Design scenario. `docs/design.md` explains each."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from flexenv.core.demand import Correlation, Demand, ForecastError, check_correlation
from flexenv.core.fields import (
    NUMERIC,
    Amount,
    Count,
    FieldError,
    Model,
    Name,
    check_links,
    index_names,
)
from flexenv.core.scenario import Scenario

_MAX_NODES = 1000  # of each kind: the observation has a number for every pair
_Mean = Annotated[int, Field(ge=1, le=100_000), NUMERIC]  # whole numbers that survive a float32 observation


class Plant(Model):
    name: Name
    capacity: Amount


class Product(Model):
    name: Name
    margin: Amount = 1.0
    demand: Demand


class Pair(Model):
    product: Name
    plant: Name


class Link(Pair):
    home: bool = False


class LinkCost(Pair):
    cost: Amount


class Generator(Model):
    """Chua, Chen and Han's random networks: each product has a home plant as large as its mean demand."""

    products: Annotated[int, Field(ge=1, le=_MAX_NODES), NUMERIC] = 20
    min_mean: _Mean = 100
    max_mean: _Mean = 500
    max_cv: Annotated[float, Field(ge=0, le=10), NUMERIC] = 0.5
    seed: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_mean < self.min_mean:
            raise FieldError("max_mean", f"must be at least min_mean ({self.min_mean}), not {self.max_mean}")
        return self


class DesignScenario(Scenario):
    """Plants, products, the links that exist, and the terms on which more can be added."""

    plants: Annotated[tuple[Plant, ...], Field(max_length=_MAX_NODES)] = ()
    products: Annotated[tuple[Product, ...], Field(max_length=_MAX_NODES)] = ()
    links: tuple[Link, ...] = ()
    generator: Generator | None = None
    forbidden: tuple[Pair, ...] = ()
    budget: Count | None = None
    link_cost: Amount = 0.0
    link_costs: tuple[LinkCost, ...] = ()
    correlation: Correlation = 0.0
    forecast_error: ForecastError = 0.0
    draws: Annotated[int, Field(ge=1, le=100_000), NUMERIC] = 128

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_source()
        all_plants, all_products, links = self.parts()
        plants = index_names("plants", all_plants)
        products = index_names("products", all_products)
        check_links("links", links, products, plants)
        check_links("forbidden", self.forbidden, products, plants)
        check_links("link_costs", self.link_costs, products, plants)
        _check_apart("forbidden", self.forbidden, links, "exists already")
        _check_apart("link_costs", self.link_costs, links, "exists already")
        _check_apart("link_costs", self.link_costs, self.forbidden, "is forbidden")
        check_correlation(self.correlation, len(products))
        if self.budget is not None and self.budget < len(links):
            cause = f"counts the existing links, so it must be {len(links)} or more, not {self.budget}"
            raise FieldError("budget", cause)
        return self

    def _check_source(self) -> None:
        """The network is either listed or generated."""
        for key, entries in (("plants", self.plants), ("products", self.products), ("links", self.links)):
            if self.generator is not None and entries:
                raise FieldError(key, "cannot be given with a generator, which makes them")
            if self.generator is None and key != "links" and not entries:
                raise FieldError(key, "needs at least 1 entry, unless there is a generator")

    def parts(self) -> tuple[tuple[Plant, ...], tuple[Product, ...], tuple[Link, ...]]:
        """Return the plants, products and links. A generator's have its average figures."""
        if self.generator is None:
            return self.plants, self.products, self.links
        mean = (self.generator.min_mean + self.generator.max_mean) / 2
        demand = Demand(distribution="normal", mean=mean, sd=mean * self.generator.max_cv / 2)
        numbers = range(1, self.generator.products + 1)
        return (
            tuple(Plant(name=f"Plant {k}", capacity=mean) for k in numbers),
            tuple(Product(name=f"P{k}", demand=demand) for k in numbers),
            tuple(Link(product=f"P{k}", plant=f"Plant {k}", home=True) for k in numbers),
        )


def _check_apart(field: str, pairs: Sequence[Pair], others: Sequence[Pair], reason: str) -> None:
    taken = {(other.product, other.plant) for other in others}
    for position, pair in enumerate(pairs):
        if (pair.product, pair.plant) in taken:
            raise FieldError((field, position), f"has no effect on a link that {reason}")
