"""Every shipped scenario of every problem, as a single environment."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import flexenv
from flexenv.core.problem import PROBLEMS
from flexenv.io.saving import scenario_toml
from tests.support import DEFAULTS, SCENARIOS, corners, draw_actions, make, make_vec, problem_of, short


def play(env, actions):
    steps = []
    for action in actions:
        steps.append(env.step(action))
        if steps[-1][2] or steps[-1][3]:
            steps.append(env.reset())
    return steps


def test_shipped_names_are_unique():
    assert sum(len(problem.scenario_files()) for problem in PROBLEMS.values()) == len(SCENARIOS)


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_id_alone_gives_the_default_scenario(problem):
    assert gym.make(problem.env_id).unwrapped.scenario == flexenv.load_scenario(problem.default_scenario)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_both_checkers_pass_without_warnings(scenario):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(scenario).unwrapped, skip_render_check=scenario not in DEFAULTS)
        check_for_sb3(make(scenario))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_observations_stay_in_their_space_under_random_and_extreme_actions(scenario):
    envs = make_vec(scenario, 8)
    space, (low, high) = envs.single_observation_space, corners(envs.single_action_space)
    generator = np.random.default_rng(0)
    fixed = [np.where(generator.random(low.shape) < 0.5, low, high) for _ in range(2)]
    observations, _ = envs.reset(seed=0)
    episodes, step = np.zeros(8), 0
    while episodes.min() < 2:
        actions = draw_actions(envs.single_action_space, (8,), seed=step)
        actions[:5] = [low, high, *fixed, np.where(generator.random(low.shape) < 0.5, low, high)]
        observations, rewards, terminated, truncated, _ = envs.step(actions)
        assert observations.dtype == np.float32
        assert ((space.low <= observations) & (observations <= space.high)).all()
        assert np.isfinite(rewards).all()
        episodes, step = episodes + (terminated | truncated), step + 1


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_continuing_problems_truncate_and_the_others_terminate(scenario):
    env = make(short(scenario))
    longest = problem_of(scenario).schedule(env.unwrapped.scenario).episode_steps
    env.reset(seed=0)
    flags = [(False, False)]
    for action in draw_actions(env.action_space, (longest or 12,)):
        if not any(flags[-1]):
            flags.append(env.step(action)[2:4])
    assert flags[-1] == (longest is not None, longest is None)
    assert longest is not None or len(flags) == 13


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_seed_fixes_the_run_and_envs_share_no_stream(scenario):
    first, second, other = (make(short(scenario)) for _ in range(3))
    actions = draw_actions(first.action_space, (60,))
    runs = [[env.reset(seed=seed)] for env, seed in ((first, 3), (second, 3), (other, 4))]
    for action in actions:  # interleaved, so that a shared generator would show
        for env, run in zip((first, second, other), runs, strict=True):
            run += play(env, [action])
    assert data_equivalence(runs[0], runs[1], exact=True)
    assert not data_equivalence(runs[0], runs[2], exact=True)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_mid_episode_continues_alike(scenario, clone):
    env = make(short(scenario))
    actions = draw_actions(env.action_space, (40,))
    env.reset(seed=1)
    play(env, actions[:3])
    twin, branch = clone(env), clone(env)
    branch.unwrapped.reseed(5)
    future = play(env, actions[3:])
    assert data_equivalence(play(twin, actions[3:]), future, exact=True)
    assert not data_equivalence(play(branch, actions[3:]), future, exact=True)


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_a_bad_action_raises_and_changes_nothing(scenario):
    env = make(scenario).unwrapped
    env.reset(seed=0)
    twin, action = copy.deepcopy(env), draw_actions(env.action_space, ())
    with pytest.raises(flexenv.InputError, match="NaN"):
        env.step(np.full(env.action_space.shape, np.nan))
    with pytest.raises(flexenv.InputError, match="shape"):
        env.step(np.zeros(np.size(action) + 1))
    with pytest.raises(flexenv.InputError, match="action"):
        env.step("north")
    assert data_equivalence(env.step(action), twin.step(action), exact=True)


@pytest.mark.parametrize("scenario", DEFAULTS)
def test_misspelt_settings_are_refused(scenario):
    with pytest.raises(flexenv.ScenarioError, match="verzion: unknown key; did you mean 'version'"):
        make(scenario, verzion=1)
    with pytest.raises(flexenv.ScenarioError, match="verzion"):
        make_vec(scenario, 2, verzion=1)
    with pytest.raises(flexenv.InputError, match="options"):
        make(scenario).reset(options={"start": 3})
    with pytest.raises(gym.error.ResetNeeded):
        make(scenario).unwrapped.step(0)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_scenarios_survive_plain_data_and_pickling(scenario):
    loaded = flexenv.load_scenario(scenario)
    assert flexenv.load_scenario(loaded.to_dict()) == loaded
    assert hash(pickle.loads(pickle.dumps(loaded))) == hash(loaded)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_view_turns_an_action_into_a_plan_and_back(scenario):
    view = flexenv.make_view(scenario)
    actions = draw_actions(view.action_space, (5,))
    plan = view.plan(actions)
    for before, after in zip(plan, view.plan(view.action(*plan)), strict=True):
        np.testing.assert_allclose(after, before, rtol=1e-5, atol=1e-4)
    assert view.action_space.contains(view.action(*view.plan(actions[0])))


@pytest.mark.parametrize("scenario", [*DEFAULTS, "product-variety"])
def test_the_view_refuses_what_is_no_observation_action_or_plan(scenario):
    env = make(scenario).unwrapped
    view, highest = env.view, corners(env.action_space)[1]
    with pytest.raises(flexenv.InputError, match="observation: must be an array of numbers"):
        view.read(env.reset(seed=0))
    wrong = ["north", np.zeros(highest.size + 1)] if highest.ndim else ["north"]
    if not isinstance(view.action_space, gym.spaces.Box):
        wrong += [highest + 1, 0 * highest - 1, 0 * highest + 0.5]
    for action in wrong:
        with pytest.raises(flexenv.InputError, match="action: must"):
            view.plan(action)
    two, three = (view.plan(draw_actions(view.action_space, (lanes,))) for lanes in (2, 3))
    if len(two) > 1:
        with pytest.raises(flexenv.InputError, match="batches of different shapes"):
            view.action(two[0], *three[1:])
    for place, name in enumerate(two._fields):
        with pytest.raises(flexenv.InputError, match=f"^{name}: "):
            view.action(*two[:place], "north", *two[place + 1 :])


@pytest.mark.parametrize(
    "scenario", [name for name in DEFAULTS if hasattr(flexenv.make_view(name), "network")]
)
def test_the_shared_network_cannot_be_changed_through_a_view(scenario):
    arrays = [x for x in vars(flexenv.make_view(scenario).network).values() if isinstance(x, np.ndarray)]
    assert {array.flags.writeable for array in arrays if array.dtype.names is None} == {False}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_rendering(scenario):
    words, pictures = make(scenario, render_mode="ansi"), make(scenario, render_mode="rgb_array")
    words.reset(seed=0)
    pictures.reset(seed=0)
    assert words.render().strip()
    frame = pictures.render()
    assert (frame.dtype, frame.shape) == (np.uint8, (480, 800, 3))
    assert frame.std() > 5


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_saved_scenario_loads_as_an_equal_one(scenario, tmp_path):
    loaded = flexenv.load_scenario(scenario)
    (tmp_path / "saved.toml").write_text(scenario_toml(loaded, ["a\nb = 1"]), encoding="utf-8")
    assert flexenv.load_scenario(tmp_path / "saved.toml") == loaded
