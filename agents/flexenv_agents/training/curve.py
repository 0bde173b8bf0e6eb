"""The learning curve: evaluations on seeds that neither training nor `flexenv.evaluate` uses."""

import csv
import importlib.util
import io
from pathlib import Path

from flexenv import Scenario
from flexenv.core.problem import PROBLEMS
from flexenv.core.streams import derive_seed
from flexenv.core.types import PolicyLike
from flexenv.evaluation.results import Estimate
from flexenv.evaluation.rollout import plan_run, roll_out
from flexenv.io.files import write_output
from flexenv_agents.storage.metadata import AgentSettings

CURVE_FILE = "curve.csv"
_SHORTENING = 8  # of an evaluation's default steps


def score(scenario: Scenario, policy: PolicyLike, seed: int) -> dict[str, float]:
    """Return the objective's `mean`, `low` and `high`, or nothing if the policy diverges."""
    problem = PROBLEMS[scenario.problem]
    schedule = problem.schedule(scenario)
    run = plan_run(schedule, max(schedule.steps // _SHORTENING, 1))
    lanes, diverged = roll_out(scenario, policy, run, derive_seed(seed, "select"))
    return {} if diverged else Estimate.of(lanes[problem.objective])._asdict()


def write_curve(folder: Path, settings: AgentSettings, objective: str) -> None:
    """Write the curve as a table."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["steps", "seconds", objective, "low", "high", "kept"])
    for k, point in enumerate(settings.curve):
        writer.writerow(
            [point.steps, point.seconds, point.mean, point.low, point.high, int(k == settings.kept)]
        )
    write_output(folder / CURVE_FILE, text.getvalue().encode())


def log_point(folder: Path, settings: AgentSettings, objective: str) -> None:
    """Give the latest point to TensorBoard, if that is installed."""
    if (point := settings.curve[-1]).mean is not None and importlib.util.find_spec("tensorboard"):
        from torch.utils.tensorboard import SummaryWriter

        with SummaryWriter(folder / "tensorboard") as writer:
            writer.add_scalar(objective, point.mean, point.steps)
