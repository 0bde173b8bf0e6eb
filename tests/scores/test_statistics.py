"""The aggregate statistics, against values that rliable gave and against simulated truths."""

import json
from pathlib import Path

import numpy as np
import pytest

from flexenv_cli.scores import statistics
from flexenv_cli.scores.statistics import TaskScores

CASES = json.loads(Path(__file__).with_name("rliable.json").read_text(encoding="utf-8"))["cases"]


def exact(*tasks):
    return [TaskScores(np.array(scores, float), np.zeros(len(scores))) for scores in tasks]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{len(case['scores'])} seeds")
def test_the_iqm_and_the_profile_are_rliables(case):
    tasks = exact(*np.transpose(case["scores"]))
    mean, low, high = case["iqm"]
    found = statistics.interquartile_mean(tasks)
    assert found.mean == pytest.approx(mean, abs=1e-12)
    assert (found.low, found.high) == pytest.approx((low, high), abs=0.04 * (high - low))
    fractions, *ends = statistics.profile(tasks, np.array(case["thresholds"]))
    np.testing.assert_allclose(fractions, case["profile"][0])
    np.testing.assert_allclose(ends, case["profile"][1:], atol=1.01 / np.size(case["scores"]))  # one run


def test_a_task_with_more_seeds_weighs_no_more():
    assert statistics.interquartile_mean(exact([0.2] * 6, [0.4], [0.8] * 2, [0.9])).mean == pytest.approx(0.6)


def test_one_run_gets_the_interval_of_its_evaluation():
    task = TaskScores(np.array([0.8]), np.array([0.01]))
    assert statistics.task_estimate(task) == pytest.approx((0.8, 0.79, 0.81))
    assert statistics.interquartile_mean([task]) == pytest.approx((0.8, 0.79, 0.81), abs=5e-4)


def test_a_tasks_interval_over_seeds_is_students():
    (task,) = exact([0.7, 0.8, 0.9])
    half = 4.3027 * 0.1 / 3**0.5
    assert statistics.task_estimate(task) == pytest.approx((0.8, 0.8 - half, 0.8 + half), abs=1e-4)


def test_a_paired_scores_interval_covers_the_truth_though_shared_luck_dominates():
    generator = np.random.default_rng(0)
    hits = 0
    for _ in range(2000):
        luck = generator.normal(1, 0.1, 32)
        score, margin = statistics.paired_score(12.5 * luck + generator.normal(0, 0.1, 32), 10 * luck)
        assert margin < 0.005
        hits += abs(score - 0.8) <= margin
    assert 0.935 < hits / 2000 < 0.965
