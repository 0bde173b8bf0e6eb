"""The "ladder" policy network of one scenario. Attribute names are the keys of saved weights."""

import torch
from torch import Tensor

from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.pathwise.hyperparameters import PathwiseHyperparameters
from flexenv_agents.learners.pathwise.ladder_policy import LadderPolicy, OrderInputs, RungInputs
from flexenv_baselines.allocation.lp.price_ladder import RUNGS
from flexenv_baselines.allocation.stock_network import StockNetwork, neighbour_weights


class LadderNetwork(LadderPolicy):
    """Starts with production spread over the links and smoothed base-stock orders."""

    def __init__(self, task: LearningTask, hyperparameters: PathwiseHyperparameters) -> None:
        super().__init__(task)
        net = self.view.network
        periods = int(net.lead_time.max())
        signals = periods * self.has_forecast + 2 * (len(net.season) > 1) + net.suppliers_fail
        neighbours = neighbour_weights(net, self.stocks)
        layers = (hyperparameters.width, hyperparameters.depth, hyperparameters.dense_width)
        extras = net.deliveries_slip + bool(net.waiting_share) + bool(net.scenario.change_cost)
        order_inputs = max(net.pipeline_length, 1) + signals + extras
        self.module["orders"] = StockNetwork(neighbours, order_inputs, 2, *layers)
        if self.prices_stock:
            rung_inputs = net.pipeline_length + 2 + signals
            ladders = 2 if net.waiting_share else 1
            self.module["rungs"] = StockNetwork(neighbours, rung_inputs, ladders * (RUNGS - 1), *layers)

    def rung_logits(self, inputs: RungInputs) -> Tensor:
        return self._apply("rungs", list(inputs))

    def order_outputs(self, inputs: OrderInputs) -> Tensor:
        return self._apply("orders", [inputs.heap, inputs.later, inputs.signals, *inputs.extras])

    def _apply(self, name: str, inputs: list[Tensor]) -> Tensor:
        """Run one of the stock networks on inputs of shape (lanes, stocks, any)."""
        outputs: Tensor = self.module[name](torch.cat([part.transpose(0, 1) for part in inputs], 2))
        return outputs.transpose(0, 1)
