"""The branching learner for the queues: policy iteration on copies of the simulator's lanes.

| File | Holds |
|---|---|
| `learner.py` | the method, round by round |
| `expectation.py` | exact means over one step, which give the method its name |
| `action_groups.py` | an action as independent choices |
| `exploration.py` | how the lanes depart from the policy |
| `network.py` | the actor, the critic and the hyperparameters |
| `soap.py` | the optimiser |
"""

from flexenv.core.simulator import ClockSimulator
from flexenv_agents.learners.branching.learner import BranchingLearner
from flexenv_agents.learners.branching.network import BranchingHyperparameters, BranchingNetwork
from flexenv_agents.learners.interface import Algorithm, LearningTask


def _why_not(task: LearningTask) -> str | None:
    simulator = task.problem.simulator
    if not (isinstance(simulator, type) and issubclass(simulator, ClockSimulator)):
        return "needs a problem whose steps are ticks of a clock"
    return None if task.learn is None else "learns from nothing, so takes no base"


ALGORITHM = Algorithm(BranchingHyperparameters, _why_not, BranchingNetwork, BranchingLearner)
