"""The priced plan against HiGHS, and bid prices against the myopic plan."""

import numpy as np
import pytest
from scipy import optimize

import flexenv
import flexenv_baselines
from flexenv_baselines import make_policy
from flexenv_baselines.allocation.lp import simplex
from flexenv_baselines.allocation.lp.period_plan import period_limits, period_program, route_gains, stock_uses


@pytest.mark.parametrize("name", ["two-plant-regions", "shared-components", "network-8x16"])
def test_the_priced_plan_is_as_good_as_highs(name):
    net = flexenv.make_view(name).network
    generator = np.random.default_rng(0)
    stocks, rungs, lanes = len(net.stocks), 4, 8
    prices = np.sort(generator.normal(0, 0.15, (stocks, rungs)))
    ends = np.sort(generator.uniform(-0.3, 1.3, (lanes, stocks, rungs))).clip(0) * net.typical_usage[:, None]
    due = (net.mean * generator.uniform(0.4, 1.6, (lanes, len(net.mean))))[:, :, None] * net.share
    program, gains = period_program(net, stock_uses(net), prices), route_gains(net).ravel()
    limits = period_limits(net, due, ends)
    plain, uses = program.matrix[:-stocks], program.matrix[-stocks:]
    for lane, plan in enumerate(simplex.solve(program, gains[None], limits)):
        best = optimize.linprog(
            np.r_[-gains, prices.ravel()],
            A_ub=np.c_[plain, np.zeros((len(plain), prices.size))],
            b_ub=limits[lane, : len(plain)],
            A_eq=np.c_[uses, -np.kron(np.eye(stocks), np.ones(rungs))],
            b_eq=np.zeros(stocks),
            bounds=[(0, None)] * len(gains) + [(0, size) for size in np.diff(ends[lane], prepend=0).ravel()],
        )
        on_rungs = np.diff(np.minimum(ends[lane], (uses @ plan)[:, None]), prepend=0)
        assert (program.matrix @ plan <= np.r_[limits[lane, : len(plain)], ends[lane, :, -1]] + 1e-9).all()
        assert gains @ plan - (on_rungs * prices).sum() == pytest.approx(-best.fun, abs=1e-7)


def test_a_product_moves_to_the_plant_where_its_stock_is_plentiful():
    policy = make_policy("bid-price", "two-plant")
    view = policy.view
    for stock, expected in (([200, 200, 45, 200], [60, 0]), ([45, 200, 200, 200], [0, 60])):
        observation = view.observation(demand=[60, 0], stock=stock, pipeline=0)
        built = view.plan(policy.predict(observation)[0]).production
        assert built[[0, 2]] == pytest.approx(expected, abs=1e-3)


def test_tuned_bid_prices_beat_the_tuned_myopic_rule_on_the_chain():
    tuned = flexenv_baselines.tuned_policies("chain-6")
    found = flexenv.evaluate("chain-6", tuned, steps=40_000)
    assert found.difference("bid-price:tuned", "myopic:order=capped:tuned").high < -1.1


@pytest.mark.filterwarnings("ignore::flexenv.evaluation.evaluate.EvaluationWarning")
@pytest.mark.parametrize("order", ["paper", "base-stock", "capped", "constant"])
@pytest.mark.parametrize("name", ["shared-components", "two-plant-persistent", "lost-sales"])
def test_its_parameters_make_it_again_with_every_order_rule(name, order):
    first = make_policy(f"bid-price:order={order}", name)
    again = make_policy("bid-price", name, **first.parameters)
    found = flexenv.evaluate(
        name, {"first": first, "again": again, "random": make_policy("random", name)}, steps=500
    )
    assert found["first"]["cost"] == found["again"]["cost"]
    assert found["first"]["cost"].mean < found["random"]["cost"].mean
