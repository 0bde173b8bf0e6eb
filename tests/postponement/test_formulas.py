"""The paper's formulas against closed forms, and its design problem against enumeration."""

import math

import numpy as np
import pytest

import flexenv
import flexenv_baselines
from flexenv_baselines.postponement.formulas import FinishedStock, TwoStage
from flexenv_baselines.postponement.planning.static_design import Curve, DesignProblem
from tests.postponement.cases import line


def queue_distribution(offered, servers, length=600):
    """M/M/n from its balance equations."""
    law = np.cumprod([1, *(offered / np.minimum(np.arange(1, length), servers))])
    return law / law.sum()


def test_worked_examples():
    one, two = TwoStage(1, 1.2, 0.6), TwoStage(1, 3, 1.8, (3, 2))
    assert [one.inventory(4), one.delay(4)] == pytest.approx([2.6944, 1.6944])
    assert [one.delay_tail(3).at(4), one.backlog_tail(3).at(4)] == pytest.approx(
        [0.170414, 0.249592], abs=1e-6
    )
    assert [two.inventory(4), two.delay(4)] == pytest.approx([1.987153, 2.194270], abs=1e-6)
    assert FinishedStock(2, 0.8).delay(10) == pytest.approx(0.8590, abs=1e-4)


def test_both_tails_with_one_worker_a_stage_and_unequal_loads():
    stages, first, second = TwoStage(2, 0.6, 0.4), 0.8, 0.4
    a1, a2 = 1 / 0.4 - 2, 1 / 0.2 - 2
    late = math.exp(-a2 * 1.5) + first**3 * a2 * (math.exp(-a2 * 1.5) - math.exp(-a1 * 1.5)) / (a1 - a2)
    many = second**5 + first**4 * (1 - second) * (second**5 - first**5) / (second - first)
    assert [stages.delay_tail(1.5).at(3), stages.backlog_tail(5).at(3)] == pytest.approx([late, many])


@pytest.mark.parametrize("buffer", [3, 4, 9])
def test_crews_against_the_laws_of_two_queues(buffer):
    stages, jobs = TwoStage(2, 2.6, 1.6, (4, 3)), np.arange(600)
    first, second = queue_distribution(3.2, 4), queue_distribution(2.0, 3)
    backlog = np.convolve(np.bincount((jobs - buffer).clip(0), first), second)
    assert stages.inventory(buffer) == pytest.approx(first @ (buffer - jobs).clip(0))
    assert stages.backlog(buffer) == pytest.approx(backlog @ np.arange(len(backlog)))
    assert stages.mean_delay().at(buffer) == pytest.approx(stages.backlog(buffer) / 2)
    assert stages.backlog_tail(6).at(buffer) == pytest.approx(backlog[6:].sum())


def test_the_tail_of_the_delay_with_crews_integrates_to_its_mean():
    stages, (nodes, weights) = TwoStage(2, 2.6, 1.6, (4, 3)), np.polynomial.laguerre.laggauss(40)
    tail = [stages.delay_tail(time).at(5) for time in nodes]
    assert weights * np.exp(nodes) @ tail == pytest.approx(stages.delay(5))


@pytest.mark.parametrize(("work", "workers", "crew"), [(1.3, 2, 1), (3.4, 5, 3)])
@pytest.mark.parametrize(
    "service",
    [
        {"service": "cost", "backlog_cost": 12},
        {"service": "delay", "limit": 1.4},
        {"service": "delay-tail", "limit": 0.2, "beyond": 3},
        {"service": "backlog-tail", "limit": 0.2, "beyond": 4},
    ],
    ids=lambda service: service["service"],
)
def test_no_buffer_and_point_on_a_fine_grid_beats_the_design(work, workers, crew, service):
    problem = DesignProblem(1, work, workers, Curve("log", 2), Curve("exp", 0.3, 1.5), 0.2, **service)

    def cost(buffer, point):
        stages = TwoStage(1, work, point, (crew, workers - crew))
        total = 2 * np.log1p(point) * stages.inventory(buffer) + 0.3 * np.expm1(1.5 * point) + 0.2 * buffer
        if problem.service == "cost":
            return total + 12 * stages.backlog(buffer)
        return np.where(problem.measure(stages).at(buffer) <= problem.limit + 1e-9, total, np.inf)

    best = problem.best(crew)
    points = np.linspace(work - (workers - crew), crew, 2002)[1:-1]
    on_grid = cost(np.arange(problem.least_buffer(crew), 80)[:, None], points).min()
    assert best.cost == pytest.approx(cost(best.buffer, np.array(best.stage1_work)))
    assert 0.995 * on_grid <= best.cost <= on_grid + 1e-9


def test_model_1_is_infeasible_below_its_least_delay_and_free_above_that_of_no_stock():
    with pytest.raises(flexenv.InputError, match="no design is stable and meets limit"):
        flexenv_baselines.solve(line(), "design", limit=0.249, crew=1)  # (T - 1) / (2 - T) is 0.25
    assert flexenv_baselines.solve(line(), "design", limit=0.27, crew=1).plan["buffer"] > 100
    free = flexenv_baselines.solve(line(0.5, 0.25), "design", limit=1, crew=1)  # T / (1 - T) is 1
    assert (free.value, free.plan["buffer"], free.plan["stage1_work"]) == (0, 0, 0)


def test_the_command_gives_a_cell_of_table_1(cli):
    method = "design:limit=0.0538461538462:holding_scale=1:redesign_scale=10:warehouse=100:crew=1"
    line_of_table = ["workers=2", "stage1_workers=1", "work=0.7", "stage1_work=0.3"]
    settings = [part for setting in line_of_table for part in ("--set", setting)]
    found = cli("solve", "shared-workers", *settings, "--method", method, "--json").json
    assert (found["cost"], found["plan"]["buffer"]) == (pytest.approx(8260.35, abs=0.01), 15)
