"""The kernel against a plain model of the documented rules, and its events against their rates."""

import numpy as np
import pytest

import flexenv
from flexenv.make_to_stock.action_codec import IDLE, NONE, TO_STOCK
from flexenv.make_to_stock.rules import CHANGEOVER, FINISH, NOTHING, ORDER, PHASE
from flexenv.make_to_stock.simulator import MakeToStockSimulator
from flexenv_baselines.make_to_stock.cases import make_case, make_classes
from tests.support import draw_actions, make, make_vec


class PlainModel:
    """Follows the events that the environment reports, and works out everything else by name."""

    def __init__(self, scenario):
        self.scenario, self.central = scenario, scenario.stock == "central"
        self.classes = {
            product.name: [
                (f"{product.name}/{group.name}", group.backlog_cost)
                for group in sorted(product.classes or (), key=lambda group: -group.backlog_cost)
            ]
            or [(product.name, product.backlog_cost)]
            for product in scenario.products
        }
        self.stock, self.backlog, self.phase = {}, {}, {}
        self.setup = {link.plant: link.product for link in reversed(scenario.links)}
        self.changing = set()

    def ask(self, plant, product):
        if (
            self.scenario.committed_changeovers
            and plant not in self.changing
            and self.setup[plant] != product
        ):
            self.setup[plant] = product
            self.changing.add(plant)

    def standing_cost(self):
        holding = {product.name: product.holding_cost for product in self.scenario.products}
        waiting = dict(pair for pairs in self.classes.values() for pair in pairs)
        return sum(holding[name.split("@")[0]] * n for name, n in self.stock.items()) + sum(
            waiting[name.split("@")[0]] * n for name, n in self.backlog.items()
        )

    def order(self, product, rank, plant, serve):
        place = "" if self.central else f"@{plant}"
        if serve and self.stock.get(product + place):
            self.stock[product + place] -= 1
        else:
            queue = self.classes[product][rank][0] + place
            self.backlog[queue] = self.backlog.get(queue, 0) + 1

    def finish(self, product, plant, fill):
        place = "" if self.central else f"@{plant}"
        queues = [name + place for name, _ in self.classes[product]]
        if len(queues) > 1:
            queues = [] if fill == TO_STOCK else queues[fill : fill + 1] + queues
        waiting = [queue for queue in queues if self.backlog.get(queue)]
        if waiting:
            self.backlog[waiting[0]] -= 1
        else:
            self.stock[product + place] = self.stock.get(product + place, 0) + 1
        self.phase[f"{product}@{plant}"] = 0
        return next(k.unit_cost for k in self.scenario.links if (k.product, k.plant) == (product, plant))


@pytest.mark.parametrize("stock", ["central", "plant"])
@pytest.mark.parametrize("name", ["two-server", "rationing", "make-to-stock-hard", "make-to-stock-committed"])
def test_every_step_follows_the_documented_rules(name, stock):
    scenario = flexenv.load_scenario(name, stock=stock, horizon=10**6)
    env, model = make(scenario), PlainModel(scenario)
    view = env.unwrapped.view
    net, kinds, changes = view.network, set(), name.startswith("make-to-stock")
    env.reset(seed=1)
    for action in draw_actions(env.action_space, (150,)).repeat(10, axis=0):
        plan, cost = view.plan(action), model.standing_cost() / net.clock
        for j in np.flatnonzero(plan.make != IDLE):
            model.ask(net.plants[j], net.products[plan.make[j]])
        observation, reward, *_ = env.step(action)
        now = view.read(observation)
        kind, j, i, rank = map(int, (now.event, now.event_plant, now.event_product, now.event_rank))
        product, plant = net.products[i], net.plants[j]
        if kind == ORDER:
            k = net.first_class[i] + rank
            assert j == plan.route[k]
            model.order(product, rank, plant, plan.serve[k])
        elif kind != NOTHING and plant in model.changing:
            assert (kind, product) == (CHANGEOVER, model.setup[plant])
            model.changing.remove(plant)
        elif kind != NOTHING:
            assert plan.make[j] == i
            assert (kind == CHANGEOVER) == (changes and model.setup[plant] != product)
            model.setup[plant] = product
            if kind == FINISH:
                cost += model.finish(product, plant, plan.fill[j])
            elif kind == PHASE:
                model.phase[f"{product}@{plant}"] = model.phase.get(f"{product}@{plant}", 0) + 1
        kinds.add(kind)
        assert reward == pytest.approx(-cost)
        assert now.stock.tolist() == [model.stock.get(key, 0) for key in net.stocks]
        assert now.backlog.tolist() == [model.backlog.get(key, 0) for key in net.queues]
        assert now.phase.tolist() == [model.phase.get(key, 0) for key in net.links]
        setups = [net.products.index(model.setup[key]) if changes else NONE for key in net.plants]
        assert now.setup.tolist() == setups
        assert now.changing.tolist() == [key in model.changing for key in net.plants]
    assert kinds == {NOTHING, ORDER, FINISH} | ({PHASE, CHANGEOVER} if changes else set())


def test_demand_does_not_depend_on_actions():
    runs = []
    for seed in (0, 1):
        envs = make_vec("make-to-stock-hard", 16)
        envs.reset(seed=7)
        steps = [envs.step(a)[0] for a in draw_actions(envs.single_action_space, (200, 16), seed)]
        seen = flexenv.make_view("make-to-stock-hard").read(np.array(steps))
        runs.append(np.where(seen.event == ORDER, 10 * seen.event_product + seen.event_rank, -1))
    assert (runs[0] >= 0).any()
    np.testing.assert_array_equal(*runs)


def test_a_changeover_takes_its_mean_time():
    simulator = MakeToStockSimulator(flexenv.load_scenario("two-server", changeover_time=2.5), 4000)
    simulator.seed(0)
    view, observations, waited = simulator.view, simulator.reset(), np.zeros(4000)
    for _ in range(150):
        waited += view.read(observations).setup[:, 0] == 0
        observations = simulator.step(view.action(np.tile([1, IDLE], (4000, 1))))[0]
    assert waited.mean() / view.network.clock == pytest.approx(2.5, abs=4 * 2.5 / 4000**0.5)


def test_a_committed_changeover_takes_its_mean_time_whatever_is_asked_later():
    scenario = flexenv.load_scenario("two-server", changeover_time=2.5, committed_changeovers=True)
    simulator = MakeToStockSimulator(scenario, 4000)
    simulator.seed(0)
    simulator.reset()
    view = simulator.view
    changing = view.read(simulator.step(view.action(np.tile([1, IDLE], (4000, 1))))[0]).changing[:, 0]
    waited = np.ones(4000)
    for step in range(150):
        waited += changing
        masks = simulator.action_masks()
        np.testing.assert_array_equal(masks[:, :3], np.where(changing[:, None], [False, False, True], True))
        assert masks[:, 3:].all()
        regret = np.where(changing & (step % 2), 0, IDLE)  # the old product, or rest
        now = view.read(simulator.step(view.action(np.column_stack([regret, np.full(4000, IDLE)])))[0])
        changing = now.changing[:, 0]
        assert (now.setup[:, 0] == 1).all()
    assert waited.mean() / view.network.clock == pytest.approx(2.5, abs=4 * 2.5 / 4000**0.5)


def test_only_committed_changeovers_bring_action_masks():
    assert not hasattr(make("make-to-stock-hard").unwrapped, "action_masks")
    assert hasattr(make("make-to-stock-committed").unwrapped, "action_masks")


def test_each_link_works_at_its_own_rate_and_variability():
    """A renewal count has mean t / E S, and variance t cv² / E S."""
    changes = {"links.B@Fast.rate": 2.5, "links.B@Fast.service_cv": 0.5, "links.A@Slow.service_cv": 2}
    simulator = MakeToStockSimulator(flexenv.load_scenario("two-server", changes), 2000)
    simulator.seed(0)
    simulator.reset()
    view = simulator.view
    for make_, rate, cv in (([1, IDLE], 2.5, 0.5), ([0, IDLE], 1.2, 1), ([IDLE, 0], 0.8, 2)):
        action = view.action(np.tile(make_, (2000, 1)))
        made = sum(simulator.step(action)[3][:, simulator.record.start("production")] for _ in range(3000))
        time = 3000 / view.network.clock
        assert made.mean() == pytest.approx(rate * time, rel=0.015)
        # A fixed number of ticks takes away the variance of the clock itself.
        assert made.var() == pytest.approx(rate * time * (cv**2 - rate / view.network.clock), rel=0.15)


def test_a_plant_that_never_works_pays_for_every_waiting_order():
    scenario = make_case(0.5, 1, 1, 3, horizon=10**6)
    envs = make_vec(scenario, 2)
    view, (observations, _) = flexenv.make_view(scenario), envs.reset(seed=0)
    for _ in range(6000):
        backlog = view.read(observations).backlog[:, 0]
        observations, rewards, *_ = envs.step(view.action([[IDLE]] * 2))
    assert backlog.min() > 1800
    assert envs.observation_space.contains(observations)
    np.testing.assert_allclose(rewards, -3 * backlog / 1.5)
    assert flexenv.evaluate(scenario, lambda _: view.action(IDLE), steps=2000)["policy"].diverged == "backlog"


@pytest.mark.parametrize(
    ("scenario", "plan", "level"),
    [
        (make_case(0.5, 1, 1, 3), {"make": 0}, "inventory"),
        (make_classes([0.3, 0.3], 1, 1, [9, 3]), {"make": 0, "serve": False, "fill": TO_STOCK}, "backlog"),
        (make_case([0.3, 0.3], [1, 1], 1, 3, stock="plant"), {"make": [0, IDLE], "route": 1}, "backlog"),
    ],
    ids=["never stops", "hoards", "routes to an idle plant"],
)
def test_a_policy_that_lets_a_level_grow_gets_no_cost(scenario, plan, level):
    action = flexenv.make_view(scenario).action(**plan)
    assert flexenv.evaluate(scenario, lambda _: action, steps=2000)["policy"].diverged == level


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"make": [0, 2]}, "make: must be one of -1, 0, 1 for 'Slow'"),
        ({"make": [0, 0, 0]}, "make: needs 2 numbers"),
        ({"make": [0.5, 0]}, "make: must hold whole numbers"),
        ({"make": [np.nan, 0]}, "make: must hold whole numbers"),
        ({"make": 0, "route": [0, 5]}, "route: must be one of 0, 1 for 'B'"),
        ({"make": [[0, 0]] * 2, "route": [[0, 0]] * 3}, "batches of different shapes"),
    ],
)
def test_the_view_refuses_an_impossible_plan(plan, message):
    with pytest.raises(flexenv.InputError, match=message):
        flexenv.make_view(flexenv.load_scenario("two-server", stock="plant")).action(**plan)
