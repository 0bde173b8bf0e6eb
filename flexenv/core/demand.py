"""Demand distributions and correlation as scenarios state them."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, model_validator

from flexenv.core.fields import ANY_CASE, NUMERIC, Amount, FieldError, Model, Real

Distribution = Literal["normal", "gamma", "poisson", "geometric", "constant"]
ForecastError = Annotated[float, Field(ge=0, le=10), NUMERIC]


class Demand(Model):
    """One product's demand in one period.

    `mean` and `sd` describe the distribution before it is clipped to [`min`, `max`]. Only the normal and
    gamma distributions take `sd`. The geometric one counts from 0.
    """

    distribution: Annotated[Distribution, ANY_CASE]
    mean: Amount
    sd: Amount | None = None
    min: Amount = 0.0
    max: Amount | None = None

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        takes_sd = self.distribution in ("normal", "gamma")
        if takes_sd and self.sd is None:
            raise FieldError("sd", f"is missing; {self.distribution} demand needs it")
        if not takes_sd and self.sd is not None:
            raise FieldError("sd", f"is not a setting of {self.distribution} demand; remove it")
        if self.distribution == "gamma" and self.mean == 0 and self.sd:
            raise FieldError("sd", "must be 0 for gamma demand with mean 0")
        if self.max is not None and self.max < self.min:
            raise FieldError("max", f"must be at least min ({self.min:g}), not {self.max:g}")
        return self

    @property
    def spread(self) -> float:
        """The standard deviation before clipping, also of a distribution that takes no `sd`."""
        if self.distribution == "poisson":
            return float(self.mean**0.5)
        if self.distribution == "geometric":
            return float((self.mean * (1 + self.mean)) ** 0.5)
        return self.sd or 0.0

    @property
    def is_discrete(self) -> bool:
        """Whether demand is always a whole number."""
        counts = self.distribution in ("poisson", "geometric")
        whole_bounds = self.min % 1 == 0 and (self.max or 0) % 1 == 0
        return whole_bounds and (counts or (self.spread == 0 and self.mean % 1 == 0))


def _read_correlation(value: object) -> object:
    is_matrix = isinstance(value, list | tuple)
    return TypeAdapter(tuple[tuple[Real, ...], ...] if is_matrix else Real).validate_python(value)


# One number for all pairs of products, or a matrix. Its owner calls `check_correlation`.
Correlation = Annotated[
    float | tuple[tuple[float, ...], ...],
    PlainValidator(_read_correlation),
    PlainSerializer(lambda value: value),
]


def check_correlation(correlation: Correlation, products: int) -> None:
    """Refuse a correlation that no `products` random variables can have. A singular one is valid."""
    if not isinstance(correlation, tuple):
        minimum = -1 / max(products - 1, 1)
        if not minimum - 1e-9 <= correlation <= 1:
            raise FieldError(
                "correlation", f"must be from {minimum:g} to 1 for {products} products, not {correlation:g}"
            )
        return
    if len(correlation) != products or any(len(row) != products for row in correlation):
        raise FieldError("correlation", f"must have {products} rows of {products} numbers, one a product")
    matrix = np.array(correlation)
    if np.abs(matrix - matrix.T).max() > 1e-9 or np.abs(np.diag(matrix) - 1).max() > 1e-9:
        raise FieldError("correlation", "must be symmetric, with 1 on the diagonal")
    if (eigenvalue := np.linalg.eigvalsh(matrix)[0]) < -1e-8:
        raise FieldError("correlation", f"is not positive semidefinite (an eigenvalue is {eigenvalue:.3g})")
