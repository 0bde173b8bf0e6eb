"""The leaderboard's cases, from the TOML files in this folder."""

import json
import shlex
import tomllib
from pathlib import Path

import flexenv
from flexenv.core.fields import Model
from flexenv.core.types import JsonDict

# What each algorithm uses beyond `step`.
_USES = {
    "pathwise": "the model's gradients",
    "branching": "the model's event probabilities",
    "maskable-ppo": "action masks",
}


class Learner(Model):
    """A recipe for `flexenv_agents.train`. `learnt` says which decisions are the agent's own."""

    algo: str
    steps: int
    base: str | None = None
    learn: str | None = None
    hyperparameters: JsonDict = {}  # noqa: RUF012
    seeds: tuple[int, ...] = (1, 2, 3)  # of training; every policy is evaluated on seed 0
    learnt: str = "every decision"

    @property
    def label(self) -> str:
        return f"{self.algo} with {self.base}" if self.base else self.algo

    @property
    def uses(self) -> str:
        return _USES.get(self.algo, "nothing")

    def recipe(self) -> JsonDict:
        return self.model_dump(exclude={"learnt", "seeds"})


class Case(Model):
    """One scenario. Every heuristic of its problem that applies is a contender, tuned if it can be.

    Attributes:
        paper: The best of the paper's policies, as `--policy` takes it, if any covers the scenario.
        optimal: Whether the optimum can be computed, and its policy played.
        too_slow: Heuristics that would take many minutes to score. The page names them.
        steps: Of each evaluation.
        learners: The first one's first seed is shipped as `pretrained`.
    """

    name: str
    scenario: str
    overrides: JsonDict = {}  # noqa: RUF012
    paper: str | None = None
    optimal: bool = False
    too_slow: tuple[str, ...] = ()
    steps: int
    learners: tuple[Learner, ...]

    def load(self) -> flexenv.Scenario:
        return flexenv.load_scenario(self.scenario, self.overrides)

    def command(self, learner: Learner, seed: int) -> str:
        """Return the command that trains one of the case's agents."""
        words = ["flexenv", "train", self.scenario, "--algo", learner.algo]
        for option, pairs in (("--set", self.overrides), ("--param", learner.hyperparameters)):
            for key, value in pairs.items():
                words += [option, f"{key}={json.dumps(value)}"]
        for option, value in (("--base", learner.base), ("--learn", learner.learn)):
            if value:
                words += [option, value]
        return shlex.join([*words, "--steps", str(learner.steps), "--seed", str(seed)])


def read_cases() -> list[Case]:
    cases = []
    for path in sorted(Path(__file__).parent.glob("*.toml")):
        cases += [Case(**fields) for fields in tomllib.loads(path.read_text(encoding="utf-8"))["cases"]]
    return cases
