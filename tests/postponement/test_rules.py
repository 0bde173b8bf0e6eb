"""The kernel against a plain model of the documented rules, and what bad policies can do."""

from collections import Counter

import numpy as np
import pytest

import flexenv
from flexenv.postponement.rules import EVENTS
from tests.postponement.cases import REGIMES, line, products
from tests.postponement.model import PlainModel, Shop
from tests.support import corners, draw_actions, make, make_vec

MIXED = products((0.5, 3), (0.3, 9), (0.2, 5))
SHARED = {"workers": 3, "stage1_workers": 2, "shared_workers": True}
VARIANTS = {
    "model 1": {"stage1_workers": 1},
    "fixed crews": {"workers": 5, "stage1_workers": 2, "initial_stock": 3, "products": MIXED},
    "everything": SHARED
    | {"products": MIXED, "move_cost": 2, "regimes": REGIMES, "work_cv": 1.5, "finished_holding_cost": 2},
    "steady work": SHARED | {"work_cv": 0.65, "stage1_work": 0.8, "move_cost": 1},
    "no first stage": SHARED | {"stage1_work": 0, "products": 2, "finished_holding_cost": 3},
    "no second stage": SHARED | {"stage1_work": 1.2, "products": MIXED, "work_cv": 2},
}


def shown(model, shop, view):
    """What the observation should show of a shop."""
    count, phases = len(model.rates), view.network.stage2.phases
    started = [[shop.started.count((p, k)) for k in range(phases)] for p in range(count)]
    return {
        "items": model.items(shop),
        "stock": model.stock(shop),
        "backlog": [shop.orders.count(p) for p in range(count)],
        "finished": [shop.finished.count(p) for p in range(count)],
        "making": [shop.making.count(k) for k in range(1, view.network.stage1.phases)],
        "started": started if count * phases > 1 else [[0]],
        "crew": shop.crew if model.scenario.move_cost else model.scenario.stage1_workers,
        "busy": shop.busy,
    }


@pytest.mark.parametrize("fields", VARIANTS.values(), ids=VARIANTS)
def test_every_step_follows_the_plain_model_and_events_come_at_its_rates(fields):
    scenario = line(horizon=60, **fields)
    env, model = make(scenario).unwrapped, PlainModel(scenario)
    view, clock = env.view, env.view.network.clock
    surplus, variance, truncated = Counter(), Counter(), True
    for step, action in enumerate(draw_actions(env.action_space, (6000,))):
        if truncated:
            busy = int(view.read(env.reset(seed=step)[0]).busy)
            shop = Shop(scenario.initial_stock, (), (), (), (), scenario.stage1_workers, busy)
        observation, reward, _, truncated, info = env.step(action)
        staffed, makers, served = model.staff(shop, action.tolist())
        assert info["stage1"] == makers
        assert info["stage2"].tolist() == [[p for p, _ in served].count(p) for p in range(len(model.rates))]
        holding, backlog = model.cost_rates(shop)
        costs = [holding / clock, backlog / clock, scenario.move_cost * abs(staffed.crew - shop.crew)]
        charged = [info["holding_cost"], info["backlog_cost"], info["move_cost"], -reward]
        assert charged == pytest.approx([*costs, sum(costs)])
        assert info["inventory"] == model.stock(shop) + len(shop.finished)
        assert info["backlog"] == len(shop.orders)

        futures = model.futures(staffed, makers, served)
        assert futures.total() <= clock * (1 + 1e-12)
        futures["nothing", -1, 0, staffed] = max(clock - futures.total(), 0)
        state, event = view.read(observation), EVENTS[int(info["event"])]
        seen = {name: getattr(state, name).tolist() for name in shown(model, shop, view)}
        assert state.event == (info["event"] if info["event"] <= 3 else 0)
        [(*outcome, shop)] = [
            future
            for future in futures
            if future[:2] == (event, state.event_product) and shown(model, future[3], view) == seen
        ]
        surplus[tuple(outcome)] += 1
        for future, rate in futures.items():
            surplus[future[:3]] -= rate / clock
            variance[future[:3]] += rate / clock * (1 - rate / clock)
    for outcome in surplus:
        assert abs(surplus[outcome]) <= 4 * variance[outcome] ** 0.5 + 1e-6, outcome


def test_an_episode_starts_in_each_regime_as_often_as_it_holds():
    envs = make_vec(line(regimes=REGIMES), 10_000)
    assert envs.view.read(envs.reset(seed=0)[0]).busy.mean() == pytest.approx(1 / 3, abs=4 * 0.0047)


def test_orders_and_regimes_do_not_depend_on_the_actions():
    runs = []
    for seed in (1, 2):
        envs = make_vec(line(**VARIANTS["everything"]), 16)
        envs.reset(seed=0)
        actions = draw_actions(envs.single_action_space, (300, 16), seed)
        state = envs.view.read([envs.step(action)[0] for action in actions])
        runs.append([np.where(state.event == 1, state.event_product, -1), state.busy, state.items])
    np.testing.assert_array_equal(runs[0][:2], runs[1][:2])
    assert (runs[0][2] != runs[1][2]).any()


@pytest.mark.parametrize(("stage1", "stage2"), [(0, 0), (3, 0), (0, 3), (3, 3)])
def test_a_bad_policy_stays_in_the_space_and_pays_for_every_unit(stage1, stage2):
    """The books are kept from the events alone, far beyond the queues of any sensible policy."""
    envs = make_vec(line(0.9, 0.45, horizon=10**6, finished_holding_cost=2, **SHARED), 4)
    view, actions = envs.view, np.tile([stage1, stage2], (4, 1))
    envs.reset(seed=0)
    steps = [envs.step(actions) for _ in range(8000)]
    observations, rewards = (np.array([step[part] for step in steps]) for part in (0, 1))
    events = np.array([step[4]["event"] for step in steps])
    orders, made, done = ((events == kind).cumsum(axis=0) for kind in (1, 2, 3))
    backlog, finished = (orders - done).clip(0), (done - orders).clip(0)
    stock = (made - done - backlog).clip(0)
    assert (stock + backlog + finished)[-1].min() > 500
    np.testing.assert_allclose(-view.network.clock * rewards[1:], (stock + 2 * finished + 5 * backlog)[:-1])
    np.testing.assert_array_equal(view.read(observations).backlog[..., 0], backlog)
    space = envs.single_observation_space
    assert ((space.low <= observations) & (observations <= space.high)).all()


@pytest.mark.parametrize(("corner", "level"), [(0, "backlog"), (1, "inventory")])
def test_evaluation_quotes_no_cost_for_idling_or_endless_stock(corner, level):
    action = corners(flexenv.make_view(line()).action_space)[corner]
    result = flexenv.evaluate(line(), lambda seen: np.tile(action, (*seen.shape[:-1], 1)), steps=20_000)
    assert result["policy"].diverged == level


def test_the_largest_initial_stock_is_read_exactly():
    env = make(line(initial_stock=999_999))
    assert env.unwrapped.view.read(env.reset(seed=0)[0]).stock == 999_999


def test_the_view_rounds_and_cuts_a_plan_to_an_action():
    view = flexenv.make_view(line(products=2, **SHARED))
    assert view.action([np.inf, -4], [[1.6, 0.4], [9, -np.inf]]).tolist() == [[3, 2, 0], [0, 3, 0]]
    assert view.action(1, 2).tolist() == [1, 2, 2]
    with pytest.raises(flexenv.InputError, match="NaN"):
        view.action(1, [np.nan, 0])
