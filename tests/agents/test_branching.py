"""The branching learner's exact means, and that it learns."""

import numpy as np
import pytest

import flexenv
import flexenv_baselines
from flexenv.core.streams import force_draw, make_streams, uniform
from flexenv_agents import train
from flexenv_agents.learners.branching.action_groups import ALL_DRAWS, ActionGroups
from flexenv_agents.learners.branching.expectation import Brancher
from tests.support import draw_actions, problem_of

QUEUES = [
    "shared-workers",
    "product-variety",
    "postponement-hard",
    "rationing",
    "make-to-stock-hard",
    "make-to-stock-committed",
]


def simulator_of(scenario, lanes):
    simulator = problem_of(scenario).simulator(flexenv.load_scenario(scenario), lanes)
    simulator.seed(0)
    simulator.reset()
    return simulator


def setting(scenario, count=4):
    """Some states that random actions reach, branches, and a value that every part of a state changes."""
    lanes = simulator_of(scenario, count)
    for action in draw_actions(lanes.view.action_space, (60, count)):
        lanes.step(action)
    weights = np.random.default_rng(0).normal(size=lanes.view.layout.size)
    branches = Brancher(simulator_of(scenario, 50), np.arange(len(weights), dtype=np.uint32))
    return lanes, branches, lambda observations: np.sin(observations @ weights)


@pytest.mark.parametrize("draw", [0.0, 0.3, 1 - 2**-53])
def test_a_forced_draw_comes_next(draw):
    streams = make_streams(0, 1)
    force_draw(streams, 0, draw)
    assert uniform(streams, 0) == pytest.approx(draw, abs=2**-53)


@pytest.mark.parametrize("scenario", QUEUES)
def test_the_mean_over_branches_is_the_mean_over_random_steps(scenario):
    lanes, branches, value = setting(scenario)
    actions, many = draw_actions(lanes.view.action_space, (4, 1), seed=1), simulator_of(scenario, 40_000)
    exact = branches.expect(lanes.states, actions, ALL_DRAWS, value)[:, 0]
    for state, action, mean in zip(lanes.states, actions, exact, strict=True):
        many.states[:] = state
        observations, rewards, _, _ = many.step(action.repeat(many.lanes, axis=0))
        sampled = rewards + value(observations)
        assert abs(sampled.mean() - mean) <= 4 * sampled.std() / many.lanes**0.5 + 1e-9


@pytest.mark.parametrize("scenario", ["rationing", "make-to-stock-hard", "make-to-stock-committed"])
def test_an_entry_matters_only_within_its_span(scenario):
    lanes, branches, value = setting(scenario)
    choices = ActionGroups(tuple(lanes.view.action_space.nvec), joint=False)
    chosen = draw_actions(lanes.view.action_space, (4,), seed=1)
    gains, held = [], choices.chosen_rivals(chosen)
    for spans in (ALL_DRAWS, choices.intervals(lanes.entry_intervals)):
        values = branches.expect(lanes.states, choices.neighbours(chosen), spans, value)
        gains.append(values - np.take_along_axis(values, held, axis=1))
    assert gains[0].any()
    np.testing.assert_allclose(gains[1], gains[0], atol=1e-6)


def test_it_learns_to_beat_the_papers_rule():
    agent = train("shared-workers", "branching", steps=2_000_000, evaluations=0)
    rule = flexenv_baselines.make_policy("base-stock", "shared-workers")
    found = flexenv.evaluate("shared-workers", {"agent": agent, "rule": rule}, steps=100_000)
    assert found.difference("agent", "rule").high < 0
