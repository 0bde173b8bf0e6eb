"""A run is one policy or learner on one task with one seed. It goes through the sweeps' engine."""

import contextlib
import inspect
import multiprocessing
import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from flexenv import BudgetExceededError, InputError, NotApplicableError, Task, load_scenario
from flexenv.core.fields import Model
from flexenv.evaluation.policy_adapter import seeded
from flexenv.jobs.budget import counting
from flexenv.jobs.store import job_key
from flexenv.task_sets.task import Entry, best_known_of
from flexenv_cli import policies
from flexenv_cli.scores import sources
from flexenv_cli.scores.measuring import PAPER, Measurement, measure, paper_rule, train_agent
from flexenv_cli.sweeps.contenders import Contender, Files, agent_files, built, importable
from flexenv_cli.sweeps.store import JobFolder
from flexenv_cli.sweeps.tasks import Finished, code_fingerprint, digest_of

OUTPUTS = ("scores.json", "scores.csv", "table.md", "table.tex", "profile.png")


class Record(Model):
    """The file of a finished run.

    Attributes:
        sources: The digests of the user's files that it depends on.
    """

    version: Literal[1]
    key: str
    measurement: Measurement
    sources: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)


@dataclass(frozen=True)
class ScoreJob:
    """All that a worker needs for one run. `code` is the fingerprint of the flexenv that it is meant for."""

    key: str
    entry: Entry
    contender: Contender
    seed: int
    budget: int
    code: str

    def run(self) -> Finished:
        """Train if there is a learner, and measure the policy."""
        with _users_code(self.contender) as digests:
            try:
                measurement, agent = self._measure()
            except NotApplicableError as error:
                measurement = Measurement(status="not applicable", note=str(error))
                agent = {}
        record = Record(version=1, key=self.key, measurement=measurement, sources=digests)
        return Finished(record.model_dump_json(), agent)

    def _measure(self) -> tuple[Measurement, Files]:
        contender = self.contender
        if contender.kind == "learner":
            return self._measure_our_learner()
        if contender.kind == "function":
            return self._measure_function(), {}
        if contender.recipe.get("text") == PAPER:
            contender = replace(contender, recipe={"text": paper_rule(self.entry)})
        with built(contender, load_scenario(self.entry.name), self.seed) as (policy, _):
            return measure(self.entry, policy), {}

    def _measure_our_learner(self) -> tuple[Measurement, Files]:
        with tempfile.TemporaryDirectory() as folder:
            agent, steps = train_agent(self.entry, self.contender.recipe, self.seed, self.budget, folder)
            files = agent_files(agent, Path(folder)) if agent.settings.steps else {}
        measurement = measure(self.entry, agent, steps)
        if not agent.settings.steps:
            note = "the budget is less than one round of training, so the agent is untrained"
            measurement = measurement.model_copy(update={"note": note})
        return measurement, files

    def _measure_function(self) -> Measurement:
        """Import the user's module under the budget too, since it may make environments."""
        text = self.contender.recipe["text"]
        parameters = self.contender.recipe["parameters"]
        with contextlib.ExitStack() as module:
            with counting(self.budget) as counter:
                module.enter_context(importable(self.contender))
                train = policies.import_name(text, *text.split(":"))
                task = Task(self.entry, best_known_of(self.entry.name), self.budget)
                try:
                    inspect.signature(train).bind(task, self.seed, **parameters)
                except TypeError as error:
                    raise InputError(f"{text}: must be a function of (task, seed); {error}") from None
                try:
                    with seeded(None, self.seed):
                        policy = train(task, self.seed, **parameters)
                except (BudgetExceededError, EOFError, ConnectionError):  # the last two, from a subprocess
                    if not counter.has_refused:
                        raise
                    note = (
                        f"it asked for more than its {self.budget:,} steps; stop while task.steps_left has "
                        "room for a whole rollout, or catch flexenv.BudgetExceededError and return the policy"
                    )
                    return Measurement(status="over budget", note=note, steps=counter.used)
            if not (callable(policy) or hasattr(policy, "predict")):
                raise InputError(f"{text}: must return a policy, not {policy!r:.60}")
            return measure(self.entry, policy, counter.used)


def plan_jobs(
    contenders: Sequence[Contender], entries: Sequence[Entry], seeds: int, budget: int | None
) -> list[ScoreJob]:
    """Return a run for each policy and task, and for each learner, task and seed; all of a seed together."""
    code = code_fingerprint()
    digests = {entry.name: digest_of(load_scenario(entry.name)) for entry in entries}
    jobs = []
    for seed in range(seeds):
        for contender in contenders:
            if seed > 0 and not learns(contender):
                continue
            for entry in entries:
                steps = budget or entry.budget
                task = [digests[entry.name], entry.evaluation.model_dump(), entry.paper]
                key = job_key("score", code, task, contender.identity, seed, learns(contender) and steps)
                jobs.append(ScoreJob(key, entry, contender, seed, steps, code))
    return jobs


def learns(contender: Contender) -> bool:
    """Whether it is trained within the budget, once for each seed."""
    return contender.kind in ("learner", "function")


class ScoreFolder(JobFolder[Record]):
    """The folder of `flexenv score`. It passes over a result whose user's files have changed since."""

    def __init__(self, folder: Path, jobs: Sequence[ScoreJob]) -> None:
        self.outputs = [folder / name for name in OUTPUTS]
        self._users_folders = {job.key: job.contender.folder for job in jobs}
        super().__init__(folder, "score", "runs", Record.model_validate_json, self.outputs)

    def get(self, key: str) -> Record | None:
        record = super().get(key)
        if record is None or not sources.are_unchanged(record.sources, self._users_folders[key]):
            return None
        return record


@contextlib.contextmanager
def _users_code(contender: Contender) -> Iterator[dict[str, str]]:
    """Yield what `sources.watching` does, let the code start processes, and name the line of an error."""
    if contender.kind not in ("function", "module"):
        yield {}
        return
    package = contender.recipe["text"].partition(":")[0].partition(".")[0]
    with sources.watching(contender.folder, package) as digests, _children_allowed():
        try:
            yield digests
        except InputError:
            raise
        except Exception as error:
            if os.environ.get("FLEXENV_DEBUG"):
                raise
            raise InputError(sources.describe_error(error, contender.folder)) from None


@contextlib.contextmanager
def _children_allowed() -> Iterator[None]:
    """A worker is a daemon, which Python lets start no process. Those that are left over are ended here."""
    process = multiprocessing.current_process()
    was_daemon = process.daemon
    children_before = set(multiprocessing.active_children())
    process.daemon = False
    try:
        yield
    finally:
        process.daemon = was_daemon
        for child in set(multiprocessing.active_children()) - children_before:
            child.terminate()
