"""The interquartile mean, its stratified bootstrap and performance profiles (Agarwal and others, 2021).

A task's runs are resampled among themselves, as in their library rliable. Each replicate also draws the
evaluation's own noise, so that a policy, which has one run, gets an interval too.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from flexenv import Estimate
from flexenv.core.types import Array

REPLICATES = 10_000
_PROFILE_REPLICATES = 2_000
_ENDS = (2.5, 97.5)
_NORMAL_QUANTILE = 1.959964


class TaskScores(NamedTuple):
    """One task's score in each run, with the half-width of each one's 95% interval over lanes."""

    scores: Array
    margins: Array


def paired_score(costs: Array, best_costs: Array) -> tuple[float, float]:
    """Return the ratio of two mean costs over the same lanes, and the half-width of its 95% interval."""
    score = float(best_costs.mean() / costs.mean())
    residuals = Estimate.of((best_costs - score * costs) / costs.mean())  # the delta method
    return score, residuals.high - residuals.mean


def task_estimate(task: TaskScores) -> Estimate:
    """Return the mean over runs. Its interval joins Student's over the runs with that over lanes."""
    mean = float(task.scores.mean())
    count = len(task.scores)
    over_runs = 0.0
    if count > 1:
        over_runs = special.stdtrit(count - 1, 0.975) * task.scores.std(ddof=1) / math.sqrt(count)
    margin = math.hypot(over_runs, task.margins.mean())  # the runs share their lanes
    return Estimate(mean, max(mean - margin, 0.0), mean + margin)


def interquartile_mean(tasks: Sequence[TaskScores]) -> Estimate:
    """Return the mean of the middle half of all runs' scores, with a 95% percentile interval."""
    mean = float(_trimmed_mean(_pooled([task.scores for task in tasks])))
    low, high = np.percentile(_trimmed_mean(_replicates(tasks, REPLICATES)), _ENDS)
    return Estimate(mean, min(float(low), mean), max(float(high), mean))


def profile(tasks: Sequence[TaskScores], thresholds: Array) -> tuple[Array, Array, Array]:
    """Return the fraction of runs that score above each threshold, and the ends of a pointwise 95% band."""
    scores = _pooled([task.scores for task in tasks])
    replicates = _replicates(tasks, _PROFILE_REPLICATES)
    ends = np.array([np.percentile((replicates > each).mean(axis=1), _ENDS) for each in thresholds])
    return (scores > thresholds[:, None]).mean(axis=1), ends[:, 0], ends[:, 1]


def _replicates(tasks: Sequence[TaskScores], count: int) -> Array:
    """Return a row of pooled scores for each bootstrap replicate."""
    generator = np.random.default_rng(0)
    by_task = []
    for scores, margins in tasks:
        picks = generator.integers(len(scores), size=(count, len(scores)))
        luck = generator.standard_normal((count, 1)) / _NORMAL_QUANTILE  # of the lanes, which runs share
        by_task.append(np.maximum(scores[picks] + luck * margins[picks], 0.0))
    return _pooled(by_task)


def _pooled(by_task: Sequence[Array]) -> Array:
    """Put the runs side by side. Those of a task that has fewer are repeated, so that tasks weigh alike."""
    common = math.lcm(*(scores.shape[-1] for scores in by_task))
    return np.concatenate([scores.repeat(common // scores.shape[-1], axis=-1) for scores in by_task], axis=-1)


def _trimmed_mean(scores: Array) -> Array:
    count = scores.shape[-1]
    return np.asarray(np.sort(scores, axis=-1)[..., count // 4 : count - count // 4].mean(axis=-1))
