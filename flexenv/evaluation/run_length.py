"""How long a run must be for its figures to be trusted, and what to say of one that is shorter."""

import dataclasses
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flexenv.core.problem import RELAXATIONS_MEASURED, Schedule
from flexenv.core.types import Array, PolicyLike
from flexenv.evaluation.lanes import Run, Trial
from flexenv.evaluation.rollout import ENOUGH_LANES, Outcome, plan_run

_RELAXATIONS_IN_WARMUP = 8  # at most, in a policy's `settling_steps`
_HEAD_STARTS = (1, 4, 16)  # as multiples of a lane's whole run
_CHEAP_STEPS = 2**17  # in a lane, and
_CHEAP_LANE_STEPS = 2**24  # over all lanes: a head start within both is tried whatever the run's size
_PROBE_LANES = 8
_PROBE_STEPS = 2**15
_MAX_SKEW = 0.35  # of the mean over lanes; beyond it a 95% interval covers less than 93% of the time
_SAFE_SKEW = 0.15
_FEWEST_LANES_FOR_SKEW = 16
_SMALL_ERROR = 0.05  # a standard error, as a fraction of the mean, below which skew does little harm


class Doubt(NamedTuple):
    """A reason to doubt a figure, with the measured steps that would remove it, if any would."""

    reason: str
    steps_needed: int | None = None

    def __str__(self) -> str:
        if self.steps_needed is None:
            return self.reason
        return f"{self.reason}; about {self.steps_needed:,} steps would do"


def settling_steps(schedule: Schedule, policies: Iterable[PolicyLike]) -> int:
    """Return the warm-up that the scenario and the slowest of some policies call for, before any limit."""
    declared = [getattr(policy, "settling_steps", None) or 0 for policy in policies]
    return max(schedule.warmup, schedule.settling, *declared)


def plan_evaluation(schedule: Schedule, settling: int, steps: int) -> Run:
    """Return a run with the warm-up that is called for, unless that would be most of a long run's work."""
    limit = max(schedule.max_warmup, schedule.warmup, steps // ENOUGH_LANES)
    return plan_run(dataclasses.replace(schedule, warmup=min(settling, limit)), steps)


def head_starts(run: Run, in_batches: bool) -> list[int]:
    """Return the ever longer head starts to try, for a policy that has not settled."""
    whole = run.cycle * math.ceil((run.warmup + run.length) / run.cycle)
    lengths = [multiple * whole for multiple in _HEAD_STARTS]
    while in_batches and 4 * lengths[-1] <= min(_CHEAP_STEPS, _CHEAP_LANE_STEPS // run.lanes):
        lengths.append(4 * lengths[-1])
    return lengths


def probe(trial: Trial) -> Trial:
    """Return a far longer trial of a few lanes, to see whether a level's steady growth ever ends."""
    run = trial.run
    head_start = run.cycle * math.ceil(max(4 * (run.warmup + run.length), _PROBE_STEPS) / run.cycle)
    few = dataclasses.replace(run, lanes=min(run.lanes, _PROBE_LANES))
    return dataclasses.replace(trial, run=few, head_start=head_start)


def short_run(schedule: Schedule, settling: int, run: Run) -> Doubt | None:
    """Return the doubt, if any, that the scenario's loads cast on a run of this size."""
    relaxation = schedule.relaxation and max(schedule.relaxation, settling / _RELAXATIONS_IN_WARMUP)
    measured = RELAXATIONS_MEASURED * relaxation
    if run.warmup < settling:
        reason = (
            f"the run is too short: it takes about {_rounded_up(settling):,} steps to forget the opening "
            f"state, and the warm-up was {run.warmup:,}, so long-run figures may be biased"
        )
        return Doubt(reason, _rounded_up(max(measured, ENOUGH_LANES * (settling + 1))))
    if run.steps < measured:
        reason = "the run is too short for queues this slow, so intervals may cover less than 95% of the time"
        return Doubt(reason, _rounded_up(measured))
    return None


def unsettled(schedule: Schedule, settling: int, run: Run, outcome: Outcome, head_start: int) -> Doubt | None:
    """Return the doubt about a policy whose longest head start was not enough."""
    changing = outcome.drift if outcome.growth is None else outcome.growth.level
    if changing is None:
        return None
    steps = 2 * run.steps
    while head_starts(plan_evaluation(schedule, settling, steps), outcome.in_batches)[-1] < 8 * head_start:
        steps *= 2
    reason = (
        f"the run is too short: its {changing} was still changing after a warm-up of "
        f"{run.warmup + head_start:,} steps, so its figures depend on the opening state, if it settles at all"
    )
    return Doubt(reason, _rounded_up(steps))


def skewed(values: Array, run: Run, objective: str) -> Doubt | None:
    """Return the doubt about a mean that hangs on a few extreme lanes."""
    deviations = values - values.mean()
    sd = float(deviations.std())
    if len(values) < _FEWEST_LANES_FOR_SKEW or sd / math.sqrt(len(values)) <= _SMALL_ERROR * abs(
        values.mean()
    ):
        return None
    skew = abs(float(np.mean((deviations / sd) ** 3))) / math.sqrt(len(values))
    if skew <= _MAX_SKEW:
        return None
    reason = f"the run is too short: a few lanes dominate its {objective}, so the interval may be too narrow"
    return Doubt(reason, _rounded_up(run.steps * (skew / _SAFE_SKEW) ** 2))


def _rounded_up(steps: float) -> int:
    """Round up to two digits."""
    unit = 10 ** max(math.floor(math.log10(steps)) - 1, 0)
    return int(unit * math.ceil(steps / unit))
