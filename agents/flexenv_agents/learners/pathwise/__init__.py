"""The pathwise learner for Allocation: gradient descent on the cost, through the torch dynamics."""

from flexenv.allocation.view import AllocationView
from flexenv_agents.learners.interface import Algorithm, LearningTask
from flexenv_agents.learners.pathwise.hyperparameters import PathwiseHyperparameters
from flexenv_agents.learners.pathwise.learner import PathwiseLearner, make_network
from flexenv_agents.learners.pathwise.torch_dynamics import why_too_large


def _why_not(task: LearningTask) -> str | None:
    if not isinstance(task.view, AllocationView):
        return "has torch dynamics for Allocation only"
    if task.learn in ("residual", "allocation"):
        return "cannot differentiate a base's orders, so takes a base only with learn ordering or imitate"
    net = task.view.network
    if not (net.lead_time > 0).any():
        return "needs a stock with a lead time"
    return why_too_large(net)


ALGORITHM = Algorithm(PathwiseHyperparameters, _why_not, make_network, PathwiseLearner)
