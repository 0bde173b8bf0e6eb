"""The leaderboard's cases, from the TOML files in this folder."""

import json
import shlex
import tomllib
from pathlib import Path
from typing import Any

import flexenv
from flexenv.core.fields import Model

SEEDS = (1, 2, 3)  # of training; every policy is evaluated on seed 0


class Learner(Model):
    algo: str
    steps: int
    base: str | None = None
    learn: str | None = None
    hyperparameters: dict[str, Any] = {}  # noqa: RUF012
    within: float | None = None  # its own target, in place of the case's

    @property
    def label(self) -> str:
        base = (self.base or "").partition(":")[0]
        uses = {"imitate": f"after imitating {base}", "residual": f"as a residual on {base}"}
        return (
            f"{self.algo} {uses.get(self.learn or 'residual', f'{self.learn}, with {base}')}"
            if base
            else self.algo
        )


class Case(Model):
    """One scenario with its contenders. The first learner's first seed is shipped as `pretrained`.

    Attributes:
        paper: The best of the paper's policies, as `--policy` takes it.
        heuristics: Our own. The best of them and the paper's is what a learner is compared with.
            Add `optimal`, which does not count as one, for a gap that is paired.
        reference: A method of `flexenv solve` that gives the optimum. By default as in `flexenv benchmark`.
        steps: Of each evaluation.
        against, within: The target: the first learner is worse than this policy, or "heuristic",
            by at most this share. Below zero it must be better, with an interval that excludes zero.
        also: More such targets, as a share for each policy.
    """

    name: str
    scenario: str
    overrides: dict[str, Any] = {}  # noqa: RUF012
    paper: str
    heuristics: tuple[str, ...] = ()
    reference: str | None = None
    steps: int
    against: str
    within: float
    also: dict[str, float] = {}  # noqa: RUF012
    learners: tuple[Learner, ...]

    def load(self) -> flexenv.Scenario:
        return flexenv.load_scenario(self.scenario, self.overrides)

    def command(self, learner: Learner, seed: int) -> str:
        words = ["flexenv", "train", self.scenario, "--algo", learner.algo]
        for option, pairs in (("--set", self.overrides), ("--param", learner.hyperparameters)):
            words += [word for key, value in pairs.items() for word in (option, f"{key}={json.dumps(value)}")]
        for option, value in (("--base", learner.base), ("--learn", learner.learn)):
            words += [option, value] if value else []
        return shlex.join([*words, "--steps", str(learner.steps), "--seed", str(seed)])


def read_cases() -> list[Case]:
    files = sorted(Path(__file__).parent.glob("*.toml"))
    return [
        Case(**case) for path in files for case in tomllib.loads(path.read_text(encoding="utf-8"))["cases"]
    ]
