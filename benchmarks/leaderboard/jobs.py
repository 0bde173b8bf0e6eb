"""One job is one policy on one case. Its result is stored under a key of its inputs, so runs resume."""

import contextlib
import json
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import flexenv
import flexenv_baselines
from benchmarks.leaderboard.cases import Case, Learner
from flexenv import InputError, NotApplicableError, Scenario
from flexenv.core.types import JsonDict, PolicyLike
from flexenv.jobs.store import JobStore, job_key
from flexenv_baselines.core.api import tuned_if_tunable
from flexenv_baselines.core.policy_spec import parse_spec
from flexenv_baselines.core.stored import content_hash, stored
from flexenv_baselines.core.suite import suite_of

# Other names of policies that are contenders already.
_SYNONYMS = {"capped-base-stock": "myopic:order=capped"}


@dataclass(frozen=True)
class Job:
    """A "rule" is played as it is named, and a "heuristic" is tuned first."""

    work: Path
    case: Case
    kind: Literal["reference", "rule", "heuristic", "learner"]
    policy: str = ""
    learner: Learner | None = None
    seed: int = 0

    @property
    def label(self) -> str:
        what = f"{self.learner.label}, seed {self.seed}" if self.learner else self.policy or self.kind
        return f"{self.case.name}: {what}"

    @property
    def folder(self) -> Path:
        """Where a learner trains. Its key has the scenario and the recipe, but not the code."""
        recipe = self.learner.recipe() if self.learner else self.policy
        key = job_key(content_hash(self.case.load()), self.kind, recipe, self.seed)
        return self.work / self.case.name / key

    @property
    def _key(self) -> str:
        return f"{self.folder.name}-{self.case.steps}"

    @property
    def _store(self) -> JobStore[JsonDict]:
        return JobStore(self.folder.parent, json.loads)

    def result(self) -> JsonDict | None:
        """Return what `run` stored, or None if it has not run."""
        return self._store.get(self._key)

    def run(self) -> float | None:
        """Do the work, store its result, and return its headline figure."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # results keep their warnings
            try:
                result = self._reference() if self.kind == "reference" else self._score()
            except NotApplicableError as reason:
                if self.kind != "heuristic":
                    raise
                result = {"value": None, "not_applicable": str(reason)}
        self._store.put(self._key, json.dumps(result))
        return result["value"]

    def _reference(self) -> JsonDict:
        if self.case.optimal:
            return {"kind": "optimal", "value": flexenv_baselines.solve(self.case.load(), "optimal").value}
        found = flexenv_baselines.reference(self.case.load())
        return {"kind": None, "value": None} if found is None else found._asdict()

    def _score(self) -> JsonDict:
        scenario = self.case.load()
        label, policy, cpu_seconds = self._make(scenario)
        # A slow rule plays its own few steps, beside the strongest tuned one to take out the noise.
        is_quick = getattr(policy, "default_steps", None) is None
        strongest = suite_of(scenario.problem).strongest_for(scenario)
        is_slow = self.kind == "heuristic" and not is_quick and self.policy not in strongest
        policies = {"policy": policy}
        if is_slow:
            anchor, policies["anchor"] = next(iter(flexenv_baselines.tuned_policies(scenario).items()))
        found = flexenv.evaluate(
            scenario, policies, steps=policy.default_steps if is_slow else self.case.steps
        )
        own = found["policy"]
        lanes = [] if own.diverged else own.values(found.objective).tolist()
        result = {
            "label": label,
            "value": sum(lanes) / len(lanes) if lanes else None,
            "lanes": lanes,
            "run": [found.run.lanes, found.run.warmup, found.run.length],
            "cpu_seconds": cpu_seconds,
            "is_quick": is_quick,
            "parameters": getattr(policy, "parameters", {}),
            "warnings": list(own.warnings),
        }
        if is_slow and lanes:
            result["anchor"] = {"label": anchor, "lanes": found["anchor"].values(found.objective).tolist()}
        return result

    def _agent(self, scenario: Scenario, learner: Learner) -> PolicyLike:
        """Load the agent if it is trained. A run that was cut off starts again, as its command would."""
        import flexenv_agents

        if self.folder.exists():
            with contextlib.suppress(InputError):
                agent = flexenv_agents.load(self.folder)
                if agent.settings.steps >= learner.steps:
                    return agent
        return flexenv_agents.train(
            scenario, out=self.folder, seed=self.seed, overwrite=True, **learner.recipe()
        )

    def _make(self, scenario: Scenario) -> tuple[str, PolicyLike, float | None]:
        """Return the policy's label, the policy, and the CPU time to make it unless it was stored."""
        if self.learner:
            agent = self._agent(scenario, self.learner)
            return self.learner.label, agent, agent.settings.cpu_seconds
        start = time.process_time()
        known = (stored("tuned", scenario) or {}).get("policies", {})
        label = f"{self.policy}:tuned"
        if self.kind == "heuristic" and label in known:
            return (
                label,
                flexenv_baselines.make_policy(parse_spec(label).name, scenario, **known[label]),
                None,
            )
        label = self.policy
        policy = flexenv_baselines.make_policy(label, scenario)
        if self.kind == "heuristic" and policy.default_steps is None and policy.tunables():
            label, policy = tuned_if_tunable(label, scenario, seed=0)
        return label, policy, time.process_time() - start


def heuristic_jobs(case: Case, work: Path) -> list[Job]:
    """Return a job for every heuristic that the case's problem has."""
    scenario = case.load()
    suite = suite_of(scenario.problem)
    strongest = suite.strongest_for(scenario)
    names = [_SYNONYMS[name] if _SYNONYMS.get(name) in strongest else name for name in suite.heuristics()]
    return [Job(work, case, "heuristic", name) for name in names if name not in case.too_slow]


def learner_jobs(case: Case, work: Path, learner: Learner) -> list[Job]:
    return [Job(work, case, "learner", learner=learner, seed=seed) for seed in learner.seeds]


def jobs_of(case: Case, work: Path) -> list[Job]:
    rules = dict.fromkeys(name for name in (case.paper, "optimal" if case.optimal else None) if name)
    jobs = [Job(work, case, "reference"), *(Job(work, case, "rule", name) for name in rules)]
    jobs += heuristic_jobs(case, work)
    for learner in case.learners:
        jobs += learner_jobs(case, work, learner)
    return jobs
