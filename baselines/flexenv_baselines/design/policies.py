"""Design's baselines. Each builds, link by link, the design that a method of `planning` or `exact` chooses.

The methods' own docstrings explain their parameters.
"""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.fields import Amount, Share
from flexenv.core.types import Array, PolicyState
from flexenv.design.network import Network
from flexenv.design.scenario import DesignScenario
from flexenv_baselines.core.policy import Policy, Tunable
from flexenv_baselines.design.exact import branch_and_bound
from flexenv_baselines.design.parameter_types import Draws, Order, Rounds
from flexenv_baselines.design.planning import chains, hub_and_chain, local_search
from flexenv_baselines.design.planning import constraint_sampling as sampling
from flexenv_baselines.design.planning import greedy as greedy_method

_MAX_REMEMBERED = 4096  # designs of a generator's episodes: more than an evaluation has lanes
_PROBES = 100  # networks of a generator on which a rule must fit the budget
_SLOW_EPISODES = 12  # of a generator, for a method that takes seconds on each
_FIRST_TUNING_STEPS = {"theta1": 0.01, "theta2": 0.05, "theta3": 0.1}


class BuildDesign(Policy):
    """Adds the links that its design still lacks, then stops.

    It designs on a sample of its own, never the episode's. With a generator it designs again for each
    network, from the figures in the observation.

    Args:
        scenario: The system.
        method: Returns the design for a network.
        is_slow: Whether that takes seconds.
        **parameters: For the method.
    """

    def __init__(
        self,
        scenario: DesignScenario,
        method: Callable[..., Array],
        *,
        is_slow: bool = False,
        **parameters: object,
    ) -> None:
        super().__init__(scenario)
        self._method = functools.partial(method, **parameters)
        self._by_network: dict[bytes, Array] = {}
        self.parameters = {name: value for name, value in parameters.items() if name != "seed"}
        network = self.view.network
        if not network.random_instance:
            self._design = self._design_within_budget(network)
        elif is_slow:
            self.default_steps = _SLOW_EPISODES * max(network.free_links, 1)
        elif "draws" not in parameters:  # a rule that needs no sample is quick, and heeds no budget
            for seed in range(_PROBES):
                self._design_within_budget(network.draw(seed))

    def act(self, observations: Array, state: PolicyState, starts: Array | None) -> tuple[Array, None]:
        now = self.view.read(observations)
        if self.view.network.random_instance:
            designs = np.array(
                [self._design_for(mean, sd) for mean, sd in zip(now.mean, now.sd, strict=True)]
            )
        else:
            designs = self._design
        lacking = (designs & ~now.links).reshape(len(observations), -1)
        return np.where(lacking.any(axis=1), lacking.argmax(axis=1), self.view.stop), None

    def tunables(self) -> Mapping[str, Tunable]:
        return {
            name: Tunable(self.parameters[name], step, high=1.0)
            for name, step in _FIRST_TUNING_STEPS.items()
            if name in self.parameters
        }

    def _design_for(self, mean: Array, sd: Array) -> Array:
        key = mean.tobytes() + sd.tobytes()
        if key not in self._by_network:
            if len(self._by_network) == _MAX_REMEMBERED:
                del self._by_network[next(iter(self._by_network))]
            self._by_network[key] = self._design_within_budget(self.view.network.with_figures(mean, sd))
        return self._by_network[key]

    def _design_within_budget(self, network: Network) -> Array:
        design = self._method(network)
        if design.sum() > network.budget:
            where = " for one of the generator's networks" if self.view.network.random_instance else ""
            raise NotApplicableError(
                f"it needs {design.sum()} links{where}, and the budget is {network.budget}"
            )
        return design


def dedicated(scenario: DesignScenario) -> Policy:
    return BuildDesign(scenario, chains.dedicated)


def long_chain(scenario: DesignScenario, order: Order = "index") -> Policy:
    return BuildDesign(scenario, chains.long_chain, order=order)


def constraint_sampling(
    scenario: DesignScenario, designs: Draws = sampling.DESIGNS, draws: Draws = sampling.DRAWS, seed: int = 0
) -> Policy:
    return BuildDesign(scenario, sampling.constraint_sampling, designs=designs, draws=draws, seed=seed)


def vhc(
    scenario: DesignScenario,
    theta1: Share = hub_and_chain.THETA1,
    theta2: Share = hub_and_chain.THETA2,
    theta3: Amount = hub_and_chain.THETA3,
) -> Policy:
    return BuildDesign(scenario, hub_and_chain.vhc, theta1=theta1, theta2=theta2, theta3=theta3)


def vhc_budget(scenario: DesignScenario, draws: Draws = hub_and_chain.DRAWS, seed: int = 0) -> Policy:
    return BuildDesign(scenario, hub_and_chain.vhc_budget, draws=draws, seed=seed)


def greedy(scenario: DesignScenario, draws: Draws = greedy_method.DRAWS, seed: int = 0) -> Policy:
    return BuildDesign(scenario, greedy_method.greedy, draws=draws, seed=seed)


def search(
    scenario: DesignScenario, draws: Draws = local_search.DRAWS, rounds: Rounds | None = None, seed: int = 0
) -> Policy:
    return BuildDesign(scenario, local_search.search, is_slow=True, draws=draws, rounds=rounds, seed=seed)


def optimal(scenario: DesignScenario, draws: Draws = local_search.DRAWS, seed: int = 0) -> Policy:
    return BuildDesign(scenario, branch_and_bound.optimal, is_slow=True, draws=draws, seed=seed)
