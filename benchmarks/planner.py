"""Back-test `fit --recent` and `decide` on a history of sales, against a seasonal moving average.

    python benchmarks/planner.py sales.csv --first 131

Each period, every method sees the earlier periods and orders. Unmet demand is lost. All start from the same
stock, and the periods before their first order arrives are not counted.
"""

import argparse
import dataclasses
import time

import numpy as np

from flexenv.fitting import fit_scenario, read_history
from flexenv_baselines.planner import Today, decide

LEAD_TIME = 3
HOLDING_COST = 0.2  # beside a margin of 1
SETTINGS = {"lead_time": LEAD_TIME, "holding_cost": HOLDING_COST}


def planner_orders(past, left, pipeline):
    """Today's demand has been met already, so it is given as 0."""
    scenario = fit_scenario(past, "dedicated", recent=True, overrides=SETTINGS).scenario
    nothing = np.zeros((len(left), 1))
    return np.array(list(decide(scenario, Today(left, pipeline, nothing, nothing)).orders.values()))


def moving_average_orders(past, left, pipeline):
    """Order up to four periods of a 13-period mean, in the season of all products."""
    cycle = past.calendar.cycle or 1
    sales = np.ma.masked_array(past.demand, np.cumsum(past.demand, axis=0) == 0)
    season = np.array([sales[phase::cycle].mean(axis=1).mean() for phase in range(cycle)])
    level = (sales / season[past.periods % cycle, None])[-13:].mean(axis=0).filled(0)
    target = level * season[(len(sales) + np.arange(4)) % cycle].sum()
    return np.maximum(np.round(target - left - pipeline.sum(axis=1)), 0)


def costs(history, method, first, end):
    """Return the cost of each period from the arrival of the first order."""
    left = np.round(history.demand[first - 8 : first].mean(axis=0))
    pipeline = np.tile(left[:, None], LEAD_TIME - 1)
    found = []
    for period in range(first, end):
        past = dataclasses.replace(history, demand=history.demand[:period], periods=history.periods[:period])
        orders = method(past, left, pipeline) if period + LEAD_TIME <= end else 0 * left
        left = left + pipeline[:, 0]
        pipeline = np.c_[pipeline[:, 1:], orders]
        sold = np.minimum(left, history.demand[period])
        left = left - sold
        found.append((history.demand[period] - sold).sum() + HOLDING_COST * left.sum())
    return np.array(found[LEAD_TIME - 1 :])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--first", type=int, required=True, help="The first period to order in, from 0.")
    parser.add_argument("--end", type=int, help="The period to stop before.")
    arguments = parser.parse_args()
    history = read_history(arguments.file)
    for method in (moving_average_orders, planner_orders):
        start = time.process_time()
        found = costs(history, method, arguments.first, arguments.end or len(history.periods))
        seconds = time.process_time() - start
        print(f"{method.__name__}: {found.mean():.1f} a period, in {seconds:.0f} CPU-seconds")
        print("  by period:", *found.round().astype(int))


if __name__ == "__main__":
    main()
