"""Fitting recovers the process that made the data, and the command writes a scenario that runs."""

import numpy as np
import pytest

import flexenv
from flexenv.allocation.network import network_of
from flexenv.fitting import fit_scenario, read_history
from flexenv.fitting.distributions import fit_demand
from flexenv_baselines import make_policy
from tests.support import make_vec


def write(path, demand, names=("A", "B")):
    """Monthly figures from January 1900."""
    rows = [f"{1900 + t // 12}-{t % 12 + 1:02}," + ",".join(map(str, row)) for t, row in enumerate(demand)]
    quoted = ",".join(f'"{name}"' for name in names)
    path.write_text("\n".join([f"Month,{quoted}", *rows]), encoding="utf-8")
    return path


def fit(tmp_path, demand, like="two-plant", **options):
    return fit_scenario(read_history(write(tmp_path / "data.csv", demand)), like, **options).scenario


@pytest.mark.parametrize(
    ("law", "draw", "mean"),
    [
        ("normal", lambda rng, size: rng.normal(100, 20, size), 100),
        ("gamma", lambda rng, size: rng.gamma(2, 30, size), 60),
        ("poisson", lambda rng, size: rng.poisson(3, size), 3),
        ("geometric", lambda rng, size: rng.geometric(0.2, size) - 1, 4),
        ("constant", lambda rng, size: np.full(size, 8), 8),
    ],
)
def test_independent_draws_give_their_law_and_nothing_more(tmp_path, law, draw, mean):
    demand = draw(np.random.default_rng(0), (3000, 2))
    scenario = fit(tmp_path, demand)
    found = scenario.products[0].demand
    assert (found.distribution, found.season, found.autocorrelation) == (law, None, None)
    assert found.mean == pytest.approx(mean, abs=4 * demand.std() / 3000**0.5)
    assert abs(scenario.correlation) < 4 / 3000**0.5


def test_season_persistence_and_correlation_are_recovered(tmp_path):
    periods, memory = 4800, np.array([0.7, 0.2])
    news = np.random.default_rng(1).multivariate_normal([0, 0], [[1, -0.5], [-0.5, 1]], periods)
    shocks = news.copy()
    for t in range(1, periods):
        shocks[t] = memory * shocks[t - 1] + np.sqrt(1 - memory**2) * news[t]
    season = 1 + 0.3 * np.sin(2 * np.pi * np.arange(12) / 12)
    demand = (200 + 30 * shocks) * np.c_[np.tile(season, periods // 12), np.ones(periods)]
    scenario = fit(tmp_path, demand.round(2))
    first, second = (product.demand for product in scenario.products)
    assert first.season == pytest.approx(season, abs=0.02)
    assert second.season is None
    assert (first.sd, second.sd) == pytest.approx((30, 30), rel=0.07)
    assert (first.autocorrelation, second.autocorrelation) == pytest.approx(memory, abs=0.05)
    assert scenario.correlation == pytest.approx(-0.5, abs=0.05)


def test_two_years_of_noise_seldom_pass_for_a_season():
    noise = np.random.default_rng(3).normal(500, 50, (100, 24))
    assert sum("season" in fit_demand(values, np.arange(24) % 12, True).demand for values in noise) <= 10


def test_capacities_keep_each_plants_load(tmp_path):
    scenario = fit(tmp_path, [[2900, 45], [3100, 55]])
    assert [plant.capacity for plant in scenario.plants] == [3000, 50]
    assert [(link.product, link.home) for link in scenario.links if link.plant == "North"] == [
        ("A", True),
        ("B", False),
    ]


def test_the_held_out_tail_is_scored_but_never_planned_on(tmp_path):
    head, tail = [[10, 20], [14, 24]] * 4, [[500, 0], [700, 0]]
    scenario = fit(tmp_path, head + tail, replay=True)
    assert network_of(scenario).history.tolist() == head
    assert [plant.capacity for plant in scenario.plants] == [12, 22]
    held = flexenv.load_scenario(scenario, use_holdout=True)
    policies = [make_policy("base-stock", each) for each in (scenario, held)]
    assert policies[0].parameters == policies[1].parameters
    found = flexenv.evaluate(held, policies[1], steps=200)["policy"]
    assert found["sales"].mean + found["lost_sales"].mean == pytest.approx(600)


def test_the_command_writes_a_scenario_that_runs(cli, tmp_path):
    names = ["=1+1", "small", "<b>, [bold]\\"]
    data = write(tmp_path / "data.csv", [[90, 1, 30], [110, 2, 50], [130, 3, 40]], names)
    arguments = ["fit", data, "--like", "two-plant", "--out", "mine.toml"]
    found = cli(*arguments, "--products", f'"{names[2]}",=1+1', "--json").json
    assert found["periods"] == 3
    assert [(p["name"], p["mean"], p["sd"]) for p in found["products"]] == [
        (names[2], 40, 10),
        ("=1+1", 110, 20),
    ]
    assert "# Scaled the capacities" in (tmp_path / "mine.toml").read_text()
    assert cli("benchmark", "mine.toml", "-p", "symp", "--steps", 100, "--no-reference").status == 0
    again = cli(*arguments)
    assert (again.status, "mine.toml: already exists" in again.err) == (2, True)
    assert "Took the 2 largest of 3 products" in cli(*arguments, "--force").out


@pytest.mark.parametrize(
    "like", ["two-plant-regions", "four-line", "three-product", "three-stage", "chain-6"]
)
def test_other_templates_take_the_data(tmp_path, like):
    count = len(flexenv.load_scenario(like).products)
    demand = np.random.default_rng(2).normal(500, 50, (36, count)).round()
    history = read_history(write(tmp_path / "data.csv", demand, [f"N{k}" for k in range(count)]))
    (tmp_path / "out.toml").write_text(fit_scenario(history, like).to_toml())
    products = flexenv.load_scenario(tmp_path / "out.toml").products
    laws = [product.demand for product in products]
    assert [law.mean * np.mean(getattr(law, "season", None) or 1) for law in laws] == pytest.approx(
        demand.mean(axis=0), rel=1e-5
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--products", "A,Bee,C"], "there is no product 'Bee'"),
        (["--products", "A"], "two-plant has 2 products, but 1 came from"),
        (["--like", "shared-workers"], "cannot be a template"),
        (["--holdout", "1"], "holdout: has no effect without replay"),
        (["--gaps", "skp"], "did you mean 'skip'"),
        (["--encoding", "klingon"], "encoding: unknown value"),
    ],
)
def test_bad_options_write_nothing(cli, tmp_path, arguments, message):
    outcome = cli("fit", write(tmp_path / "data.csv", [[1, 2], [3, 4]]), "--out", "mine.toml", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert not (tmp_path / "mine.toml").exists()


def drawn(scenario, steps=400):
    envs = make_vec(scenario, 100)
    view = envs.unwrapped.view
    envs.reset(seed=0)
    idle = -np.ones(envs.action_space.shape, np.float32)
    return np.concatenate([view.read(envs.step(idle)[0]).demand for _ in range(steps)])


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(100, 10, 120).round() * (rng.random(120) > 0.15),  # closed periods
        lambda rng: rng.binomial(10, 0.8, 120),  # steadier than Poisson
        lambda rng: 40 * (rng.random(120) < 0.2),  # lumpy
        lambda rng: rng.poisson(np.tile([2, 2, 3, 5, 9, 14, 14, 9, 5, 3, 2, 2], 10)),
    ],
    ids=["closed", "steady", "lumpy", "seasonal"],
)
def test_the_scenario_draws_the_mean_and_sd_of_the_data_and_says_so(tmp_path, draw):
    demand = draw(np.random.default_rng(5))
    found = fit_scenario(read_history(write(tmp_path / "data.csv", demand[:, None], ["Van"])), "lost-sales")
    product = found.to_dict()["products"][0]
    simulated = drawn(found.scenario)
    assert (simulated.mean(), simulated.std()) == pytest.approx((demand.mean(), demand.std()), rel=0.06)
    printed = (product["fitted_mean"], product["fitted_sd"])
    assert printed == pytest.approx((simulated.mean(), simulated.std()), rel=0.03)
    assert "fitted sd" in str(found)


def test_what_the_user_sets_is_kept(cli, tmp_path):
    data = write(tmp_path / "data.csv", [[2900, 45], [3100, 55]])
    changes = [
        "plants.North.capacity=450",
        "initial_stock=7",
        "products.Sedan.margin=3",
        "products.B.margin=4",
    ]
    found = cli("fit", data, *(f"--set={change}" for change in changes), "--json").json["settings"]
    assert [plant["capacity"] for plant in found["plants"]] == [450, 50]
    assert ([product["margin"] for product in found["products"]], found["initial_stock"]) == ([3, 4], 7)
    assert "no entry 'C'" in cli("fit", data, "--set", "products.C.margin=1").err


def test_a_single_product_is_told_of_a_template(cli, tmp_path):
    assert "--like lost-sales" in cli("fit", write(tmp_path / "data.csv", [[1], [2]], ["Van"])).err


NETWORK = """problem = "allocation"
lead_time = 1
holding_cost = 0.1
plants = [{ name = "Leeds", capacity = 450 }]
products = [{ name = "Bus", margin = 2, max_level = 99 }, { name = "Van" }]
links = [{ product = "Van", plant = "Leeds", home = true }, { product = "Bus", plant = "Leeds", home = true }]
"""


def test_a_users_network_is_matched_by_name_and_keeps_its_sizes(cli, tmp_path):
    (tmp_path / "network.toml").write_text(NETWORK)
    data = write(tmp_path / "data.csv", [[10, 900, 4], [12, 800, 6]], ["VAN", "Car", "Bus"])
    found = cli("fit", data, "--like", "network.toml", "--json").json
    products = found["settings"]["products"]
    assert [(each["name"], each["demand"]["mean"]) for each in products] == [("Bus", 5), ("Van", 11)]
    assert (found["settings"]["plants"][0]["capacity"], products[0]["max_level"]) == (450, 99)
    assert "Left out the products that the template lacks: Car." in found["notes"]
    write(data, [[10, 4], [12, 6]], ["Van", "Buss"])
    assert (
        "has no product 'Bus' of network; did you mean 'Buss'"
        in cli("fit", data, "--like", "network.toml").err
    )


def test_kept_capacities_keep_the_demand_of_a_product_without_sales(cli, tmp_path):
    data = write(tmp_path / "data.csv", [[900, 4], [800, 6]], ["Car", "Wagon"])
    done = cli("fit", data, "--like", "two-plant", "--keep-capacity", "--json")
    settings = done.json["settings"]
    assert [(each["name"], each["demand"]["mean"]) for each in settings["products"]] == [
        ("Sedan", 100),
        ("Wagon", 5),
    ]
    assert [plant["capacity"] for plant in settings["plants"]] == [100, 100]
    assert "has no sales of Sedan" in done.err


@pytest.mark.parametrize(("kind", "links"), [("dedicated", 5), ("chain", 10), ("full", 25)])
def test_a_network_is_generated_for_all_products(cli, tmp_path, kind, links):
    data = write(tmp_path / "data.csv", [[10, 20, 30, 40, 50], [12, 24, 36, 48, 60]], "ABCDE")
    found = cli("fit", data, "--like", kind, "--set", "products.C.margin=2", "--json").json["settings"]
    assert [plant["capacity"] for plant in found["plants"]] == [11, 22, 33, 44, 55]
    assert ([each["margin"] for each in found["products"]], len(found["links"])) == ([1, 1, 2, 1, 1], links)
