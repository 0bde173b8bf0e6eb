"""Task sets, and the budget that every way of taking a step counts against."""

import copy
import functools
import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest

import flexenv
import flexenv_agents
from benchmarks.leaderboard.cases import read_cases
from benchmarks.scores import publish
from flexenv.core import simulator
from flexenv.core.problem import PROBLEMS, benchmark_scenarios, shipped_scenarios
from flexenv.jobs.budget import counting
from flexenv.task_sets.task import RunSize, best_known_of, find_entries, task_sets
from flexenv_baselines import make_policy
from flexenv_cli.scores.measuring import measure, train_agent

ENTRIES = [entry for task_set in task_sets().values() for entry in task_set.entries]


def one_task(budget):
    return flexenv.tasks("two-plant", budget=budget)[0]


def play(env, steps):
    env.reset(seed=0)
    for _ in range(steps):
        env.step(env.action_space.sample())


def test_every_leaderboard_case_has_an_id_and_no_name_is_taken_twice():
    for case in read_cases():
        assert gym.make(f"flexenv/{case.name}-v0").unwrapped.scenario == case.load()
    assert not shipped_scenarios().keys() & benchmark_scenarios().keys()
    assert len({entry.name for entry in ENTRIES} | set(task_sets())) == len(ENTRIES) + len(task_sets())


@pytest.mark.parametrize("entry", ENTRIES, ids=lambda entry: entry.name)
def test_a_task_is_complete_and_its_figures_agree(entry):
    (task,) = flexenv.tasks(entry.name)
    problem = PROBLEMS[task.scenario.problem]
    schedule = problem.schedule(task.scenario)
    assert (problem.objective, schedule.episode_steps) == ("cost", None)
    assert entry.evaluation.warmup >= schedule.settling
    assert entry.evaluation.length % schedule.cycle == 0
    assert task.make().unwrapped.scenario == task.scenario
    costs = np.array(best_known_of(entry.name).costs)
    assert len(costs) == entry.evaluation.lanes
    if task.reference is not None:
        assert task.best_known + 4 * costs.std() / len(costs) ** 0.5 > task.reference.value


def test_the_manual_shows_what_is_stored():
    page = publish.PAGE.read_text(encoding="utf-8")
    for name, block in publish.page_blocks().items():
        assert f"<!-- {name} -->\n\n{block}\n\n<!-- end -->" in page, "run benchmarks.scores --publish"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "cor"}, "did you mean 'core'"),
        ({"name": "two-plant,lost-sales-margin-4-lead-2"}, "no task or set is named 'lost-sales-margin"),
        ({"name": ["core"]}, "must be the name of a set"),
        ({"budget": 0}, "budget: must be a whole number"),
    ],
)
def test_a_bad_request_is_explained(arguments, message):
    with pytest.raises(flexenv.InputError, match=message):
        flexenv.tasks(**arguments)


def test_environments_copies_and_pickles_share_one_budget_to_the_last_step():
    task = one_task(100)
    env = task.make()
    envs = task.make_vec(8)
    play(env, 3)
    state = env.unwrapped.get_state()
    play(envs, 2)
    play(copy.deepcopy(envs), 2)
    play(pickle.loads(pickle.dumps(envs)), 2)
    play(pickle.loads(pickle.dumps(task)).make(), 4)
    play(task.make_vec(3, vectorization_mode="sync"), 2)
    env.unwrapped.set_state(state)
    assert task.steps_left == 100 - 3 - 3 * 16 - 4 - 6
    play(envs, 4)
    before = envs.unwrapped.get_state()
    with pytest.raises(flexenv.BudgetExceededError, match="100 steps is spent: 93 were taken, and 8 more"):
        envs.step(envs.action_space.sample())
    assert pickle.dumps(envs.unwrapped.get_state()) == pickle.dumps(before)
    play(env, 7)
    with pytest.raises(flexenv.BudgetExceededError):
        play(env, 1)
    assert (task.steps_left, one_task(100).steps_left) == (0, 100)


def test_the_step_that_only_resets_a_lane_is_free():
    task = one_task(100)
    play(task.make_vec(2, max_episode_steps=3), 8)
    assert task.steps_left == 100 - 2 * 6


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_fork_counts_towards_its_parents_budget():
    play(one_task(10).make(), 1)  # so that the child has nothing to load
    task = one_task(100)
    child = multiprocessing.get_context("fork").Process(target=lambda: play(task.make(), 30))
    child.start()
    child.join()
    assert task.steps_left == 70


def test_a_pickle_that_outlives_its_task_counts_on_alone():
    task = one_task(100)
    play(task.make(), 30)
    saved = pickle.dumps(task)
    task._counter.remove_file()
    assert pickle.loads(saved).steps_left == 70


def test_while_a_learner_is_scored_every_simulator_counts():
    with counting(10_000) as counter:
        env = gym.make("flexenv/chain-6-v0")
        play(env, 5)
        venv = flexenv_agents.make_vec_env("two-plant", 16)
        venv.reset()
        venv.step(np.zeros((16, *venv.action_space.shape)))
        make_policy("symp", flexenv.load_scenario("hidden-demand", holding_cost=0.11))  # samples demand
        assert flexenv.tasks()[0].steps_left == 10_000 - 21
        with pytest.raises(flexenv.BudgetExceededError):
            make_policy("symp:tuned", "two-plant")
        with pytest.raises(flexenv.BudgetExceededError):
            flexenv.evaluate("two-plant", make_policy("symp", "two-plant"))
    used = counter.used
    play(env, 5)  # a policy may plan on it while it is measured
    play(gym.make("flexenv/chain-6-v0"), 5)
    assert counter.used == used


@pytest.mark.parametrize(("algo", "budget"), [("pathwise", 150), ("pathwise", 20), ("native-ppo", 100)])
def test_our_learners_stop_within_the_budget(algo, budget, tmp_path):
    hyperparameters = {"num_envs": 2} if algo == "pathwise" else {"num_envs": 8, "n_steps": 4}
    recipe = {"algo": algo, "hyperparameters": hyperparameters}
    agent, steps = train_agent(find_entries("two-plant")[0], recipe, 0, budget, tmp_path)
    assert budget - 45 < agent.settings.steps <= steps <= budget


class SlowToSettle:
    batched = True

    def predict(self, observations, state=None):
        step = state or 0
        return np.full((len(observations), 8), 0.5 if step > 200 else 0.0), step + 1


def test_no_seed_gives_a_learner_the_numbers_of_the_evaluation(monkeypatch):
    """For this policy the evaluation also tries a head start, which has a seed of its own."""
    seeds = set()
    make_keys = simulator.make_keys
    entry = find_entries("two-plant")[0]
    entry = entry.model_copy(update={"evaluation": RunSize(lanes=32, warmup=150, length=150)})
    with monkeypatch.context() as patch:
        patch.setattr(simulator, "make_keys", lambda seed, lanes: seeds.add(seed) or make_keys(seed, lanes))
        measure(entry, SlowToSettle())
    used = [seed for seed in seeds if seed >= 2**63]  # the others are those of an unseeded simulator
    assert len(used) == 2
    task = one_task(100)
    for seed in used:
        for attempt in (
            functools.partial(task.make().reset, seed=seed),
            functools.partial(task.make_vec(2).reset, seed=[0, seed]),
            functools.partial(task.make_vec(2).reseed, seed),
        ):
            with pytest.raises(flexenv.InputError, match="that of the score's evaluation"):
                attempt()
