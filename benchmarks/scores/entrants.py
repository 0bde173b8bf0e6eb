"""Our own policies and learners, from `entries.toml`."""

import tomllib
from pathlib import Path
from typing import Literal

from flexenv.core.fields import Model
from flexenv.core.types import JsonDict
from flexenv.task_sets.task import find_entries


class Entrant(Model):
    """A policy, which is run once on each task, or a learner, which is run for each seed.

    Attributes:
        label: What tables call it, if not by its name.
        policy: As `--policy` takes it.
        recipe: The arguments of `flexenv_agents.train`. Its `steps` are by default the task's budget.
        tasks: By task, arguments that replace the recipe's, such as `steps` or `hyperparameters`.
        only: The sets or tasks that it is run on, if not all.
        uses: Only `step`, or the model too. Without it, no table shows the entrant, and it counts only
            towards `best_known`.
    """

    name: str
    label: str | None = None
    policy: str | None = None
    recipe: JsonDict = {}  # noqa: RUF012 (pydantic copies defaults)
    tasks: dict[str, JsonDict] = {}  # noqa: RUF012
    only: tuple[str, ...] = ()
    uses: Literal["step", "model"] | None = None

    def recipe_for(self, task: str) -> JsonDict:
        return self.recipe | self.tasks.get(task, {})

    def covers(self, task: str) -> bool:
        return not self.only or any(entry.name == task for entry in find_entries(",".join(self.only)))


def read_entrants() -> dict[str, Entrant]:
    tables = tomllib.loads(Path(__file__).with_name("entries.toml").read_text(encoding="utf-8"))
    return {name: Entrant(name=name, **table) for name, table in tables.items()}
