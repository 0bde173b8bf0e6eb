"""PPO's steps a second on two-plant, with flexenv's default hyperparameters for it."""

import functools
from typing import Any

from benchmarks.speed.timing import Table, best_rates, make

_LANES = 256
_STEPS = 32


def _learn(model: Any) -> int:
    model.learn(4 * _LANES * _STEPS, reset_num_timesteps=False)
    return 4 * _LANES * _STEPS


def measure() -> Table:
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv

    import flexenv_agents

    envs = {
        "DummyVecEnv": DummyVecEnv([lambda: make("two-plant")] * _LANES),
        "make_vec_env": flexenv_agents.make_vec_env("two-plant", _LANES),
        "make_vec_env, full_info=False": flexenv_agents.make_vec_env("two-plant", _LANES, full_info=False),
    }
    models = {
        name: PPO("MlpPolicy", env, n_steps=_STEPS, batch_size=1024, n_epochs=5, seed=0, device="cpu")
        for name, env in envs.items()
    }
    rates = best_rates({name: functools.partial(_learn, model) for name, model in models.items()}, 5)
    rows = [[name, f"{rate:,.0f}", f"{rate / rates['DummyVecEnv']:.2f}"] for name, rate in rates.items()]
    return [["environment", "steps a second", "ratio"], *rows]
