"""Turn a *designer*, a function from a network to a design, into a policy that builds it link by link."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flexenv import NotApplicableError
from flexenv.core.jit import Array
from flexenv.design.network import Network
from flexenv.design.scenario import DesignScenario
from flexenv_baselines.core.policy import Knob, Policy
from flexenv_baselines.design.exact.branch_and_bound import optimal
from flexenv_baselines.design.planning.local_search import search

Designer = Callable[..., Array]
_REMEMBERED = 4096  # designs of a generator's episodes: more than an evaluation has lanes
_PROBES = 100  # networks of a generator on which a rule must fit the budget
_SLOW_EPISODES = 12  # of a generator, for a method that takes seconds on each
_KNOBS = {"theta1": 0.01, "theta2": 0.05, "theta3": 0.1}  # first steps


class DesignPolicy(Policy):
    """Adds the links that its design still lacks, then stops.

    It designs on a sample of its own, never the episode's. With a generator it designs again for each
    network, from the figures in the observation.
    """

    def __init__(self, scenario: DesignScenario, designer: Designer, settings: Mapping[str, Any]) -> None:
        super().__init__(scenario)
        self._designer = functools.partial(designer, **settings)
        self._designs: dict[bytes, Array] = {}
        self.parameters = {name: value for name, value in settings.items() if name != "seed"}
        net = self.view.network
        if not net.fresh:
            self._design = self._fitting(net)
        elif "draws" not in settings:  # a rule that needs no sample is quick, and heeds no budget
            for seed in range(_PROBES):
                self._fitting(net.draw(seed))
        elif designer in (search, optimal):
            self.default_steps = _SLOW_EPISODES * max(net.room, 1)

    def act(self, observations: Array, state: Any, starts: Array | None) -> tuple[Array, Any]:
        seen = self.view.read(observations)
        if self.view.network.fresh:
            designs = np.array(
                [self._design_for(*figures) for figures in zip(seen.mean, seen.sd, strict=True)]
            )
        else:
            designs = self._design
        lacking = (designs & ~seen.links).reshape(len(observations), -1)
        return np.where(lacking.any(axis=1), lacking.argmax(axis=1), self.view.stop), None

    def knobs(self) -> Mapping[str, Knob]:
        given = self.parameters
        return {name: Knob(given[name], step, high=1.0) for name, step in _KNOBS.items() if name in given}

    def _design_for(self, mean: Array, sd: Array) -> Array:
        key = mean.tobytes() + sd.tobytes()
        if key not in self._designs:
            if len(self._designs) == _REMEMBERED:
                del self._designs[next(iter(self._designs))]
            self._designs[key] = self._fitting(self.view.network.with_figures(mean, sd))
        return self._designs[key]

    def _fitting(self, net: Network) -> Array:
        design = self._designer(net)
        if design.sum() > net.budget:
            where = " for one of the generator's networks" if self.view.network.fresh else ""
            raise NotApplicableError(f"it needs {design.sum()} links{where}, and the budget is {net.budget}")
        return design


def with_settings(designer: Designer, function: Callable[..., Any], seeded: bool = False) -> Any:
    """Return `function(scenario, designer, settings)` as a function of a scenario and those settings.

    The registry reads them from the signature, which is the designer's. `seeded` makes sure of a `seed`.
    """
    signature = inspect.signature(designer)
    if seeded and "seed" not in signature.parameters:
        seed = inspect.Parameter("seed", inspect.Parameter.KEYWORD_ONLY, default=0, annotation=int)
        signature = signature.replace(parameters=[*signature.parameters.values(), seed])
    defaults = {name: parameter.default for name, parameter in list(signature.parameters.items())[1:]}

    def call(scenario: DesignScenario, **settings: Any) -> Any:
        return function(scenario, designer, defaults | settings)

    call.__signature__ = signature  # type: ignore[attr-defined]
    return call
