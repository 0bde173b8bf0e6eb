"""The branching learner for the queues: policy iteration on copies of the simulator's lanes."""

from flexenv.core.simulator import ClockSimulator
from flexenv_agents.learners.branching.learner import BranchingLearner
from flexenv_agents.learners.branching.network import BranchingNetwork, BranchingSettings
from flexenv_agents.learners.interface import Algorithm, LearningTask


def _why_not(task: LearningTask) -> str | None:
    simulator = task.problem.simulator
    if not (isinstance(simulator, type) and issubclass(simulator, ClockSimulator)):
        return "needs a problem whose steps are ticks of a clock"
    return None if task.learn is None else "learns from nothing, so takes no base"


ALGORITHM = Algorithm(BranchingSettings, _why_not, BranchingNetwork, BranchingLearner)
