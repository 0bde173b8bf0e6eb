"""From a user's rule to a picture of its decisions, and the other views of what a policy does."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import flexenv
from flexenv.core.decisions import Regions
from flexenv.core.problem import PROBLEMS
from flexenv_baselines import make_policy
from flexenv_cli.plots.drawing import binned_means, commonest_choices
from flexenv_cli.plots.experience import gather

RULE = """
import flexenv


def up_to(scenario, level=10):
    view = flexenv.make_view(scenario)
    return lambda observation: view.action(view.read(observation).due.sum(), level)
"""


def panels_of(name, policy, steps=4000):
    scenario = flexenv.load_scenario(name)
    played = gather(scenario, make_policy(policy, scenario), 0, steps)
    return PROBLEMS[scenario.problem].decisions(flexenv.make_view(scenario), played)


def test_base_stock_is_drawn_as_a_line_of_slope_minus_one():
    orders = panels_of("lost-sales", "base-stock:level=16")[0]
    position, order = binned_means(orders.x, orders.y)
    assert len(position) > 5
    np.testing.assert_allclose(order, 16 - position, atol=1e-5)  # observations are float32


def test_a_map_shows_the_switching_curve_and_leaves_unvisited_states_blank():
    x, y = (each.ravel() for each in np.indices((4, 3)))
    regions = Regions("", "", "", np.tile(x, 3), np.tile(y, 3), np.r_[x > y, x > y, x < 0].astype(int), "ab")
    expected = [[0, 1, 1, 1, np.nan], [0, 0, 1, 1, np.nan], [0, 0, 0, 1, np.nan]]
    np.testing.assert_array_equal(commonest_choices(regions, (0, 4), (0, 2)), expected)


def test_a_design_shows_the_links_that_it_adds():
    by_product, by_plant = panels_of("four-line", "greedy", steps=6)
    assert by_product.amounts.sum() == by_plant.amounts.sum() == 3


def test_a_users_rule_is_drawn_against_the_optimum_with_its_names_as_text(cli, tmp_path, monkeypatch):
    Path("plotted_rules.py").write_text(RULE)
    monkeypatch.syspath_prepend(tmp_path)
    options = ["--set", "products.0.name='$a^$'", "--set", "links.0.product='$a^$'", "--steps", 500]
    command = ["plot", "lost-sales", "-p", "plotted_rules:up_to:level=14", *options, "--out", "d.svg"]
    assert cli(*command).status == 0
    picture = Path("d.svg").read_text(encoding="utf-8")
    assert [
        text for text in ("plotted_rules:up_to:level=14", ">optimal<", "$a^$@Plant") if text not in picture
    ] == []
    assert cli(*command).status == 2  # and the picture is kept
    assert Path("d.svg").read_text(encoding="utf-8") == picture


@pytest.mark.parametrize(
    ("name", "policy"),
    [("two-server", "index"), ("shared-workers", "base-stock"), ("three-product", "newsvendor")],
)
def test_the_other_problems_are_drawn(cli, name, policy):
    assert cli("plot", name, "-p", policy, "--steps", 300, "--no-reference", "--out", "d.svg").status == 0
    assert f">{policy}<" in Path("d.svg").read_text(encoding="utf-8")


def test_results_show_each_links_production_and_each_plants_utilisation(cli):
    options = ["two-plant", "--set", "lead_time=0", "-p", "symp", "--steps", 40_000, "--no-reference"]
    metrics = cli("benchmark", *options, "--json").json["results"][0]["metrics"]
    overflow = 25 * (stats.norm.pdf(0) - 1 / (2 * np.sqrt(np.pi)))  # the paper's closed form
    assert metrics["production[Sedan@South]"]["mean"] == pytest.approx(overflow, abs=0.15)
    assert metrics["utilisation[North]"]["mean"] == pytest.approx(1 - 0.125 / np.sqrt(np.pi), abs=0.003)
    assert "Sedan@South" in cli("benchmark", *options, "--links").out
    assert "Sedan@South" not in cli("benchmark", *options).out


def test_a_frame_shows_the_flow_along_each_link():
    view = flexenv.make_view("two-plant")
    figure = Figure()
    info = {"production": np.array([80.0, 40, 20, 0])}
    PROBLEMS["allocation"].draw_step(view, view.observation(), np.zeros(8), info, figure)
    widths = figure.axes[0].collections[1].get_linewidths()
    np.testing.assert_allclose(widths / widths[0], [1, 0.5, 0.25, 0])


@pytest.mark.parametrize("problem", ["allocation", "postponement", "make-to-stock"])
def test_a_frame_after_a_step_has_the_decision_and_one_after_a_reset_has_none(problem):
    envs = gym.make_vec(PROBLEMS[problem].env_id, 1, render_mode="rgb_array")
    env = gym.make(PROBLEMS[problem].env_id, render_mode="rgb_array").unwrapped
    env.action_space.seed(0)
    action = env.action_space.sample()
    env.reset(seed=0)
    envs.reset(seed=[0])
    env.step(action)
    envs.step(action[None])
    frame = env.render()
    assert (frame == envs.render()[0]).all()
    env.reset(seed=0)
    envs.reset(seed=[0])
    assert (env.render() == envs.render()[0]).all()
