"""The pathwise learner for Allocation: gradient descent on the cost, through a torch twin of the rules."""

from flexenv.allocation.view import AllocationView
from flexenv_agents.learners.interface import Algorithm, LearningTask
from flexenv_agents.learners.pathwise.learner import PathwiseLearner
from flexenv_agents.learners.pathwise.holdback_network import PathwiseNetwork, PathwiseSettings

_MOST_NODES = 1000  # links, stocks or routes: the twin's tables are dense


def _why_not(task: LearningTask) -> str | None:
    if not isinstance(task.view, AllocationView):
        return "has a twin of Allocation's rules only"
    if task.learn in ("residual", "allocation"):
        return "cannot differentiate a base's orders, so takes a base only with learn ordering or imitate"
    net = task.view.network
    if (
        max(len(net.links) * len(net.share), len(net.stocks), len(net.plants), len(net.products))
        > _MOST_NODES
    ):
        return f"takes up to {_MOST_NODES:,} stocks, and as many links times regions"
    return None if (net.lead_time > 0).any() else "needs a stock with a lead time"


ALGORITHM = Algorithm(PathwiseSettings, _why_not, PathwiseNetwork, PathwiseLearner)
