"""Spend a budget on a learner: evaluate on the way, keep the best weights, and save as it goes."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from flexenv.core.jit import Array
from flexenv_agents.agent import Agent
from flexenv_agents.learners.interface import Learner, LearningTask, set_tensors, tensors_of
from flexenv_agents.storage import checkpoints
from flexenv_agents.storage import folder as storage
from flexenv_agents.storage.metadata import AgentSettings, Point
from flexenv_agents.training import curve
from flexenv_agents.training.imitation import imitate

_SAVE_EVERY = 30.0  # seconds; saving has no effect on what is learnt


class Loop:
    """One run, fresh or resumed. `kept` holds the weights of the best point so far, if there is one."""

    def __init__(
        self,
        task: LearningTask,
        learner: Learner,
        settings: AgentSettings,
        folder: Path | None,
        kept: dict[str, Array] | None = None,
    ) -> None:
        self._task, self._learner, self._settings, self._folder = task, learner, settings, folder
        self._kept, self._steps = kept, settings.steps
        self._start = time.monotonic() - settings.seconds
        self._cpu_start = time.process_time() - settings.cpu_seconds
        self._saved = time.monotonic()

    def run(self, progress: Callable[[str, float], None]) -> Agent:
        """Return the best agent. Ctrl-C saves, then raises."""
        settings, evaluations = self._settings, self._settings.budget.evaluations
        if self._steps == 0 and self._task.learn == "imitate":
            progress("imitating the base", 0.0)
            self._steps = imitate(self._task, self._learner.network, settings.seed)
        try:
            if not settings.curve:
                self._evaluate()
            while (share := self._share()) < 1 or self._steps == 0:
                progress(f"training {settings.algo}", min(share, 1))
                self._steps += self._learner.advance(min(share, 1))
                if int(self._share() * evaluations) > int(share * evaluations) and self._share() < 1:
                    self._evaluate()
                elif time.monotonic() > self._saved + _SAVE_EVERY:
                    self._save()
        except KeyboardInterrupt:
            self._save()  # first, since a second Ctrl-C may cut the evaluation short
            self._evaluate()
            raise
        self._evaluate()
        if self._kept is not None:
            set_tensors(self._learner.network.module, self._kept)
        return Agent(self._settings, self._task, self._learner.network)

    def _share(self) -> float:
        budget = self._settings.budget
        if budget.steps is not None:
            return self._steps / budget.steps
        return (time.monotonic() - self._start) / (60 * (budget.minutes or 0))

    def _update(self, **changes: Any) -> None:
        times = {
            "seconds": time.monotonic() - self._start,
            "cpu_seconds": time.process_time() - self._cpu_start,
        }
        spent = {"steps": self._steps, **{key: round(value, 1) for key, value in times.items()}}
        self._settings = self._settings.model_copy(update=spent | changes)

    def _evaluate(self) -> None:
        """Add a point to the curve, unless evaluations are off or nothing was learnt since the last. Save."""
        settings, task, points = self._settings, self._task, self._settings.curve
        if settings.budget.evaluations and not (points and points[-1].steps == self._steps):
            found = curve.score(task.scenario, Agent(settings, task, self._learner.network), settings.seed)
            point = Point(steps=self._steps, seconds=round(time.monotonic() - self._start, 1), **found)
            if settings.kept is None or self._loss(point) <= self._loss(points[settings.kept]):
                self._kept = tensors_of(self._learner.network.module)
                self._update(curve=(*points, point), kept=len(points))
            else:
                self._update(curve=(*points, point))
            if self._folder is not None:
                curve.log_point(self._folder, self._settings, task.problem.objective)
        self._save()

    def _loss(self, point: Point) -> float:
        if point.mean is None:
            return math.inf
        return point.mean if self._task.problem.objective == "cost" else -point.mean

    def _save(self) -> None:
        self._update()
        state = checkpoints.capture(self._learner)
        if not all(np.isfinite(array).all() for array in state.values()):
            raise ArithmeticError("training diverged; lower the learning_rate")
        if self._folder is not None and self._steps:  # an untrained agent replaces none
            weights = self._kept or tensors_of(self._learner.network.module)
            self._settings = storage.save(self._folder, self._settings, weights, state)
            curve.write_curve(self._folder, self._settings, self._task.problem.objective)
        self._saved = time.monotonic()
