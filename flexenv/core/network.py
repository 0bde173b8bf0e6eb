"""What each problem's `Network`, its scenario as names and arrays, shares with the others."""

import math

import numpy as np


def freeze(network: object) -> None:
    """Make its arrays read-only, since one network serves every view and policy of its scenario."""
    for value in vars(network).values():
        if (
            isinstance(value, np.ndarray) and value.dtype.names is None
        ):  # kernels take struct arrays as they are
            value.flags.writeable = False


def log_forecast_sd(forecast_error: float) -> float:
    """Return the standard deviation of the logarithm of a lognormal factor with this variability."""
    return math.sqrt(math.log1p(forecast_error**2))
