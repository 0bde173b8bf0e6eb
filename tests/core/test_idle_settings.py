"""A setting takes effect or draws a warning."""

import re
import warnings

import numpy as np
import pytest

import flexenv
from flexenv.core.errors import IdleSettingWarning
from flexenv.core.problem import shipped_scenarios
from tests.support import SCENARIOS, draw_actions, make

EVERY_LINK = [{"product": f"P{i}", "plant": f"Plant {3 - i}", "cost": 1} for i in (1, 2)]
OUTAGES = {"time_to_failure": 3, "time_to_repair": 2}
TWO_PLANTS = {"generator.products": 2, "generator.seed": 0, "budget": 4}

# A scenario, what makes the setting idle, the setting, and a part of the warning.
IDLE = [
    ("two-server", {}, {"holding_cost": 50}, "set products.*.holding_cost"),
    ("two-server", {}, {"backlog_cost": 50}, "set products.*.backlog_cost"),
    ("two-server", {"plants.*.service_cv": 1}, {"service_cv": 0.5}, "set plants.*.service_cv"),
    ("two-server", {"plants.*.changeover_time": 0}, {"changeover_time": 2}, "plants.*.changeover_time"),
    ("two-server", {"stock": "plant", "links.*.holding_cost": 2}, {"products.A.holding_cost": 9}, "links.*"),
    ("two-plant", {"products.*.lead_time": 2}, {"lead_time": 5}, "set products.*.lead_time"),
    ("two-plant", {"links.*.holding_cost": 0.1}, {"products.*.holding_cost": 5}, "and 1 more: has no"),
    ("two-plant", {"lead_time": 0}, {"holding_cost": 5}, "nothing is held"),
    ("two-plant", {"links.0.lead_time": 0}, {"links.0.initial_stock": 5}, "nothing is held"),
    ("two-plant", {"backlog": 1, "products.*.backlog_cost": 1}, {"backlog_cost": 5}, "products.*"),
    ("two-plant", {"backlog": 0}, {"backlog_cost": 5}, "no demand waits"),
    ("two-plant", {"products.*.demand.autocorrelation": 0.2}, {"autocorrelation": 0.9}, "products.*.demand"),
    ("shared-components", {"components.*.holding_cost": 1}, {"holding_cost": 5}, "components.*"),
    ("two-plant", {"lead_time": 0}, {"late_probability": 0.5}, "nothing is held"),
    ("two-plant", {"lead_time": 0}, {"supplier_outages": OUTAGES}, "nothing is held"),
    ("two-plant", {"plants.*.plant_outages": OUTAGES}, {"plant_outages": OUTAGES}, "plants.*.plant_outages"),
    ("lost-sales", {}, {"correlation": 0.5}, "fewer than two products"),
    ("product-variety", {"products.*.backlog_cost": 3}, {"backlog_cost": 99}, "products.*.backlog_cost"),
    ("hub-random", TWO_PLANTS | {"link_costs": EVERY_LINK}, {"link_cost": 9}, "link_costs.*.cost"),
    ("hub-random", TWO_PLANTS, {"budget": 99}, "only 4 links are possible"),
    ("three-product", {"flexible_cost": 12}, {"capacity_cost": 50}, "set flexible_cost"),
    ("three-product", {"strategy": "postponed"}, {"flexible_cost": 50}, "buys no flexible capacity"),
    ("three-product", {}, {"products.A.salvage": 15}, "makes only what is sold"),
    ("three-product", {}, {"products.A.capacity_cost": 15}, "buys no dedicated capacity"),
]


def rewards(scenario):
    env = make(scenario).unwrapped
    env.reset(seed=0)
    found = []
    for action in draw_actions(env.action_space, (40,)):
        _, reward, terminated, truncated, _ = env.step(action)
        found.append(reward)
        if terminated or truncated:
            env.reset()
    return found


@pytest.mark.parametrize(("name", "context", "setting", "message"), IDLE, ids=range(len(IDLE)))
def test_an_idle_setting_is_warned_of_and_really_changes_nothing(name, context, setting, message):
    with pytest.warns(IdleSettingWarning, match=re.escape(message)):
        changed = flexenv.load_scenario(name, context | setting)
    required = {"backlog_cost": 1} if context == {"backlog": 0} else {}
    with warnings.catch_warnings(action="ignore"):
        unchanged = flexenv.load_scenario(name, context | required)
    np.testing.assert_array_equal(rewards(changed), rewards(unchanged))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_copy_of_a_shipped_scenario_draws_no_warning(name):
    flexenv.load_scenario(shipped_scenarios()[name])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("changes", [{"lead_time": 0}, {"products.*.holding_cost": 1}, {"holding_cost": 1}])
def test_overriding_what_a_file_sets_draws_no_warning(changes):
    flexenv.load_scenario(shipped_scenarios()["two-plant"], changes)


def test_a_users_file_is_warned_of_too(cli, tmp_path):
    text = shipped_scenarios()["two-server"].read_text(encoding="utf-8")
    (tmp_path / "mine.toml").write_text("holding_cost = 50\n" + text)
    assert "warning: mine.toml: holding_cost: has no effect" in cli("trace", "mine.toml", "-p", "random").err
