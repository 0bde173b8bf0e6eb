"""Add what is new to the release's fixtures: `python -m tests.release.record`. It changes no old one."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np

import flexenv
import flexenv_agents
from flexenv.core.problem import PROBLEMS, env_id_of, named_scenarios, shipped_scenarios
from flexenv.jobs.budget import SCORE_SEED
from flexenv.task_sets.task import find_entries, task_sets
from flexenv_baselines.core.stored import content_hash
from tests.release.surface import surface
from tests.support import corners, draw_actions, make, make_vec, problem_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMES = FIXTURES / "public-names.txt"
RICHEST = ["two-plant-regions", "two-plant-persistent", "shared-components", "lost-sales", "product-variety"]
RICHEST += ["postponement-hard", "make-to-stock-hard", "capacity-mixed"]
_ON_POLICY = {"num_envs": 2, "n_steps": 8, "batch_size": 16, "net_arch": [4]}
_OFF_POLICY = {"num_envs": 2, "batch_size": 8, "buffer_size": 200, "learning_starts": 16, "net_arch": [4]}
AGENTS = {
    "pathwise-ladder": ("shared-components", "pathwise", {"hyperparameters": {"width": 4, "dense_width": 4}}),
    "ppo-residual": ("two-server", "ppo", {"base": "index", "hyperparameters": _ON_POLICY}),
    "maskable-ppo": ("four-line", "maskable-ppo", {"hyperparameters": _ON_POLICY}),
    "native-ppo": ("two-server", "native-ppo", {"hyperparameters": _ON_POLICY}),
    "sac": ("three-product", "sac", {"hyperparameters": _OFF_POLICY}),
    "td3": ("lost-sales", "td3", {"hyperparameters": _OFF_POLICY}),
    "dqn": ("shared-workers", "dqn", {"hyperparameters": _OFF_POLICY}),
    "pathwise-ordering": (
        "two-plant",
        "pathwise",
        {"base": "myopic", "learn": "ordering", "hyperparameters": {"num_envs": 2, "width": 4, "depth": 1}},
    ),
    "branching": ("rationing", "branching", {"hyperparameters": {"num_envs": 2, "net_arch": [4]}}),
}


def play(env, actions):
    """Return a short seeded run as plain data: each reward and end, and some observations and infos."""
    run = {"rewards": [], "ends": [], "observations": [env.reset(seed=0)[0].tolist()], "infos": []}
    for step, action in enumerate(actions, 1):
        observation, reward, terminated, truncated, info = env.step(action)
        run["rewards"].append(reward)
        run["ends"].append(terminated + 2 * truncated)
        if step in (2, len(actions)):
            run["observations"].append(observation.tolist())
            run["infos"].append({key: np.asarray(value).tolist() for key, value in info.items()})
        if terminated or truncated:
            env.reset()
    return run


def write(path, data):
    path.write_text(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in data.items()) + "\n}\n"
    )


def record_trajectory(name):
    env, env_id = make(name), problem_of(name).env_id
    folder = FIXTURES / "trajectories" / env_id.partition("/")[2]
    if not (folder / f"{name}.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        shutil.copy(shipped_scenarios()[name], folder)
        actions = draw_actions(env.action_space, (12 if env.action_space.dtype == np.float32 else 60,))
        actions = actions.astype(float).round(2).tolist() if actions.dtype == np.float32 else actions.tolist()
        settings = flexenv.load_scenario(name).to_dict()
        write(
            folder / f"{name}.json",
            {"id": env_id, "settings": settings, "actions": actions} | play(env, actions),
        )


def short_trajectory(env_id):
    """An id's first rewards and last observation, under actions that need no storing."""
    env = gym.make(env_id)
    is_box = isinstance(env.action_space, gym.spaces.Box)
    steps = 16 if is_box else 100
    low, high = corners(env.action_space)
    places = np.arange(steps * np.size(low)).reshape(steps, *np.shape(low))
    fractions = (places**2 * 37 + places * 11) % 101 / 100
    span = high - low if is_box else high + 0.99
    run = play(env, (low + fractions * span).astype(env.action_space.dtype))
    return {"rewards": run["rewards"], "observation": run["observations"][-1][:64]}


def record_id(name):
    path = FIXTURES / "ids" / f"{env_id_of(name).partition('/')[2]}.json"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        found = short_trajectory(env_id_of(name))
        rounded = {key: [float(f"{value:.8g}") for value in values] for key, values in found.items()}
        write(path, {"id": env_id_of(name), "settings": flexenv.load_scenario(name).to_dict()} | rounded)


def content_of_set(name):
    """All that a score on a set of tasks depends on, beside the dynamics."""
    return {
        entry.name: {
            "scenario": content_hash(task.scenario)[:16],
            "budget": task.budget,
            "evaluation": [SCORE_SEED % 10**9, *entry.evaluation.model_dump().values()],
            "best_known": round(task.best_known, 6),
        }
        for entry, task in zip(find_entries(name), flexenv.tasks(name), strict=True)
    }


def record_set(name):
    path = FIXTURES / "task-sets" / f"{name}.json"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        write(path, content_of_set(name))


def record_agent(name):
    (scenario, algo, options), folder = AGENTS[name], FIXTURES / "agents-v1" / name
    if not folder.exists():
        agent = flexenv_agents.train(scenario, algo, out=folder, steps=64, evaluations=0, **options)
        (folder / "curve.csv").unlink()
        envs = make_vec(scenario, 12)
        envs.reset(seed=0)
        for action in draw_actions(envs.single_action_space, (9, 12)):
            observations = envs.step(action)[0]
        actions = agent.predict(observations)[0]
        write(folder / "acts.json", {"observations": observations.tolist(), "actions": actions.tolist()})


if __name__ == "__main__":
    for each in [problem.default_scenario for problem in PROBLEMS.values()] + RICHEST:
        record_trajectory(each)
    for each in named_scenarios():
        record_id(each)
    for each in task_sets():
        record_set(each)
    for each in AGENTS:
        record_agent(each)
    known = NAMES.read_text(encoding="utf-8").splitlines() if NAMES.exists() else []
    NAMES.write_text("\n".join(sorted({*known, *surface()})) + "\n", encoding="utf-8")
