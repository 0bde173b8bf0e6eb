"""One task is one policy on one case. Its result is stored under a key of its inputs, so runs resume."""

import hashlib
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import flexenv
import flexenv_agents
import flexenv_baselines
from benchmarks.leaderboard.cases import SEEDS, Case, Learner
from flexenv.io.files import write_atomically
from flexenv_agents.learners.interface import LearningTask
from flexenv_agents.learners.registry import default_hyperparameters

REFERENCE = "reference"


@dataclass(frozen=True)
class Task:
    work: Path
    case: Case
    policy: str | Learner
    seed: int = 0

    @property
    def label(self) -> str:
        return self.policy if isinstance(self.policy, str) else f"{self.policy.label}, seed {self.seed}"

    @property
    def folder(self) -> Path:
        """Where a learner trains. Its key has the recipe and the defaults, but not the code."""
        scenario, recipe = self.case.load(), self.policy
        inputs: list[Any] = [
            scenario.to_dict(),
            self.seed,
            self.case.reference if recipe == REFERENCE else None,
        ]
        if isinstance(recipe, Learner):
            task = LearningTask(scenario, None, recipe.base and (recipe.learn or "residual"))
            inputs += [recipe.model_dump(exclude={"within"}), default_hyperparameters(recipe.algo, task)]
        else:
            inputs.append(recipe)
        return self.work / self.case.name / hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:12]

    @property
    def path(self) -> Path:
        return self.folder.with_suffix(f".{0 if self.policy == REFERENCE else self.case.steps}.json")

    def result(self) -> dict[str, Any]:
        return dict(json.loads(self.path.read_text()))

    def run(self) -> str:
        """Do the work, store its result, and return a line about it."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        result = self._solve() if self.policy == REFERENCE else self._score()
        write_atomically(self.path, json.dumps(result).encode())
        return f"{self.case.name}: {self.label}: {result['value']}"

    def _solve(self) -> dict[str, Any]:
        if self.case.reference is not None:
            return {
                "kind": "optimal",
                "value": flexenv_baselines.solve(self.case.load(), self.case.reference).value,
            }
        found = flexenv_baselines.reference(self.case.load())
        return {"kind": None, "value": None} if found is None else found._asdict()

    def _score(self) -> dict[str, Any]:
        scenario, start = self.case.load(), time.process_time()
        policy: Any
        if isinstance(self.policy, Learner):
            recipe = self.policy.model_dump(exclude={"within"})
            policy = flexenv_agents.train(scenario, out=self.folder, seed=self.seed, resume=True, **recipe)
            seconds = policy.settings.cpu_seconds
        else:
            policy = flexenv_baselines.make_policy(self.policy, scenario)
            seconds = time.process_time() - start
        found = flexenv.evaluate(scenario, policy, steps=self.case.steps)
        lanes = [] if found["policy"].diverged else found["policy"].values(found.objective).tolist()
        return {
            "value": sum(lanes) / len(lanes) if lanes else None,
            "lanes": lanes,
            "run": [found.run.lanes, found.run.warmup, found.run.length],
            "cpu_seconds": seconds,
            "parameters": getattr(policy, "parameters", {}),
        }


def tasks_of(case: Case, work: Path) -> list[Task]:
    rules = [Task(work, case, policy) for policy in (REFERENCE, case.paper, *case.heuristics)]
    return rules + [Task(work, case, learner, seed) for seed in SEEDS for learner in case.learners]
