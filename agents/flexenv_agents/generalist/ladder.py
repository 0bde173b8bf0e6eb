"""The shared weights at work on one network, as a policy on the price ladder."""

import numpy as np
import torch
from torch import Tensor

from flexenv.core.types import Array
from flexenv_agents.generalist.features import relation_weights, stock_features
from flexenv_agents.generalist.network import FORECASTS, SharedNetwork
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.pathwise.ladder_policy import LadderPolicy, OrderInputs, RungInputs
from flexenv_agents.learners.pathwise.torch_dynamics import tensor

_DECAY = 0.6  # of a delivery's weight, for each period that it is from an end of the pipeline
_LINEAR_RANGE = 3.0  # of inputs, in their scale; beyond it they grow as a logarithm


class SharedLadder(LadderPolicy):
    """Turns a pipeline and a forecast of any length into a fixed number of inputs for each stock."""

    def __init__(self, task: LearningTask, shared: SharedNetwork) -> None:
        super().__init__(task)
        net = self.view.network
        self._shared = shared
        self.module["shared"] = shared
        self._features = tensor(stock_features(net, self.nominal, self.stocks))
        self._relations = tensor(relation_weights(net, self.nominal, self.stocks))
        lead_time = net.lead_time[self.stocks]
        self._pipeline_sums = tensor(_pipeline_sums(lead_time - 1, net.pipeline_length))
        self._later_sums = tensor(_pipeline_sums(lead_time - 2, max(net.pipeline_length - 1, 0)))
        self._forecast_means = tensor(_forecast_means(lead_time))
        with torch.no_grad():
            self.prepare()

    def prepare(self) -> None:
        embedding = self._shared.embed(self._features, self._relations)
        self._rung_setting = self._shared.rungs.setting_for(embedding)
        self._order_setting = self._shared.orders.setting_for(embedding)

    def rung_logits(self, inputs: RungInputs) -> Tensor:
        pipeline = inputs.pipeline.transpose(0, 1) @ self._pipeline_sums
        own = self._join([inputs.surplus, inputs.extra_due], pipeline, inputs.signals)
        logits: Tensor = self._shared.rungs(own, self._rung_setting, self._relations).transpose(0, 1)
        if self.view.network.waiting_share:  # it has learnt nothing about which backlog should go first
            return torch.cat([logits, torch.zeros_like(logits)], 2)
        return logits

    def order_outputs(self, inputs: OrderInputs) -> Tensor:
        own = self._join([inputs.heap], inputs.later.transpose(0, 1) @ self._later_sums, inputs.signals)
        outputs: Tensor = self._shared.orders(own, self._order_setting, self._relations)
        return outputs.transpose(0, 1)

    def _join(self, amounts: list[Tensor], pipeline: Tensor, signals: Tensor) -> Tensor:
        """Return a head's inputs, with the stocks as the first axis. `pipeline` already has that."""
        if self.has_forecast:
            forecast = signals[:, :, : self._forecast_means.shape[1]].transpose(0, 1) @ self._forecast_means
        else:
            forecast = torch.zeros(*pipeline.shape[:2], FORECASTS)
        inputs = torch.cat([*(part.transpose(0, 1) for part in amounts), pipeline, forecast], 2)
        return _LINEAR_RANGE * torch.asinh(inputs / _LINEAR_RANGE)


def _pipeline_sums(deliveries: Array, columns: int) -> Array:
    """Return each stock's weights on its columns: the first two, then sums of the early, the late and all."""
    column = np.arange(columns)
    count = deliveries[:, None]
    weights = [
        column == 0,
        column == 1,
        _DECAY**column,
        _DECAY ** np.maximum(count - 1 - column, 0),
        1 / np.sqrt(np.maximum(count, 1)),
    ]
    return np.stack([each * (column < count) for each in weights], axis=2)


def _forecast_means(lead_time: Array) -> Array:
    """Return each stock's weights on the coming periods: the next, all of its lead time, and the last."""
    ahead = np.arange(1, lead_time.max() + 1)
    own = lead_time[:, None]
    return np.stack(np.broadcast_arrays(ahead == 1, (ahead <= own) / own, ahead == own), axis=2)
