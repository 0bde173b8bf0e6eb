"""A policy gets the score of a plain loop over one environment, however it is written or wrapped."""

import functools

import numpy as np
import pytest
import torch

import flexenv
import flexenv_agents
from flexenv.core.problem import PROBLEMS
from flexenv.evaluation import decision_cache
from flexenv.evaluation.lanes import Run
from flexenv.evaluation.rollout import roll_out
from flexenv_baselines import make_policy
from tests.support import DEFAULTS, corners

pytestmark = pytest.mark.filterwarnings("ignore:.*the run is too short")
VIEW = flexenv.make_view("lost-sales")
STOCKED = flexenv.load_scenario("lost-sales")
remembered = None


def plain_loop(scenario, make_rule, run, seed):
    """Each lane's mean reward, from a new rule that is shown one observation at a time."""
    means = []
    for lane in range(run.lanes):
        rule, total = make_rule(), 0.0
        simulator = PROBLEMS[scenario.problem].simulator(scenario, 1)
        simulator.seed(seed, first_lane=lane)
        for _ in range(run.length if run.episode_steps else 1):
            observation = simulator.reset()[0]
            for step in range(run.episode_steps or run.warmup + run.length):
                observations, rewards, ended, _ = simulator.step(np.asarray(rule(observation))[None])
                observation = observations[0]
                total += rewards[0] * (step >= run.warmup)
                if ended[0]:
                    break
        means.append(total / run.length)
    return np.array(means)


def up_to(level, observation):
    """Order up to a level, with as many rows as the observation has."""
    return VIEW.action(np.inf, level + 0 * VIEW.read(observation).demand)


def demand(observation):
    return VIEW.read(observation).demand


def sums_the_lanes():
    return lambda observation: up_to(15 + 3 * (demand(observation).sum() > 5), observation)


def mixes_only_in_rare_states():
    return lambda observation: up_to(30 if (demand(observation) > 13).any() else 16, observation)


def keeps_a_closure():
    average = 5.0

    def rule(observation):
        nonlocal average
        average = 0.7 * average + 0.3 * demand(observation)
        return up_to(11 + average, observation)

    return rule


def keeps_a_global():
    global remembered
    remembered = 0.0

    def rule(observation):
        global remembered
        level, remembered = 12 + remembered, demand(observation)
        return up_to(level, observation)

    return rule


def keeps_a_default_argument():
    def rule(observation, history=[]):  # noqa: B006
        history.append(demand(observation))
        return up_to(12 + np.mean(history[-3:], axis=0), observation)

    return rule


class KeepsAClock:
    def __init__(self):
        self.periods = np.zeros(1)

    def __call__(self, observation):
        self.periods += 1
        return up_to(25 if self.periods[0] > 150 else 14, observation)


def writes_on_its_observation():
    def rule(observation):
        observation *= 2
        return up_to(12 + demand(observation) / 2, observation)

    return rule


class AsModel:
    def __init__(self, rule):
        self._rule = rule

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self._rule(observation), state


RULES = [
    sums_the_lanes,
    mixes_only_in_rare_states,
    keeps_a_closure,
    keeps_a_global,
    keeps_a_default_argument,
    KeepsAClock,
    writes_on_its_observation,
]
WRAPPINGS = {
    "bare": lambda rule: rule,
    "model": AsModel,
    "method": lambda rule: AsModel(functools.partial(rule)).predict,
}


@pytest.mark.parametrize("make_rule", RULES)
@pytest.mark.parametrize("wrap", WRAPPINGS.values(), ids=WRAPPINGS)
def test_every_lane_gets_what_a_plain_loop_gives(make_rule, wrap):
    run = Run(4, 20, 600 if make_rule is mixes_only_in_rare_states else 160, None)
    expected = plain_loop(STOCKED, make_rule, run, 1)
    np.testing.assert_allclose(-roll_out(STOCKED, wrap(make_rule()), run, 1)[0]["cost"], expected, rtol=1e-6)


@pytest.mark.parametrize("name", DEFAULTS)
def test_a_rule_with_a_memory_scores_alike_in_every_problem(name):
    scenario = flexenv.load_scenario(name)
    episode = PROBLEMS[scenario.problem].schedule(scenario).episode_steps
    run = Run(3, 0, 1 if episode else 200, episode)
    space = flexenv.make_view(scenario).action_space
    low, high = corners(space)

    def make_rule():
        seen = [0.0]

        def rule(observation):
            seen[0] += np.abs(observation).sum()
            generator = np.random.default_rng(int(100 * seen[0]))
            return (low + generator.random(space.shape) * (high - low)).round().astype(space.dtype)

        return rule

    fresh = {}

    class Explicit:
        """The same rule, with its memory in `state`."""

        batched = False

        def predict(self, observation, state=None):
            state = state or fresh.setdefault(len(fresh), make_rule())
            return state(observation), state

    hidden, explicit = (roll_out(scenario, policy, run, 2)[0] for policy in (make_rule(), Explicit()))
    np.testing.assert_equal(hidden, explicit)


def test_a_state_that_mixes_lanes_is_found():
    class Smoothed:
        def predict(self, observation, state=None):
            average = 0.5 * (state or 5.0) + 0.5 * demand(observation).mean()
            return up_to(11 + average, observation), average

    def make_rule():
        state = [None]

        def rule(observation):
            action, state[0] = Smoothed().predict(observation, state[0])
            return action

        return rule

    run = Run(4, 0, 50, None)
    np.testing.assert_allclose(
        -roll_out(STOCKED, Smoothed(), run, 1)[0]["cost"], plain_loop(STOCKED, make_rule, run, 1)
    )


def test_a_rule_that_is_right_on_batches_gets_them_and_keeps_its_notes():
    rows = []

    def rule(observation):
        rows.append(len(np.atleast_2d(observation)))
        return up_to(16, observation)

    found = flexenv.evaluate("lost-sales", rule, steps=50_000)
    assert rows.count(found.run.lanes) == found.run.warmup + found.run.length
    assert len(rows) < 1000


def test_a_rule_for_one_observation_keeps_its_notes_too():
    log = []

    def rule(observation):
        log.append(demand(observation).item())
        return up_to(16, observation)

    run = flexenv.evaluate("lost-sales", rule, steps=200).run
    assert len(log) == run.lanes * (run.warmup + run.length)


def test_a_private_generator_runs_on_from_lane_to_lane():
    generator, draws = np.random.default_rng(0), []

    def rule(observation):
        level = generator.uniform(10, 20)
        keep(level)
        return up_to(level, observation)

    keep = np.frompyfunc(draws.append, 1, 1)  # out of the reach of what restores a memory
    flexenv.evaluate("lost-sales", rule, steps=100)
    assert len(set(draws)) == len(draws) > 100


def test_a_wrapped_baseline_with_a_memory_keeps_its_score():
    fcfs = make_policy("fcfs", "two-server")

    class Wrapped:
        state = None

        def __call__(self, observation):
            action, self.state = fcfs.predict(observation, self.state)
            return action

    scenario, run = flexenv.load_scenario("two-server"), Run(3, 0, 400, None)
    np.testing.assert_equal(roll_out(scenario, Wrapped(), run, 0)[0], roll_out(scenario, fcfs, run, 0)[0])


@pytest.mark.parametrize(("name", "policy"), [("two-server", "index"), ("lost-sales", "base-stock:level=16")])
def test_decisions_that_are_looked_up_equal_those_that_are_asked_for(name, policy, monkeypatch):
    scenario, run, asked = flexenv.load_scenario(name), Run(64, 0, 2000, None), []
    baseline = make_policy(policy, scenario)
    act = baseline.act
    baseline.act = lambda observations, *rest: asked.append(len(observations)) or act(observations, *rest)
    cached = roll_out(scenario, baseline, run, 0)[0]
    assert sum(asked) < run.steps / 4
    monkeypatch.setattr("flexenv.evaluation.decision_cache._MAX_ENTRIES", 256)  # so that it fills up
    np.testing.assert_equal(roll_out(scenario, baseline, run, 0)[0], cached)
    monkeypatch.setattr("flexenv.evaluation.decision_cache._MAX_COLUMNS", 0)
    np.testing.assert_equal(roll_out(scenario, baseline, run, 0)[0], cached)


def test_continuous_states_are_soon_no_longer_looked_up(monkeypatch):
    calls = []
    look_up = decision_cache._look_up
    monkeypatch.setattr(decision_cache, "_look_up", lambda *rows: calls.append(1) or look_up(*rows))
    scenario = flexenv.load_scenario("two-plant")
    roll_out(scenario, make_policy("symp", scenario), Run(1000, 0, 320, None), 0)
    assert len(calls) == 2


def test_a_torch_module_is_a_policy_and_is_left_in_training_mode():
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(VIEW.layout.size, 2), torch.nn.Dropout(0.5)).double()
    weight, bias = (p.detach().numpy() for p in module.parameters())
    found = flexenv.evaluate(
        "lost-sales", {"module": module, "numpy": lambda o: o @ weight.T + bias}, steps=500
    )
    assert found["module"]["cost"] == pytest.approx(found["numpy"]["cost"])
    assert module.training


def test_a_model_gets_the_observations_of_its_vec_normalize_or_a_warning(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    envs = VecNormalize(flexenv_agents.make_vec_env("lost-sales", 8, seed=0))
    model = PPO("MlpPolicy", envs, n_steps=8, batch_size=64, n_epochs=1, seed=0).learn(64)
    model.policy.action_net.weight.data *= 50
    model.save(tmp_path / "model.zip")
    policies = {
        "model": model,
        "method": model.predict,
        "by hand": lambda observation: model.predict(envs.normalize_obs(observation), deterministic=True)[0],
        "without statistics": PPO.load(tmp_path / "model.zip"),
    }
    with pytest.warns(UserWarning, match="without statistics: was trained on normalised observations"):
        right, *others, raw = flexenv.evaluate("lost-sales", policies, steps=100).results
    assert [result["cost"] for result in others] == [pytest.approx(right["cost"])] * 2
    assert raw["cost"].mean != pytest.approx(right["cost"].mean, rel=0.01)
    assert not any("normalised" in warning for warning in right.warnings)
