"""Learning agents for flexenv: a native Stable-Baselines3 `VecEnv`, training, and saved agents."""

from flexenv_agents.agent import Agent
from flexenv_agents.generalist.policy import make_generalist
from flexenv_agents.shipped import pretrained
from flexenv_agents.storage.folder import load
from flexenv_agents.torch_allocation import TorchAllocation
from flexenv_agents.training.train import train
from flexenv_agents.vec_env import VecDiscreteActions, make_vec_env
from flexenv_agents.wrappers import VecWithBase, WithBase

__all__ = [
    "Agent",
    "TorchAllocation",
    "VecDiscreteActions",
    "VecWithBase",
    "WithBase",
    "load",
    "make_generalist",
    "make_vec_env",
    "pretrained",
    "train",
]
