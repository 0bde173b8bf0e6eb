"""Spend a budget on a learner: evaluate on the way, keep the best weights, and save as it goes."""

import math
import time
from pathlib import Path

import numpy as np

from flexenv.core.types import Array, Progress
from flexenv.jobs.budget import BudgetExceededError, current_counter
from flexenv_agents.agent import Agent
from flexenv_agents.learners.interface import Learner, LearningTask, set_tensors, tensors_of
from flexenv_agents.storage import checkpoints
from flexenv_agents.storage import folder as storage
from flexenv_agents.storage.metadata import AgentSettings, Point
from flexenv_agents.training import curve
from flexenv_agents.training.imitation import imitate

_SAVE_EVERY = 30.0  # seconds; saving has no effect on what is learnt


class Loop:
    """One run, fresh or resumed.

    Args:
        settings: With the budget, and what has been spent of it.
        folder: Where to save, if anywhere.
        best_weights: Those of the curve's best point so far, if there is one.
    """

    def __init__(
        self,
        task: LearningTask,
        learner: Learner,
        settings: AgentSettings,
        folder: Path | None,
        best_weights: dict[str, Array] | None = None,
    ) -> None:
        self._task = task
        self._learner = learner
        self._settings = settings
        self._folder = folder
        self._best_weights = best_weights
        self._steps = settings.steps
        self._start = time.monotonic() - settings.seconds
        self._cpu_start = time.process_time() - settings.cpu_seconds
        self._last_saved = time.monotonic()
        self._counter = current_counter()  # of a task that is being scored
        self._has_room = True

    def run(self, report: Progress) -> Agent:
        """Return the best agent. Ctrl-C saves, then raises."""
        if self._steps == 0 and self._task.learn == "imitate":
            report("imitating the base", 0.0)
            self._steps = imitate(self._task, self._learner.network, self._settings.seed)
        try:
            if not self._settings.curve:
                self._evaluate()
            while self._has_room and (self._progress() < 1 or self._steps == 0):
                self._train_round(report)
        except KeyboardInterrupt:
            self._save()  # first, since a second Ctrl-C may cut the evaluation short
            self._evaluate()
            raise
        self._evaluate()
        if self._best_weights is not None:
            set_tensors(self._learner.network.module, self._best_weights)
        return Agent(self._settings, self._task, self._learner.network)

    def _train_round(self, report: Progress) -> None:
        """Advance the learner, then evaluate or save if that is due."""
        before = min(self._progress(), 1)
        report(f"training {self._settings.algo}", before)
        self._steps += self._advance(before)
        after = self._progress()
        evaluations = self._settings.budget.evaluations
        if after < 1 and int(after * evaluations) > int(before * evaluations):
            self._evaluate()
        elif time.monotonic() > self._last_saved + _SAVE_EVERY:
            self._save()

    def _advance(self, progress: float) -> int:
        """Play a round and return its steps. Under a task's budget, end the run when no more rounds fit."""
        if self._counter is None:
            return self._learner.advance(progress)
        module = self._learner.network.module
        untrained = tensors_of(module) if self._steps == 0 else None
        used_before = self._counter.used
        try:
            steps = self._learner.advance(progress)
            # No simulator has counted the steps of the torch dynamics.
            self._counter.spend(max(steps - (self._counter.used - used_before), 0))
        except BudgetExceededError:
            if untrained is not None:
                set_tensors(module, untrained)
            self._has_room = False
            return 0
        self._has_room = steps <= self._counter.left
        return steps

    def _progress(self) -> float:
        """The fraction of the budget that is spent."""
        budget = self._settings.budget
        if budget.steps is not None:
            return self._steps / budget.steps
        return (time.monotonic() - self._start) / (60 * (budget.minutes or 0))

    def _update_settings(self, **changes: object) -> None:
        spent = {
            "steps": self._steps,
            "seconds": round(time.monotonic() - self._start, 1),
            "cpu_seconds": round(time.process_time() - self._cpu_start, 1),
        }
        self._settings = self._settings.model_copy(update=spent | changes)

    def _evaluate(self) -> None:
        """Add a point to the curve, unless evaluations are off or nothing was learnt since the last. Save."""
        points = self._settings.curve
        is_new = not points or points[-1].steps != self._steps
        if self._settings.budget.evaluations and is_new:
            self._add_point()
        self._save()

    def _add_point(self) -> None:
        settings = self._settings
        agent = Agent(settings, self._task, self._learner.network)
        estimate = curve.score(self._task.scenario, agent, settings.seed)
        point = Point(steps=self._steps, seconds=round(time.monotonic() - self._start, 1), **estimate)
        kept = settings.kept
        if kept is None or self._loss(point) <= self._loss(settings.curve[kept]):
            self._best_weights = tensors_of(self._learner.network.module)
            kept = len(settings.curve)
        self._update_settings(curve=(*settings.curve, point), kept=kept)
        if self._folder is not None:
            curve.log_point(self._folder, self._settings, self._task.problem.objective)

    def _loss(self, point: Point) -> float:
        if point.mean is None:
            return math.inf
        return point.mean if self._task.problem.objective == "cost" else -point.mean

    def _save(self) -> None:
        self._update_settings()
        checkpoint = checkpoints.capture(self._learner)
        if not all(np.isfinite(array).all() for array in checkpoint.values()):
            raise ArithmeticError("training diverged; lower the learning_rate")
        if self._folder is not None and self._steps:  # an untrained agent replaces none
            weights = self._best_weights or tensors_of(self._learner.network.module)
            self._settings = storage.save(self._folder, self._settings, weights, checkpoint)
            curve.write_curve(self._folder, self._settings, self._task.problem.objective)
        self._last_saved = time.monotonic()
