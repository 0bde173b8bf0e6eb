"""The fields of a Design scenario. `docs/design.md` explains each."""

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

_MOST_NODES = 1000  # of each kind: the observation has a number for every pair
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

    products: Annotated[int, Field(ge=1, le=_MOST_NODES), NUMERIC] = 20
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

    plants: Annotated[tuple[Plant, ...], Field(max_length=_MOST_NODES)] = ()
    products: Annotated[tuple[Product, ...], Field(max_length=_MOST_NODES)] = ()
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
        for key in ("plants", "products", "links"):
            if self.generator is not None and getattr(self, key):
                raise FieldError(key, "cannot be given with a generator, which makes them")
            if self.generator is None and key != "links" and not getattr(self, key):
                raise FieldError(key, "needs at least 1 entry, unless there is a generator")
        all_plants, all_products, links = self.parts()
        plants, products = index_names("plants", all_plants), index_names("products", all_products)
        check_links("links", links, products, plants)
        check_correlation(self.correlation, len(products))
        taken = {(link.product, link.plant): "exists already" for link in links}
        for key in ("forbidden", "link_costs"):
            check_links(key, getattr(self, key), products, plants)
            for position, pair in enumerate(getattr(self, key)):
                if cause := taken.get((pair.product, pair.plant)):
                    raise FieldError((key, position), f"has no effect on a link that {cause}")
                taken[pair.product, pair.plant] = "is forbidden"
        if self.budget is not None and self.budget < len(links):
            raise FieldError(
                "budget", f"counts the existing links, so it must be {len(links)} or more, not {self.budget}"
            )
        return self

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
