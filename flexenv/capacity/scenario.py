"""The fields of a Capacity scenario. `docs/capacity.md` explains each."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flexenv.core.demand import Correlation, Demand, ForecastError, check_correlation
from flexenv.core.fields import ANY_CASE, NUMERIC, Amount, FieldError, Model, Name, Real, index_names
from flexenv.core.scenario import Scenario

Strategy = Literal["dedicated", "postponed", "flexible", "mixed"]


class Product(Model):
    """Money is for one unit. `capacity_cost` prices this product's dedicated capacity."""

    name: Name
    price: Amount
    unit_cost: Amount = 0.0
    salvage: Real = 0.0
    capacity_cost: Amount | None = None
    demand: Demand

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.price < self.unit_cost:
            raise FieldError("price", f"must be at least unit_cost ({self.unit_cost:g}), not {self.price:g}")
        if self.salvage > self.unit_cost:
            raise FieldError(
                "salvage", f"must be at most unit_cost ({self.unit_cost:g}), not {self.salvage:g}"
            )
        return self


class CapacityScenario(Scenario):
    """Products, the kinds of capacity on offer with their prices, and what is known when."""

    products: Annotated[tuple[Product, ...], Field(min_length=1, max_length=1000)]
    strategy: Annotated[Strategy, ANY_CASE] = "flexible"
    capacity_cost: Amount
    flexible_cost: Amount | None = None
    periods: Annotated[int, Field(ge=1, le=10_000), NUMERIC] = 1
    correlation: Correlation = 0.0
    forecast_error: ForecastError = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_correlation(self.correlation, len(index_names("products", self.products)))
        return self
