"""Combine the records of one cell: over seeds, and between policies."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from flexenv.core.problem import Outline, Problem
from flexenv.core.types import Array, JsonDict
from flexenv.evaluation.results import Estimate, Result
from flexenv_cli.sweeps.tasks import Record


def pool(records: Mapping[str, Sequence[Record]], problem: Problem) -> list[JsonDict]:
    """Return entries like the `results` of a benchmark, from each policy's record for every seed.

    With one seed the independent units are the lanes. With several they are the seeds, so that intervals
    also cover the luck of training and tuning.
    """
    objective = problem.objective
    diverged = {
        policy: next((record.note for record in own if record.status == "diverged"), None)
        for policy, own in records.items()
    }
    units = {policy: _units(own, objective) for policy, own in records.items() if not diverged[policy]}
    sign = 1 if objective == "cost" else -1
    best = min(units, key=lambda policy: sign * units[policy].mean(), default="")
    return [
        {
            "policy": policy,
            "metrics": {} if diverged[policy] else _metrics(own, problem.outline),
            "difference": None
            if diverged[policy]
            else {"to": best, **difference(units[policy], units[best])._asdict()},
            "diverged": diverged[policy],
        }
        for policy, own in records.items()
    ]


def difference(ours: Array, theirs: Array) -> Estimate:
    """Estimate the difference of two means, where units in the same position met the same demand.

    A slow policy may have run on fewer lanes. Then the first lanes are paired and the rest stand alone.
    """
    if len(ours) == len(theirs):
        return Estimate.of(ours - theirs)
    from scipy import special

    errors = np.zeros(max(len(ours), len(theirs)))
    for sign, values in ((1, ours), (-1, theirs)):
        errors[: len(values)] += sign * (values - values.mean()) / math.sqrt(len(values) * (len(values) - 1))
    mean = float(ours.mean() - theirs.mean())
    half = float(special.stdtrit(min(len(ours), len(theirs)) - 1, 0.975) * np.linalg.norm(errors))
    return Estimate(mean, mean - half, mean + half)


def _units(records: Sequence[Record], objective: str) -> Array:
    if len(records) == 1:
        return np.array(records[0].lanes)
    return np.array([record.metrics[objective].mean for record in records])


def _metrics(records: Sequence[Record], outline: Outline) -> dict[str, dict[str, float]]:
    if len(records) == 1:
        return {name: interval.model_dump() for name, interval in records[0].metrics.items()}
    by_seed = {
        name: np.array([record.metrics[name].mean for record in records])
        for name in records[0].metrics
        if all(name in record.metrics for record in records)
    }
    pooled = Result("", by_seed, _ranges=outline.ranges)
    return {name: estimate._asdict() for name, estimate in pooled.metrics.items()}
