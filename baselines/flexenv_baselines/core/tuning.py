"""Tune any policy's parameters by simulation, on random numbers that no evaluation uses."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import numpy as np

from flexenv.core.errors import InputError, NotApplicableError
from flexenv.core.problem import PROBLEMS
from flexenv.core.scenario import Scenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array, JsonDict, PolicyLike
from flexenv.evaluation.rollout import plan_run, roll_out
from flexenv_baselines.core.compass_search import CompassSearch
from flexenv_baselines.core.evolution_strategy import evolve
from flexenv_baselines.core.lane_search import PairedLanes, VariesByLane, descend
from flexenv_baselines.core.policy import Tunable
from flexenv_baselines.core.search_space import SearchSpace

_STEPS_DIVISOR = 16  # a candidate is evaluated on an evaluation's default steps over this
_MAX_CANDIDATES = 800  # of the compass search
_CANDIDATES_PER_DIRECTION = 40
_FINALISTS = 12
_EVOLUTION_STEPS_DIVISOR = 512
_MAX_EVOLUTION_CANDIDATES = 2400
_MAX_COMPASS_ENTRIES = 8  # of a policy that can also be tuned in lanes
_MAX_CYCLE_WARMUPS = 8  # every lane plays a whole season or history, which must not be longer than this
_GENERATIONS_PER_ENTRY = 3  # of the search in lanes
_MIN_GENERATIONS = 80
_MAX_GENERATIONS = 200


class NothingToTuneError(InputError):
    """The policy has no tunables, or all of them were given."""


def tune(
    scenario: Scenario,
    build: Callable[..., PolicyLike],
    given: JsonDict,
    seed: int,
    progress: Callable[[float], None] | None = None,
) -> PolicyLike:
    """Return the best policy found.

    Args:
        scenario: To simulate.
        build: Makes a policy from the scenario and parameters. Its `tunables` say what may change.
        given: Parameters that stay as they are.
        seed: Of the simulation.
        progress: Is told the fraction of the work that is done.
    """
    first = build(scenario, **given)
    return build(
        scenario, **given, **best_parameters(scenario, build, given, first.tunables(), seed, progress)
    )


def best_parameters(
    scenario: Scenario,
    build: Callable[..., PolicyLike],
    given: JsonDict,
    tunables: Mapping[str, Tunable],
    seed: int,
    progress: Callable[[float], None] | None = None,
    forgiving: bool = False,
) -> JsonDict:
    """Return the best values found for the `tunables` that are not `given`.

    The other arguments are as in `tune`. With `forgiving`, a candidate that raises counts as infinitely bad,
    though an error at the starting point is passed on.
    """
    free = {name: tunable for name, tunable in tunables.items() if name not in given}
    if not free:
        raise NothingToTuneError("has no parameters left to tune")
    space = SearchSpace(free)
    tuner = _Tuner(
        scenario, lambda parameters: build(scenario, **given, **parameters), space, seed, forgiving
    )
    return tuner.search(build(scenario, **given), progress)


def tuning_loss(
    scenario: Scenario, policy: PolicyLike, steps: int, seed: int, warmup: int | None = None
) -> float:
    """Return a policy's cost, or minus its profit, or infinity if it diverges."""
    problem = PROBLEMS[scenario.problem]
    schedule = problem.schedule(scenario)
    schedule = dataclasses.replace(schedule, warmup=warmup or schedule.warmup)
    metrics, diverging = roll_out(scenario, policy, plan_run(schedule, steps), seed)
    if diverging:
        return math.inf
    value = float(metrics[problem.objective].mean())
    return value if problem.objective == "cost" else -value


class _Tuner:
    """One search. A policy's `tuning_` attributes, which `Policy` explains, set its effort."""

    def __init__(
        self,
        scenario: Scenario,
        build: Callable[[JsonDict], PolicyLike],
        space: SearchSpace,
        seed: int,
        forgiving: bool,
    ) -> None:
        self._forgiving = forgiving
        self._scenario = scenario
        self._build = build
        self._space = space
        self._seed = derive_seed(seed, "tune")
        schedule = PROBLEMS[scenario.problem].schedule(scenario)
        self._default_steps = schedule.steps
        self._cycle = schedule.cycle
        self._warmup: int | None = None

    def search(self, first: PolicyLike, progress: Callable[[float], None] | None) -> JsonDict:
        self._warmup = getattr(first, "tuning_warmup", None)
        steps = getattr(first, "tuning_steps", None)
        candidates = getattr(first, "tuning_candidates", None)
        is_evolution = getattr(first, "tuning_search", None) == "evolution"
        if isinstance(first, VariesByLane) and self._suits_lanes() and not (steps or candidates):
            best = self._by_lanes(first, is_evolution, progress)
        elif is_evolution:
            best = self._by_evolution(steps, candidates, progress)
        else:
            best = self._by_compass(steps, candidates, progress)
        return self._space.parameters(best)

    def _by_compass(
        self, steps: int | None, candidates: int | None, progress: Callable[[float], None] | None
    ) -> Array:
        space = self._space
        each = steps or max(self._default_steps // _STEPS_DIVISOR, 1)
        directions = space.directions(_MAX_CANDIDATES)
        budget = candidates or min(_CANDIDATES_PER_DIRECTION * (1 + len(directions)), _MAX_CANDIDATES)
        search = CompassSearch(lambda point: self._loss(point, each, self._seed), space, budget, progress)
        best = search.run(space.start, directions)
        if not space.whole.all():
            return best
        # Neighbouring whole numbers can be closer than the noise, and there is nothing between them.
        final = CompassSearch(
            lambda point: self._loss(point, _STEPS_DIVISOR * each, self._seed), space, _FINALISTS
        )
        return final.run(best, [np.sign(direction) for direction in directions])

    def _by_evolution(
        self, steps: int | None, candidates: int | None, progress: Callable[[float], None] | None
    ) -> Array:
        space = self._space
        each = steps or max(self._default_steps // _EVOLUTION_STEPS_DIVISOR, 1)
        budget = candidates or min(_CANDIDATES_PER_DIRECTION * (1 + space.entries), _MAX_EVOLUTION_CANDIDATES)

        def loss(point: Array, sample: int) -> float:
            return self._loss(point, each, derive_seed(self._seed, f"sample {sample}"))

        generator = np.random.default_rng(derive_seed(self._seed, "perturbations"))
        return self._unless_worse_than_start(evolve(loss, space, budget, generator, progress))

    def _suits_lanes(self) -> bool:
        """Slopes need continuous entries and short runs. A compass serves a few entries as well."""
        space = self._space
        has_short_runs = self._cycle <= _MAX_CYCLE_WARMUPS * (self._warmup or 0)
        return bool(has_short_runs and not space.whole.any() and space.entries > _MAX_COMPASS_ENTRIES)

    def _by_lanes(self, policy: VariesByLane, brief: bool, progress: Callable[[float], None] | None) -> Array:
        """`brief` takes the fewest generations, which do better than the evolution strategy already."""
        wanted = 0 if brief else _GENERATIONS_PER_ENTRY * self._space.entries
        generations = min(max(wanted, _MIN_GENERATIONS), _MAX_GENERATIONS)
        lanes = PairedLanes(self._scenario, policy, self._space, self._warmup or 0, self._seed)
        return self._unless_worse_than_start(descend(lanes.differences, self._space, generations, progress))

    def _unless_worse_than_start(self, end: Array) -> Array:
        """A search that follows slopes never compares its end with its start."""
        steps = max(self._default_steps // _STEPS_DIVISOR, 1)
        return min((end, self._space.start), key=lambda point: self._loss(point, steps, self._seed))

    def _loss(self, point: Array, steps: int, seed: int) -> float:
        try:
            policy = self._build(self._space.parameters(point))
            return tuning_loss(self._scenario, policy, steps, seed, self._warmup)
        except NotApplicableError:  # such as a design that these parameters take over its budget
            return math.inf
        except Exception:
            if self._forgiving and not np.array_equal(point, self._space.start):
                return math.inf
            raise
