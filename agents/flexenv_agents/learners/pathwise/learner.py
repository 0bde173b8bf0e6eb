"""Gradient descent on the simulated cost of one scenario."""

from torch import Tensor

from flexenv import NotApplicableError
from flexenv.allocation.view import AllocationView
from flexenv.core.limits import MAX_LANE_NUMBERS, check_size
from flexenv_agents.learners.interface import Learner, LearningTask
from flexenv_agents.learners.pathwise.holdback_network import HoldbackNetwork
from flexenv_agents.learners.pathwise.hyperparameters import PathwiseHyperparameters
from flexenv_agents.learners.pathwise.ladder_network import LadderNetwork
from flexenv_agents.learners.pathwise.lanes import Lanes
from flexenv_agents.learners.pathwise.policy import PathwisePolicy
from flexenv_baselines.allocation.lp.period_plan import shortage_costs
from flexenv_baselines.allocation.nominal_use import demand_scale
from flexenv_baselines.allocation.policies.allocators import ALLOCATORS, allocator
from flexenv_baselines.allocation.stock_network import ClippedAdam

# Updates after which a lane starts afresh, and sheds stock or backlog that an early policy piled up.
_LANE_LIFE = 128


def make_network(task: LearningTask, hyperparameters: PathwiseHyperparameters) -> PathwisePolicy:
    """Return the untrained policy network that the hyperparameters name."""
    if hyperparameters.network == "ladder":
        return LadderNetwork(task, hyperparameters)
    assert isinstance(task.view, AllocationView)
    net = task.view.network
    if net.plants_fail or net.deliveries_slip:
        raise NotApplicableError("network: holdback knows no outages or late deliveries; use ladder")
    return HoldbackNetwork(task, hyperparameters)


class PathwiseLearner(Learner):
    network: PathwisePolicy

    def __init__(self, task: LearningTask, hyperparameters: PathwiseHyperparameters, seed: int) -> None:
        assert isinstance(task.view, AllocationView)
        net = task.view.network
        self._lane_count = hyperparameters.num_envs
        self._window = hyperparameters.window
        self._tail = int(net.lead_time.max()) + hyperparameters.tail
        nodes = len(net.links) + len(net.stocks)
        activations = nodes * hyperparameters.width * (2 + 6 * hyperparameters.depth)
        size = self._lane_count * (self._window + self._tail) * activations
        check_size("num_envs, window and width: a window's gradient", size, 2 * MAX_LANE_NUMBERS)

        base_allocator = None
        if task.learn == "ordering":
            rule = task.base.parameters.get("allocation")
            if rule not in ALLOCATORS:
                raise NotApplicableError("base: pathwise needs one with an allocation rule, such as myopic")
            base_allocator = allocator(task.view.scenario, rule)
        self.network = make_network(task, hyperparameters)
        self._optimizer = ClippedAdam(self.network.module, hyperparameters.learning_rate)
        self.optimizers = [self._optimizer]
        # Adam's epsilon is absolute, so the ladder's loss is freed of the scenario's units.
        is_ladder = hyperparameters.network == "ladder"
        self._cost_unit = float(shortage_costs(net) @ demand_scale(net) or 1.0) if is_ladder else 1.0
        self._restarts_lanes = is_ladder

        self.lanes = Lanes(self.network, self._lane_count, seed, base_allocator)
        self._updates = 0

    def advance(self, progress: float) -> int:
        self.window_cost().backward()
        self._optimizer.update(progress)
        self._updates += 1
        if self._restarts_lanes:
            self.lanes.restart(slice(self._updates % _LANE_LIFE, None, _LANE_LIFE))
        return self._lane_count * (self._window + self._tail)

    def window_cost(self) -> Tensor:
        """Play a window and its tail, and return the loss."""
        return self.lanes.window_cost(self._window, self._tail) / self._cost_unit

    def statistics(self) -> dict[str, float]:
        return {"usual_norm": self._optimizer.usual_norm}

    def restore(self, statistics: dict[str, float]) -> None:
        self._optimizer.usual_norm = statistics["usual_norm"]
