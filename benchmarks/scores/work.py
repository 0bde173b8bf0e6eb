"""The work folder: each run's result and trained agent, kept until what it depends on changes.

Unlike `flexenv score`, it does not watch flexenv's own code, since training takes hours. After a change to a
rule or to evaluation, `--again` measures anew; after one to a learner, delete its folder.
"""

import json
import time
from pathlib import Path

import flexenv
from benchmarks.scores.entrants import Entrant
from flexenv import NotApplicableError
from flexenv.core.types import PolicyLike
from flexenv.io.files import write_atomically
from flexenv.jobs.budget import SCORE_SEED
from flexenv.jobs.store import JobStore, job_key
from flexenv.task_sets.task import Entry
from flexenv_baselines.core.stored import content_hash
from flexenv_cli import policies
from flexenv_cli.scores.measuring import PAPER, Measurement, measure, paper_rule, train_agent

_TRAINED = "trained.json"  # marks an agent's folder as finished


class Work:
    """`FOLDER/ENTRANT/TASK/` has `SEED-KEY.json` for each result, and `SEED-KEY/` for each agent."""

    def __init__(self, folder: Path, entrant: Entrant, entry: Entry) -> None:
        self._entrant = entrant
        self._entry = entry
        self._results = JobStore(folder / entrant.name / entry.name, Measurement.model_validate_json)
        self._policy = entry.paper if entrant.policy == PAPER else entrant.policy
        self._recipe = entrant.recipe_for(entry.name)
        scenario = content_hash(flexenv.load_scenario(entry.name))
        training = [scenario, entry.budget, self._policy, json.dumps(self._recipe, sort_keys=True)]
        self._agent_key = job_key(*training)[:8]
        self._result_key = job_key(*training, entry.evaluation.model_dump(), SCORE_SEED)[:8]

    def result(self, seed: int) -> Measurement | None:
        return self._results.get(f"{seed}-{self._result_key}")

    def results(self) -> dict[int, Measurement]:
        """Return every current result by seed."""
        paths = self._results.folder.glob(f"*-{self._result_key}.json")
        seeds = sorted(int(path.stem.partition("-")[0]) for path in paths)
        return {seed: result for seed in seeds if (result := self.result(seed)) is not None}

    def run(self, seed: int) -> Measurement:
        """Measure the policy, after training it if no agent is kept."""
        try:
            if self._entrant.policy is None:
                result = measure(self._entry, *self._agent(seed))
            else:
                text = self._policy or paper_rule(self._entry)
                scenario = flexenv.load_scenario(self._entry.name)
                result = measure(self._entry, policies.resolve(text, scenario, seed, lambda *_: None))
        except NotApplicableError as error:
            result = Measurement(status="not applicable", note=str(error))
        return self._results.put(f"{seed}-{self._result_key}", result.model_dump_json())

    def _agent(self, seed: int) -> tuple[PolicyLike, int]:
        import flexenv_agents

        folder = self._results.folder / f"{seed}-{self._agent_key}"
        if not (folder / _TRAINED).exists():
            start = time.process_time()
            _, steps = train_agent(self._entry, self._recipe, seed, self._entry.budget, folder)
            trained = {"steps": steps, "cpu_seconds": round(time.process_time() - start, 1)}
            write_atomically(folder / _TRAINED, json.dumps(trained).encode())
        steps = json.loads((folder / _TRAINED).read_text(encoding="utf-8"))["steps"]
        return flexenv_agents.load(folder), steps
