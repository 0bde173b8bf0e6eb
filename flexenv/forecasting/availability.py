"""Tell the periods in which a product was on sale from those in which its zeros say nothing of demand."""

from typing import NamedTuple

import numpy as np

from flexenv.core.types import Array

_IMPROBABLE = 1e-4  # a run of zeros that is less likely than this is a stock-out
_MEMORY = 0.96  # of the share of periods without sales, from one period to the next
MAX_OPEN_STOCKOUT = 13  # periods; a product that has sold nothing for longer has stopped selling


class Availability(NamedTuple):
    """Masks of shape (periods, products), true where sales show demand.

    Attributes:
        in_hindsight: Given the whole history.
        at_the_time: Given only the periods up to each. Back-tests forecast from this one.
        started: From each product's first sale on.
    """

    in_hindsight: Array
    at_the_time: Array
    started: Array


def find_availability(sales: Array, cycle: int) -> Availability:
    """Mask the periods before a product's first sale, and runs of zeros too long for its rate of sales.

    A run that also came one seasonal `cycle` earlier, like a summer closure, is real.
    """
    is_zero = sales == 0
    started = np.maximum.accumulate(~is_zero, axis=0)
    run_so_far = _run_lengths(is_zero)
    run_to_come = _run_lengths(is_zero[::-1])[::-1]
    whole_run = np.where(is_zero, run_so_far + run_to_come - 1, 0)
    log_probability = np.log(_zero_probability(is_zero, started, run_so_far))

    is_stockout = started & (whole_run * log_probability < np.log(_IMPROBABLE))
    seems_stockout = started & (run_so_far * log_probability < np.log(_IMPROBABLE))
    is_open = run_to_come == np.arange(len(sales), 0, -1)[:, None]
    is_stockout &= ~(is_open & (whole_run > MAX_OPEN_STOCKOUT))
    seems_stockout &= run_so_far <= MAX_OPEN_STOCKOUT
    if 1 < cycle < len(sales):
        recurs = is_stockout[cycle:] & is_stockout[:-cycle] & (whole_run[cycle:] < cycle)
        is_stockout[cycle:] &= ~recurs
        is_stockout[:-cycle] &= ~recurs
        seems_stockout[cycle:] &= ~recurs
    return Availability(started & ~is_stockout, started & ~seems_stockout, started)


def _run_lengths(is_zero: Array) -> Array:
    """Count the zeros in a row up to each period."""
    periods = np.arange(1, len(is_zero) + 1)[:, None]
    return np.asarray(periods - np.maximum.accumulate(periods * ~is_zero, axis=0))


def _zero_probability(is_zero: Array, started: Array, run_so_far: Array) -> Array:
    """Estimate the probability of a period without sales, as it stood before the present run began."""
    from scipy.signal import lfilter

    zeros = lfilter([1], [1, -_MEMORY], is_zero & started, axis=0)
    periods = lfilter([1], [1, -_MEMORY], started, axis=0)
    estimate = (zeros + 1 / (periods + 1)) / (periods + 1)  # a short past proves little
    last_sale = np.maximum(np.arange(len(is_zero))[:, None] - run_so_far, 0)
    return np.take_along_axis(estimate, last_sale, axis=0)
