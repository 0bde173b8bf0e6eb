"""Steps a second of every problem against Gymnasium's CartPole, as ratios within one run.

Run `python benchmarks/speed.py [SCENARIO]...`. Repeats are interleaved, and each figure is the best of them
in CPU time, so other work on the machine matters little.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import flexenv
import flexenv_baselines
from flexenv.core.problem import PROBLEMS
from flexenv.core.text import format_table

LANES, REPEATS = 1024, 7
Work = Callable[[], int]  # does some steps and returns their number


def single(env: gym.Env[Any, Any], steps: int = 5000) -> Work:
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    env.reset(seed=0)

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def vector(envs: gym.vector.VectorEnv, steps: int = 400) -> Work:
    envs.action_space.seed(0)
    actions = [np.asarray(envs.action_space.sample()) for _ in range(8)]
    envs.reset(seed=0)

    def work() -> int:
        for step in range(steps):
            envs.step(actions[step % len(actions)])
        return steps * envs.num_envs

    return work


def evaluation(scenario: flexenv.Scenario, policy: Any) -> Work:
    def work() -> int:
        run = flexenv.evaluate(scenario, policy).run
        return run.steps + run.lanes * run.warmup

    return work


def best_rates(works: dict[Any, Work], repeats: int = REPEATS) -> dict[Any, float]:
    rates = dict.fromkeys(works, 0.0)
    for _ in range(repeats):
        for key, work in works.items():
            start = time.process_time()
            rates[key] = max(rates[key], work() / (time.process_time() - start))
    return rates


def main(names: list[str]) -> None:
    works: dict[tuple[str, str], Work] = {
        ("CartPole-v1", "single"): single(gym.make("CartPole-v1")),
        ("CartPole-v1", "vector"): vector(gym.make_vec("CartPole-v1", LANES)),
    }
    for name in names:
        scenario = flexenv.load_scenario(name)
        env_id = PROBLEMS[scenario.problem].env_id
        works[name, "single"] = single(gym.make(env_id, scenario=scenario))
        works[name, "vector"] = vector(gym.make_vec(env_id, LANES, scenario=scenario))
        if PROBLEMS[scenario.problem].schedule(scenario).episode_steps is None:
            for baseline, policy in flexenv_baselines.default_policies(scenario).items():
                works[name, f"evaluate {baseline}"] = evaluation(scenario, policy)
    rates = best_rates(works)
    rows = [["scenario", "single", "× CartPole", f"{LANES:,} lanes", "× CartPole"]]
    rows[0] += ["median baseline × lanes", "slowest"]
    for name in ["CartPole-v1", *names]:
        row = [name]
        for form in ("single", "vector"):
            row += [f"{rates[name, form]:,.0f}", f"{rates[name, form] / rates['CartPole-v1', form]:.2f}"]
        shares = sorted(
            (rate / rates[name, "vector"], form.removeprefix("evaluate "))
            for (scenario_name, form), rate in rates.items()
            if scenario_name == name and form.startswith("evaluate")
        )
        ends = [shares[len(shares) // 2], shares[0]] if shares else []
        rows.append(row + ([f"{share:.2f} ({baseline})" for share, baseline in ends] or ["", ""]))
    print(format_table(rows))


if __name__ == "__main__":
    main(sys.argv[1:] or [problem.default_scenario for problem in PROBLEMS.values()])
