"""From today's tables to the plan, which must be what the environment would carry out."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import flexenv
from flexenv.allocation import make_network
from flexenv_baselines import make_policy
from flexenv_baselines.planner import Today, decide, read_today
from flexenv_baselines.planner.default_policy import default_policy
from tests.support import assert_within_errors, draw_actions, make, make_vec

SEASONS = {"products.*.demand.season": [0.6, 1.0, 1.5, 0.9]}
RICH = {"backlog": 0.5, "backlog_cost": 0.2, "change_cost": 0.1, "forecast_error": 0.1, **SEASONS}


@pytest.mark.parametrize(("name", "changes"), [("two-plant-persistent", RICH), ("shared-components", {})])
def test_observation_is_the_inverse_of_read(name, changes):
    envs = make_vec(flexenv.load_scenario(name, changes), 3)
    view = envs.unwrapped.view
    envs.reset(seed=0)
    for action in draw_actions(envs.single_action_space, (6, 3)):
        observations = envs.step(action)[0]
    state = view.read(observations)
    parts = ("demand", "stock", "pipeline", "backlog", "last_order", "mean", "shock", "season")
    np.testing.assert_allclose(
        view.observation(**{k: getattr(state, k) for k in parts}), observations, atol=1e-6
    )
    np.testing.assert_allclose(view.observation(state), observations, atol=1e-6)
    with pytest.raises(flexenv.InputError, match="stock: must have shape"):
        view.observation(stock=np.ones(99))


@pytest.mark.parametrize(
    ("name", "changes", "policy"),
    [
        ("two-plant", {"links.2.lead_time": 0}, "symp"),
        ("two-plant", {"backlog": 0.5, "backlog_cost": 1, **SEASONS}, "capped-base-stock"),
        ("two-plant-regions", {}, "symdl"),
        ("shared-components", {}, "projected"),
        ("shared-components", {"stock": "central"}, None),  # asks for too much
    ],
)
def test_the_plan_is_what_a_step_carries_out(name, changes, policy):
    scenario = flexenv.load_scenario(name, changes)
    env = make(scenario).unwrapped
    rule = make_policy(policy, scenario).predict if policy else lambda _: (env.action_space.high / 2, None)
    observation, _ = env.reset(seed=1)
    for _ in range(7):
        state = env.view.read(observation)
        on_hand = np.where(np.isinf(state.stock), 0, state.stock)
        today = Today(
            on_hand, state.pipeline, state.demand_by_region, state.due_by_region - state.demand_by_region
        )
        plan = decide(
            scenario, today, policy or (lambda seen: rule(seen)[0]), periods_later=int(state.season)
        )
        observation, _, _, _, info = env.step(rule(observation)[0])
        np.testing.assert_allclose(list(plan.production.values()), info["production"], atol=2e-3)
        np.testing.assert_allclose(list(plan.orders.values()), info["orders"], atol=2e-3)


def test_todays_demand_moves_the_orders_when_demand_persists():
    def ordered(demand):
        today = Today(np.full(4, 50.0), np.full((4, 3), 20.0), np.full((2, 1), demand), np.zeros((2, 1)))
        scenario = flexenv.load_scenario(
            "two-plant-persistent", {"plants.*.capacity": 500}, autocorrelation=0.95
        )
        return sum(decide(scenario, today, "projected").orders.values())

    assert ordered(140.0) > ordered(60.0) + 100


def test_projected_stock_is_near_the_lost_sales_optimum_and_beats_base_stock():
    """Zipkin (2008) has an optimum of 4.40 and a best base stock of 4.64."""
    cost = flexenv.evaluate("lost-sales", make_policy("projected", "lost-sales"), steps=30_000)["policy"][
        "cost"
    ]
    assert 4.35 < cost.mean < 4.64


def test_with_backlog_projected_stock_is_the_newsvendor():
    """Normal demand over two periods has an sd of 20 √2, and a cost of (h + b) φ(z) times that."""
    changes = {"backlog": True, "backlog_cost": 4, "holding_cost": 1, "plants.*.capacity": 1000}
    scenario = flexenv.load_scenario(make_network("dedicated", 1, cv=0.2), changes)
    cost = flexenv.evaluate(scenario, make_policy("projected", scenario), steps=20_000)["policy"]["cost"]
    assert_within_errors(cost, 5 * 0.27996 * 20 * 2**0.5)


STOCK = (
    "stock,on_hand,arrives_in_1\nSedan@North,90,100\nWagon@South,120,80\nSedan@South,15,0\nWagon@North,5,\n"
)
DEMAND = "product,demand\nSedan,130\nWagon,70\n"
LEVELS = "symp:level=[200,200,30,30]"
PLAN = {"Sedan@North": 90, "Wagon@South": 70, "Sedan@South": 15, "Wagon@North": 0}
ORDERS = {"Sedan@North": 100, "Wagon@South": 70, "Sedan@South": 30, "Wagon@North": 25}


@pytest.fixture
def run(cli):
    def with_tables(*options, stock=STOCK, demand=DEMAND, scenario="two-plant"):
        Path("stock.csv").write_text(stock, encoding="utf-8")
        Path("demand.csv").write_text(demand, encoding="utf-8")
        return cli("decide", scenario, "--stock", "stock.csv", "--demand", "demand.csv", *options)

    return with_tables


@pytest.mark.parametrize(
    "stock",
    [
        STOCK,
        "Stock list;;\n\n" + STOCK.upper().replace(",", ";").replace("_", " ") + "Total;230;180\n",
        STOCK.replace("stock", "Product,Plant").replace("@", ","),
        STOCK.replace("\n", ",Remarks\n", 1).replace("100", "100,late?"),
    ],
    ids=range(4),
)
def test_orders_are_amounts_by_name(run, stock):
    found = run("-p", LEVELS, "--json", stock=stock).json
    assert (found["version"], found["policy"], found["production"], found["orders"]) == (
        1,
        LEVELS,
        PLAN,
        ORDERS,
    )


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        (
            "stock",
            "Wagon@South",
            "Wagon@Soth",
            "row 3: unknown stock 'Wagon@Soth'; did you mean 'Wagon@South'",
        ),
        ("stock", "Wagon@South", "Wagon", "row 3: 'Wagon' could be any of Wagon@South, Wagon@North"),
        ("stock", "Wagon@North", "sedan@north", "row 5: Sedan@North is also in row 2"),
        ("stock", "Wagon@North,5,\n", "", "the row of the stock Wagon@North is missing"),
        ("stock", "120", "-120", "row 3: on_hand of 'Wagon@South' must be 0 or more, not -120"),
        ("stock", "120", "", "row 3: on_hand of 'Wagon@South' is empty"),
        ("stock", "_1", "_2", "row 2: arrives_in_2: Sedan@North has a lead time of 2"),
        ("stock", "arrives", "arives", "row 1: unknown column 'arives_in_1'"),
        ("demand", "Wagon,70\n", "", "the row of the product Wagon is missing"),
        ("demand", "Wagon", "", "row 3: has no product"),
        ("demand", "70", "many", "row 3: 'many' is not a number"),
        (
            "demand",
            "demand\nSedan,130",
            "demand,backlog\nSedan,130,4",
            "row 2: backlog: unmet demand is lost",
        ),
    ],
)
def test_a_fault_names_its_row(run, table, old, new, message):
    done = run("-p", "symp", **{table: {"stock": STOCK, "demand": DEMAND}[table].replace(old, new)})
    assert (done.status, f"error: {table}.csv: {message}" in done.err) == (2, True), done.err


def test_names_stay_text_in_reports(run):
    text = flexenv.core.problem.shipped_scenarios()["two-plant"].read_text(encoding="utf-8")
    Path("mine.toml").write_text(text.replace("Sedan", "=1+1"), encoding="utf-8")
    tables = {"stock": STOCK.replace("Sedan", "=1+1"), "demand": DEMAND.replace("Sedan", "=1+1")}
    reports = [f"--report=plan.{kind}" for kind in ("xlsx", "csv", "json")]
    assert run("-p", LEVELS, *reports, scenario="mine.toml", **tables).status == 0
    _, product, units = openpyxl.load_workbook("plan.xlsx")["Production"][2]
    assert (product.value, product.data_type, units.value) == ("=1+1", "s", 90)
    assert "order,'=1+1@North,100" in Path("plan.csv").read_text(encoding="utf-8-sig")
    assert json.loads(Path("plan.json").read_text())["unmet"] == {"=1+1": 25, "Wagon": 0}
    assert "already exists" in run(*reports, scenario="mine.toml", **tables).err


def test_a_saved_agent_decides(run):
    folder = Path(__file__).parents[1] / "fixtures" / "agent-v1"
    settings = json.loads((folder / "agent.json").read_text())["scenario"]
    view = flexenv.make_view(settings)
    network = view.network
    stock = "stock,on_hand\n" + "".join(f"{name},7\n" for name in network.stocks)
    demand = "product,demand\n" + "".join(f"{name},3\n" for name in network.products)
    found = run("-p", folder, "--json", stock=stock, demand=demand, scenario=settings["name"]).json
    assert list(found["orders"]) == list(network.stocks)


def test_only_allocation_has_a_daily_plan(run):
    assert "a daily plan needs an allocation scenario" in run(scenario="two-server").err


def test_the_largest_network_is_read_and_decided(tmp_path):
    scenario = make_network("dedicated", 2000, cv=0)
    rows = [f"P{k},{k}\n" for k in range(1, 2001)]
    (tmp_path / "stock.csv").write_text("stock,on_hand\n" + "".join(rows))
    (tmp_path / "demand.csv").write_text("product,demand\n" + "".join(rows))
    with pytest.warns(UserWarning, match="has no column arrives_in_1"):
        today = read_today(scenario, tmp_path / "stock.csv", tmp_path / "demand.csv")
    orders = list(decide(scenario, today).orders.values())
    # Two periods of 100 must be covered, the first only by what is left today.
    assert orders == [min(max(300 - k, 0), 100) for k in range(1, 2001)]


@pytest.mark.parametrize("table", ["stock", "demand"])
def test_a_table_over_the_limit_is_refused(run, monkeypatch, table):
    monkeypatch.setattr("flexenv.io.spreadsheet.MAX_CELLS", 100)
    done = run(**{table: DEMAND + "Sedan,1\n" * 50})
    assert f"{table}.csv: has more than the limit of 100 cells" in done.err


def test_tuned_parameters_are_shown_by_name_saved_and_used_again(run, cli):
    tuned = run("-p", "dedicated:tuned", "--save-policy", "rule.toml", "--json").json
    assert list(tuned["parameters"]["level"]) == list(PLAN)
    assert run("-p", "rule.toml", "--save-policy", "again.toml", "--json").json["orders"] == tuned["orders"]
    assert Path("again.toml").read_text() == Path("rule.toml").read_text()
    assert "order now arrives in level" in " ".join(run("-p", "rule.toml").out.split())
    assert cli("benchmark", "two-plant", "-p", "rule.toml", "--steps", 10, "--no-reference").status == 0


STORED_POLICY = Path(__file__).parents[1] / "fixtures" / "policy-v1.toml"


def test_the_stored_policy_opens_with_its_stocks_in_another_order(run):
    assert run("-p", STORED_POLICY, "--json").json["orders"] == ORDERS


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Wagon@North", "Wagon@Nord", "parameters.level: unknown stock 'Wagon@Nord'"),
        ('"Wagon@North" = 30', "", "parameters.level: lacks the stock 'Wagon@North'"),
        ("= 30", "= -30", "must be 0 or more"),
        ("version = 1", "version = 2", "reads up to 1"),
        ("policy =", "polcy =", "polcy: unknown key; did you mean 'policy'"),
    ],
)
def test_a_fault_in_a_saved_policy_is_named(run, old, new, message):
    Path("rule.toml").write_text(STORED_POLICY.read_text().replace(old, new))
    done = run("-p", "rule.toml")
    assert (done.status, done.err.startswith("error: rule.toml: "), message in done.err) == (2, True, True)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [("lost-sales", "projected"), ("chain-6", "bid-price"), (make_network("chain", 40), "bid-price")],
    ids=["one stock", "small chain", "large chain"],
)
def test_the_default_policy_suits_the_network(scenario, expected):
    assert default_policy(flexenv.load_scenario(scenario), is_whole=False, seed=0)[0] == expected


def make_today(on_hand, demand, pipeline=0.0):
    on_order = np.broadcast_to(pipeline, len(on_hand))[:, None] * 1.0
    return Today(np.array(on_hand, float), on_order, np.c_[demand] * 1.0, np.zeros((len(demand), 1)))


def asking_for(scenario, production, levels):
    return lambda _: flexenv.make_view(scenario).action(production, levels)


def test_whole_tables_give_a_whole_plan_unless_that_is_turned_off(run):
    policy = "capped-base-stock:level=[199.4,199.6,30.2,30.2],cap=[150,150,19.3,150]"
    assert list(run("-p", policy, "--json").json["orders"].values()) == [99, 70, 20, 25]
    assert "Sedan@South 15 15 0 20 2 30 20" in " ".join(run("-p", policy).out.split())
    exact = run("-p", policy, "--json", "--no-whole-units").json["orders"]
    assert list(exact.values()) == [99.4, 69.6, 19.3, 25.2]
    by_weight = run("-p", policy, "--json", demand=DEMAND.replace("130", "130.5")).json["orders"]
    assert by_weight == exact


def test_a_slow_mover_is_ordered_although_its_cap_rounds_to_zero():
    policy = "capped-base-stock:level=[2,2,0.45,0.45],cap=0.4"
    assert list(decide("two-plant", make_today([0] * 4, [0, 0]), policy).orders.values()) == [1, 1, 0, 0]


def test_rounding_loses_no_sale_that_whole_units_can_make():
    """Every link is half a unit over. Only a pair that shares neither plant nor product can round up."""
    scenario = flexenv.load_scenario("two-plant", {"plants.*.capacity": 11, "links.0.max_level": 20.7})
    policy = asking_for(scenario, 5.5, 100.0)
    plan = decide(scenario, make_today([9, 9, 9, 9], [11, 11]), policy)
    assert sorted(plan.production.values()) == [5, 5, 6, 6]
    assert plan.unmet == {"Sedan": 0, "Wagon": 0}
    assert plan.orders["Sedan@North"] + 9 - plan.production["Sedan@North"] == 20


def test_a_whole_plan_is_feasible_and_litres_stay_litres():
    settings = flexenv.load_scenario("shared-components", {"plants.*.capacity": 40.5}).to_dict()
    settings["components"].append({"name": "Paint"})
    for product, engines in zip(settings["products"], (1, 2, 3), strict=True):
        product["components"] |= {next(iter(product["components"])): engines, "Paint": 0.3}
    scenario = flexenv.load_scenario(settings)
    network = flexenv.make_view(scenario).network
    is_paint = np.array([name.startswith("Paint") for name in network.stocks])
    generator = np.random.default_rng(0)
    for _ in range(25):
        on_hand = generator.integers(5, 70, len(is_paint)) * np.where(is_paint, 0.17, 1)
        demand = generator.integers(0, 40, (3, 1)) * 1.0
        today = Today(on_hand, np.zeros((len(on_hand), network.lead_time.max() - 1)), demand, 0 * demand)
        levels = network.max_level * generator.uniform(0.5, 1.2, len(on_hand))
        policy = asking_for(scenario, generator.uniform(0, 30, len(network.links)), levels)
        plan = decide(scenario, today, policy)
        built = np.array(list(plan.production.values()))
        orders = np.array(list(plan.orders.values()))
        exact = decide(scenario, today, policy, whole_units=False)
        assert (built % 1 == 0).all()
        assert (orders[~is_paint] % 1 == 0).all()
        assert (orders[is_paint] % 1).any()
        assert abs(built - list(exact.production.values())).max() < 1
        assert (network.sales(built) <= demand[:, 0]).all()
        assert np.bincount(network.link_plant, built).max() <= 40
        left = on_hand - network.usage(built)
        assert left.min() > -1e-9
        assert (left + orders <= np.maximum(network.max_level, left) + 1e-9).all()


def test_a_product_that_no_plant_builds_is_pointed_out():
    settings = flexenv.load_scenario("two-plant").to_dict()
    settings["links"] = [link for link in settings["links"] if link["product"] == "Sedan"]
    with pytest.warns(UserWarning, match="no link lets a plant build Wagon"):
        plan = decide(settings, make_today([50, 50], [80, 70]), "myopic")
    assert plan.unmet == {"Sedan": 0, "Wagon": 70}
