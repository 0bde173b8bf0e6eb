"""Every algorithm, bases, checkpoints and the learning curve."""

import csv
import itertools
import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv
from threadpoolctl import threadpool_info, threadpool_limits

import flexenv
from flexenv_agents import VecWithBase, WithBase, load, make_vec_env, train
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.registry import ALGORITHMS
from flexenv_agents.storage import checkpoints
from flexenv_agents.training import curve
from flexenv_agents.training.loop import Loop
from flexenv_baselines import make_policy
from tests.support import DEFAULTS, draw_actions, make, short

ON_POLICY = {"num_envs": 4, "n_steps": 8, "batch_size": 16, "n_epochs": 1}
OFF_POLICY = {"num_envs": 2, "batch_size": 8, "buffer_size": 200, "learning_starts": 16}
SMALL = dict.fromkeys(["ppo", "maskable-ppo", "native-ppo"], ON_POLICY) | dict.fromkeys(
    ["sac", "td3", "dqn"], OFF_POLICY
)
SMALL["pathwise"] = {"num_envs": 2, "window": 4, "tail": 1}
SMALL["branching"] = {"num_envs": 2, "n_steps": 2, "stride": 1, "net_arch": [8]}
PAIRS = [
    (scenario, algo)
    for scenario, algo in itertools.product(DEFAULTS, SMALL)
    if ALGORITHMS[algo].why_not(LearningTask(flexenv.load_scenario(scenario))) is None
]


def brief(scenario="lost-sales", algo="ppo", **options):
    return train(scenario, algo, **{"steps": 64, "hyperparameters": SMALL[algo], "evaluations": 0} | options)


def test_every_algorithm_fits_some_problem():
    assert {algo for _, algo in PAIRS} == set(SMALL)


@pytest.mark.parametrize(("scenario", "algo"), PAIRS)
def test_an_algorithm_trains_saves_loads_and_resumes(tmp_path, scenario, algo):
    agent = brief(scenario, algo, out=tmp_path)
    observations = make_vec_env(scenario, 5, seed=0).reset()
    actions = load(tmp_path).predict(observations)[0]
    np.testing.assert_array_equal(actions, agent.predict(observations)[0])
    assert all(action in agent.action_space for action in actions)
    assert agent.predict(observations[0], deterministic=False)[0] in agent.action_space
    more = train(scenario, out=tmp_path, steps=128, resume=True).settings
    assert 128 <= more.steps < 128 + agent.settings.steps
    assert more.weights != agent.settings.weights


@pytest.mark.parametrize("algo", ["sac", "dqn", "pathwise", "branching", "native-ppo"])
def test_a_seed_fixes_every_kind_of_learner(tmp_path, algo):
    scenario = "rationing" if algo in ("dqn", "branching") else "lost-sales"
    names = [brief(scenario, algo, out=tmp_path / str(k), seed=k // 2).settings.weights for k in range(3)]
    assert names[0] == names[1] != names[2]


def test_the_callers_threads_neither_change_the_agent_nor_are_changed(tmp_path):
    def counts():
        return {pool["num_threads"] for pool in threadpool_info()} | {torch.get_num_threads()}

    names, during = set(), set()
    options = {"steps": 200_000, "evaluations": 0, "progress": lambda *_: during.update(counts())}
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            before = counts()
            agent = train("shared-workers", "branching", out=tmp_path / str(threads), **options)
            names.add(agent.settings.weights)
            assert counts() == before
    assert len(names) == 1
    assert during == {1}


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("two-plant", {"algo": "dqn"}, "it needs discrete actions; choose from ppo, sac, td3, pathwise"),
        ("four-line", {"algo": "sac"}, "it needs continuous actions; choose from ppo, maskable-ppo, dqn"),
        ("make-to-stock-hard", {"algo": "dqn"}, "takes up to 1,024 actions"),
        ("two-plant", {"algo": "pathwise", "base": "symp"}, "only with learn ordering or imitate"),
        ("two-server", {"base": "dap-c", "learn": "ordering"}, "make-to-stock has no ordering part"),
        ("two-plant", {"learn": "residual"}, "needs a base"),
        ("two-plant", {"hyperparameters": {"gama": 1}}, "did you mean 'gamma'"),
    ],
)
def test_a_wrong_pairing_says_what_fits(scenario, options, message):
    with pytest.raises(flexenv.InputError, match=message):
        train(scenario, **options)


BASES = [("two-plant", "symp"), ("two-server", "dap-c"), ("four-line", "greedy")]


@pytest.mark.parametrize(("scenario", "name"), BASES)
def test_a_residual_of_zero_is_the_base(scenario, name):
    scenario = short(scenario)
    base, plain, wrapped = (
        make_policy(name, scenario),
        make(scenario),
        WithBase(make(scenario), make_policy(name, scenario)),
    )
    observation, state, done = plain.reset(seed=3)[0], None, False
    wrapped.reset(seed=3)
    while not done:
        action, state = base.predict(observation, state)
        observation, reward, *ends, _ = plain.step(action)
        seen, same, *_ = wrapped.step(0 * wrapped.action_space.sample())
        assert (same, seen[: len(observation)].tolist()) == (reward, observation.tolist())
        done = any(ends)


@pytest.mark.parametrize(("learn", "key"), [("allocation", "production"), ("ordering", "orders")])
def test_one_half_is_the_learners_and_the_other_the_bases(learn, key):
    env = WithBase(make("two-plant"), make_policy("symp", "two-plant"), learn)
    env.reset(seed=0)
    info = env.step(np.full(4, -1, np.float32))[4]
    assert not info[key].any()
    assert info[{"production": "orders", "orders": "production"}[key]].any()


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped version")
@pytest.mark.parametrize(("scenario", "name"), [BASES[0], BASES[2]])
def test_the_wrappers_agree_step_for_step(scenario, name):
    scenario = short(scenario, horizon=5)
    base = make_policy(name, scenario)
    check_env(WithBase(make(scenario).unwrapped, base), skip_render_check=True, skip_close_check=True)
    ours = VecWithBase(make_vec_env(scenario, 2, seed=[4, 5]), base)
    theirs = DummyVecEnv([lambda: WithBase(make(scenario), base)] * 2)
    theirs.seed(4)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    for actions in draw_actions(ours.action_space, (12, 2)):
        if isinstance(ours.action_space, gym.spaces.Discrete):
            np.testing.assert_array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        first, second = ours.step(actions), theirs.step(actions)
        np.testing.assert_array_equal(first[0], second[0])
        for one, other in zip(first[3], second[3], strict=True):
            np.testing.assert_array_equal(one.get("terminal_observation"), other.get("terminal_observation"))


def test_a_tuned_base_is_stored_as_its_values(tmp_path):
    agent = brief(out=tmp_path, base="base-stock:tuned", learn="allocation")
    assert agent.settings.base.parameters["level"] == [16]  # Zipkin's best level for this case
    env = make("lost-sales")
    assert env.unwrapped.view.plan(
        load(tmp_path).predict(env.reset(seed=0)[0])[0]
    ).order_up_to == pytest.approx(16)


def test_imitation_starts_near_the_base():
    base, envs = make_policy("symp", "two-plant"), make_vec_env("two-plant", 200, seed=9)
    observations = envs.reset()
    for _ in range(20):
        observations = envs.step(base.predict(observations)[0])[0]
    wanted = base.predict(observations)[0]
    copied = brief("two-plant", steps=1, base="symp", learn="imitate").predict(observations)[0]
    assert np.mean((copied - wanted) ** 2) < 0.1 * wanted.var(axis=0).mean()  # it explains nine tenths


def test_the_best_evaluation_is_kept_not_the_last(tmp_path, monkeypatch):
    scores, seen, observation = iter([9, 7, 3, None, 5]), [], np.ones(4, np.float32)

    def score(scenario, agent, seed):
        seen.append(agent.predict(observation)[0].tolist())
        return {} if (value := next(scores)) is None else {"mean": value, "low": value, "high": value}

    monkeypatch.setattr(curve, "score", score)
    agent = brief(out=tmp_path, steps=128, evaluations=4)
    assert (
        agent.predict(observation)[0].tolist() == load(tmp_path).predict(observation)[0].tolist() == seen[2]
    )
    assert seen[2] != seen[4]
    rows = list(csv.DictReader((tmp_path / "curve.csv").open()))
    assert [(row["steps"], row["cost"], row["kept"]) for row in rows] == [
        ("0", "9.0", "0"), ("32", "7.0", "0"), ("64", "3.0", "1"), ("96", "", "0"), ("128", "5.0", "0"),
    ]  # fmt: skip


@pytest.mark.parametrize("algo", ["ppo", "sac", "pathwise", "branching"])
def test_a_resumed_learner_has_the_state_that_was_saved(tmp_path, monkeypatch, algo):
    scenario = "rationing" if algo == "branching" else "lost-sales"
    settings = brief(scenario, algo, out=tmp_path).settings
    monkeypatch.setattr(Loop, "run", lambda loop, _: checkpoints.capture(loop._learner))
    restored = train(scenario, out=tmp_path, resume=True)
    with np.load(tmp_path / settings.checkpoint) as saved:
        assert any(name.endswith("exp_avg") for name in saved)
        np.testing.assert_equal(restored, dict(saved))


def test_a_killed_run_resumes_to_its_budget(tmp_path):
    script = (
        "import os, flexenv_agents; flexenv_agents.train('lost-sales', out='.', steps=320, evaluations=2, "
        f"hyperparameters={ON_POLICY}, progress=lambda _, share: share > 0.65 and os._exit(9))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    assert load(tmp_path).settings.steps == 160
    done = train("lost-sales", out=tmp_path, resume=True).settings
    assert [point.steps for point in done.curve] == [0, 160, 320]


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("two-plant", {}, "was trained on lost-sales"),
        ("lost-sales", {"algo": "sac"}, "with algo ppo, so it cannot resume with sac"),
        ("lost-sales", {"hyperparameters": {"n_steps": 9}}, "with n_steps 8"),
    ],
)
def test_another_run_is_not_resumed(tmp_path, scenario, options, message):
    brief(out=tmp_path)
    with pytest.raises(flexenv.InputError, match=message):
        train(scenario, out=tmp_path, resume=True, **options)


def test_the_command_trains_on_a_base_and_draws_the_curve(cli, tmp_path):
    options = ["--algo", "pathwise", "--base", "myopic", "--learn", "ordering", "--param", "width=4"]
    found = cli("train", "lost-sales", *options, "--steps", 1, "--out", "run", "--json").json
    assert (found["hyperparameters"]["width"], found["base"]["learn"], len(found["curve"])) == (
        4,
        "ordering",
        2,
    )
    assert json.loads((tmp_path / "run" / "agent.json").read_text())["weights"] == found["weights"]
    assert (tmp_path / "run" / "curve.png").read_bytes().startswith(b"\x89PNG")
