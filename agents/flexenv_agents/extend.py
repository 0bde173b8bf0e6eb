"""What it takes to add a learning algorithm. `docs/training.md` shows a whole one."""

from flexenv_agents.learners.interface import Algorithm, Hyperparameters, Learner, LearningTask, PolicyNetwork
from flexenv_agents.learners.registry import register_algorithm

__all__ = ["Algorithm", "Hyperparameters", "Learner", "LearningTask", "PolicyNetwork", "register_algorithm"]
