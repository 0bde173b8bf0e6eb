"""Policy iteration in rounds: run the lanes on, branch at states that they met, and fit both networks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import huber_loss, softplus

from flexenv.core.jit import Array
from flexenv.core.limits import check_size
from flexenv.core.simulator import ClockSimulator
from flexenv.core.streams import derive_seed
from flexenv_agents.learners.branching.action_groups import ALL_DRAWS
from flexenv_agents.learners.branching.expectation import Branches
from flexenv_agents.learners.branching.network import BranchingNetwork, BranchingSettings
from flexenv_agents.learners.branching.soap import Soap
from flexenv_agents.learners.interface import Learner, LearningTask

_BRANCH_LANES = 1536
_FIRST_HORIZON = 30.0  # steps, as 1 / (1 - discount)
_GROWTH = 0.5  # of the budget, over which the horizon grows to that of `gamma`
_EPISODE = 2  # horizons, on average
_LONGEST_STRAY = 64  # steps; the logarithm of a stray's length is uniform
_MEAN_STRAY = _LONGEST_STRAY / math.log(_LONGEST_STRAY)
_HUBER = 3  # median errors, beyond which an error pulls no harder
_UNIT = 0.3  # of the values' mean deviation: the critic's output is kept in this unit
_FLOOR = 0.1  # of the mean stake: choices with less at stake count for less


class _Visits(NamedTuple):
    """A row for each of a round's states, step by step and then lane by lane."""

    states: Array
    chosen: Array  # by the actor, before exploration
    features: Array
    following: Array  # the features one step later


class BranchingLearner(Learner):
    network: BranchingNetwork
    optimizers = ()  # a resumed run finds SOAP's moments anew, within a round or two

    def __init__(self, task: LearningTask, settings: BranchingSettings, seed: int) -> None:
        self._settings, self.network = settings, BranchingNetwork(task, settings)
        lanes, copies = (task.problem.simulator(task.scenario, n) for n in (settings.num_envs, _BRANCH_LANES))
        assert isinstance(lanes, ClockSimulator)
        assert isinstance(copies, ClockSimulator)
        lanes.seed(seed)
        lanes.reset()
        self._lanes, self._branches = lanes, Branches(copies, self.network.columns)
        cuts = lanes.cuts(lanes.states, np.zeros(1, np.int64), np.zeros((1, len(lanes.spans)), np.int64)).size
        trials = max(len(self.network.choices.group) * settings.trial_share, 1)
        width = 6 * task.view.layout.size + trials * (len(lanes.spans) + cuts)
        check_size("num_envs and n_steps: a round", settings.num_envs * settings.n_steps * width)
        self._random = np.random.default_rng(derive_seed(seed, "choices"))
        # Exponential quantiles. The first lanes stray so much that they meet the long queues which matter.
        self._straying = -settings.exploration * np.log((np.arange(lanes.lanes) + 0.5) / lanes.lanes)
        self._held, self._left = np.zeros((2, lanes.lanes), np.int64)
        self._critic, self._actor = Soap(self.network.critic), Soap(self.network.actor)
        self._unit, self._discount = 0.0, 0.0

    def advance(self, share: float) -> int:
        settings, before = self._settings, self._branches.steps
        last = 1 / (1 - settings.gamma)
        horizon = last * min(_FIRST_HORIZON / last, 1) ** max(1 - share / _GROWTH, 0)
        self._discount = 1 - 1 / horizon
        stride = min(math.ceil(horizon / settings.n_steps), settings.stride)
        self._restart(stride * settings.n_steps / (_EPISODE * horizon))
        visits, rate = self._run(stride), settings.learning_rate * (1 - share)
        self._evaluate(visits, stride, rate)
        self._improve(visits, rate)
        return len(visits.states) * stride + self._branches.steps - before

    def _restart(self, chance: float) -> None:
        """Of the culled lanes the worst end, so that a poor early policy cannot fill them with backlog."""
        lanes = self._lanes
        ending = self._random.random(lanes.lanes) < chance
        culled = slice(round((1 - self._settings.culled_share) * lanes.lanes), None)
        ending[culled] = self._worth(lanes.observe())[culled].argsort().argsort() < ending[culled].sum()
        lanes.reset(ending)

    def _run(self, stride: int) -> _Visits:
        network, lanes, choices = self.network, self._lanes, self.network.choices
        features, seen, size = network.features(lanes.observe()), [], 0.0
        for step in range(self._settings.n_steps * stride):
            chosen = network.choose(features)
            visit = () if step % stride else (lanes.states.copy(), chosen.copy(), features)
            choices.change(chosen, *self._strays())
            observations, rewards, _, _ = lanes.step(choices.actions(chosen))
            features = network.features(observations)
            if visit:
                seen.append((*visit, features))
                size += float(np.abs(rewards).mean())
        self._unit = self._unit or 10 * size / len(seen) or 1.0
        return _Visits(*map(np.concatenate, zip(*seen, strict=True)))

    def _strays(self) -> tuple[Array, Array]:
        """Return the lanes that stray in this step, and the option that each is held to.

        A lane holds it for a while. Straying for one step would hardly ever get past a hedging point, so the
        critic would never learn what more stock is worth.
        """
        starting = (self._random.random(len(self._left)) * _MEAN_STRAY < self._straying).nonzero()[0]
        self._held[starting] = self._random.integers(len(self.network.choices.group), size=len(starting))
        self._left[starting] = _LONGEST_STRAY ** self._random.random(len(starting))
        self._left -= 1
        strays = (self._left >= 0).nonzero()[0]
        return strays, self._held[strays]

    def _values(self, features: Array) -> Array:
        with torch.no_grad():
            return np.asarray(
                self.network.values(torch.from_numpy(features)).numpy() * np.float64(self._unit)
            )

    def _worth(self, observations: Array) -> Array:
        return self._discount * self._values(self.network.features(observations))

    def _evaluate(self, visits: _Visits, stride: int, rate: float) -> None:
        """Move each value by the Bellman errors that follow it, and each step's drop in value by its own."""
        settings, network = self._settings, self.network
        actions, values = network.choices.actions(visits.chosen)[:, None], self._values(visits.features)
        errors = self._branches.expect(visits.states, actions, ALL_DRAWS, self._worth)[:, 0] - values
        errors -= errors.mean()  # which leaves the critic only differences between states to learn
        later, by_step = np.zeros((settings.n_steps, settings.num_envs)), errors.reshape(settings.n_steps, -1)
        fading = (self._discount * settings.trace) ** stride
        for step in reversed(range(settings.n_steps - 1)):
            later[step] = fading * (later[step + 1] + stride * by_step[step + 1])
        moves = errors + later.ravel()
        wanted = np.stack([values + moves, values - self._values(visits.following) + errors])
        self._rescale(_UNIT * float(np.abs(wanted[0] - np.median(wanted[0])).mean()))
        levels, drops = torch.tensor(wanted / self._unit, dtype=torch.float32)
        far, steep = (_HUBER * float(np.median(np.abs(x))) / self._unit + 1e-9 for x in (moves, errors))

        def loss(rows: Array) -> Tensor:
            pairs = np.concatenate([visits.features[rows], visits.following[rows]])
            now, then = network.values(torch.from_numpy(pairs)).view(2, -1)
            differences = huber_loss(now - then, drops[rows], delta=steep)
            return huber_loss(now, levels[rows], delta=far) + settings.difference_weight * differences

        self._fit(self._critic, loss, len(values), settings.batch_size, rate)

    def _rescale(self, unit: float) -> None:
        """Move the critic's unit a little towards this one, and leave its values as they are."""
        change = (unit / self._unit or 1.0) ** 0.1
        self._unit *= change
        for parameter in self.network.critic[-1].parameters():
            parameter.data /= change

    def _improve(self, visits: _Visits, rate: float) -> None:
        """Rank each option above or below the actor's choice, with a weight for what it gains or loses."""
        settings, choices, count = self._settings, self.network.choices, len(visits.states)
        tried = self._random.permutation(count)[: math.ceil(settings.trial_share * count)]
        chosen, features = visits.chosen[tried], visits.features[tried]
        spans = choices.spans(self._lanes.spans)
        worth = self._branches.expect(visits.states[tried], choices.neighbours(chosen), spans, self._worth)
        held = (chosen + choices.starts)[:, choices.group]
        gains = worth - np.take_along_axis(worth, held, axis=1)
        stakes = np.maximum.reduceat(np.abs(gains), choices.starts, axis=1)[:, choices.group] / 2
        weights = (gains / (stakes + _FLOOR * stakes.mean() + 1e-30)).astype(np.float32)

        def loss(rows: Array) -> Tensor:
            inputs, own, weight = (torch.from_numpy(array[rows]) for array in (features, held, weights))
            scores = self.network.scores(inputs)
            return (weight.abs() * softplus(weight.sign() * (scores.gather(1, own) - scores))).mean()

        self._fit(self._actor, loss, len(tried), math.ceil(settings.batch_size / 2), rate)

    def _fit(self, soap: Soap, loss: Callable[[Array], Tensor], count: int, batch: int, rate: float) -> None:
        for rows in np.array_split(self._random.permutation(count), math.ceil(count / batch)):
            if not (value := loss(rows)).isfinite():
                raise ArithmeticError("training diverged; lower the learning_rate")
            value.backward()
            soap.step(rate)

    def statistics(self) -> dict[str, float]:
        return {"unit": self._unit}

    def restore(self, statistics: dict[str, float]) -> None:
        self._unit = statistics["unit"]
