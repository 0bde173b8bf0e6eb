"""Training steps a second on two-plant, with each learner's default hyperparameters."""

import functools

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

import flexenv
from benchmarks.speed.learning import make_learner
from benchmarks.speed.timing import Table, Work, best_rates, make
from flexenv_agents.learners.interface import Learner

_LANES = 256
_STEPS = 32


def _rounds(learner: Learner, count: int) -> int:
    return sum(learner.advance(0.0) for _ in range(count))


def _ppo_on_single_environments() -> Work:
    envs = DummyVecEnv([functools.partial(make, "two-plant")] * _LANES)
    model = PPO("MlpPolicy", envs, n_steps=_STEPS, batch_size=1024, n_epochs=5, seed=0, device="cpu")

    def work() -> int:
        model.learn(2 * _LANES * _STEPS, reset_num_timesteps=False)
        return 2 * _LANES * _STEPS

    return work


def measure() -> Table:
    scenario = flexenv.load_scenario("two-plant")
    works = {
        "PPO on a DummyVecEnv": _ppo_on_single_environments(),
        "ppo": functools.partial(_rounds, make_learner(scenario, "ppo"), 2),
        "native-ppo": functools.partial(_rounds, make_learner(scenario, "native-ppo"), 32),
    }
    rates = best_rates(works, 5)
    rows = [[name, f"{rate:,.0f}", f"{rate / rates['ppo']:.2f}"] for name, rate in rates.items()]
    return [["learner", "steps a second", "ratio"], *rows]
