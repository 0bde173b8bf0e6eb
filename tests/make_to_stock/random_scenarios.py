"""Small random scenarios with every option, and with zeros and unequal plants."""

import itertools
import warnings

import numpy as np

import flexenv
from flexenv.make_to_stock.network import network_of
from flexenv_baselines.make_to_stock.cases import make_case
from flexenv_baselines.make_to_stock.exact.states import split_into_parts


def draw_scenario(seed, changeovers):
    """One scenario, or None if it is invalid, heavily loaded or slow to solve."""
    generator = np.random.default_rng([2004, seed])
    draw = generator.uniform
    products = generator.integers(2 if changeovers else 1, 4)
    plants = generator.integers(1, 4)
    links = draw(size=(products, plants)) < 0.6
    links[range(products), generator.integers(plants, size=products)] = True
    changes = {
        "stock": "plant" if draw() < 0.4 else "central",
        "initial_stock": int(generator.choice([0, 0, 3, 12])),
    }
    for j in range(plants):
        changes[f"plants.{j}.service_cv"] = generator.choice([1, 1, 1, 0.75, 1.4])
        if changeovers and links[:, j].sum() > 1 and draw() < 0.8:
            changes[f"plants.{j}.changeover_time"] = draw(0.3, 2)
    if changeovers:
        changes["committed_changeovers"] = bool(draw() < 0.5)
    for k in np.flatnonzero(draw(size=links.sum()) < 0.25):
        changes[f"links.{k}.rate"] = draw(0.5, 2)
    for i in np.flatnonzero(draw(size=products) < 0.3):
        classes = [
            {"name": name, "rate": draw(0.1, 0.3) * (draw() < 0.85), "backlog_cost": draw(1, 40)}
            for name in "xy"
        ]
        changes[f"products.{i}"] = {"name": f"P{i + 1}", "holding_cost": draw(0.5, 2), "classes": classes}
    demand = draw(0.15, 0.6, products) * (draw(size=products) < 0.85)
    rates = draw(0.5, 2, plants) * (draw(size=plants) < 0.85)
    costs = draw(0.5, 2, products), draw(1, 30, products), draw(0, 4, links.shape)
    try:
        with warnings.catch_warnings(action="ignore"):
            scenario = make_case(demand, rates, *costs, links, **changes)
        net = network_of(scenario)
        effort = sum(space.effort for space in split_into_parts(net))
    except flexenv.InputError:
        return None
    wanted = 0.2 < net.load < 0.65 and net.usable.sum() > 1 and net.has_changeovers == changeovers
    return scenario if wanted and effort < 2e7 else None


def scenarios(count, changeovers):
    drawn = (draw_scenario(seed, changeovers) for seed in itertools.count())
    return itertools.islice(filter(None, drawn), count)
