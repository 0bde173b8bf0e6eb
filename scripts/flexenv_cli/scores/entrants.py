"""Read the values of `--policy` and `--learner`, and refuse at once what could work on no task."""

import os
import re
from collections.abc import Sequence

from flexenv import InputError, load_scenario
from flexenv.core.problem import PROBLEMS
from flexenv.task_sets.task import Entry
from flexenv_baselines.core.policy_spec import parse_spec
from flexenv_cli.policies import kind_of
from flexenv_cli.scores.measuring import PAPER
from flexenv_cli.sweeps import contenders
from flexenv_cli.sweeps.contenders import Contender
from flexenv_cli.sweeps.file import Learner

# MODULE:FUNCTION or PATH.py:FUNCTION, then any keyword arguments.
_FUNCTION = re.compile(
    r"(?P<folder>.*[/\\])?(?P<module>[^\W\d][\w.-]*):(?P<name>[^\W\d][\w.]*)(?P<parameters>[:,].*)?"
)


def read_policy(text: str, entries: Sequence[Entry]) -> Contender:
    """Return a policy. Whether it applies is found out task by task."""
    if text.lower() == PAPER:
        return Contender(text, "baseline", {"text": PAPER})
    problems = list(dict.fromkeys(load_scenario(entry.name).problem for entry in entries))
    is_baseline = any(kind_of(text, problem) == "baseline" for problem in problems)
    return contenders.from_text(text, list(PROBLEMS) if is_baseline else problems)


def read_learner(text: str, entries: Sequence[Entry]) -> Contender:
    """Return one of our algorithms, as in `ppo:gamma=0.95`, or the user's function."""
    if match := _FUNCTION.fullmatch(text):
        return _read_function(text, match)
    if text.lower().endswith(".py"):
        raise InputError(f"--learner {text}: name its function too, as in {text}:train")
    spec = parse_spec(text)
    if spec.tuned:
        raise InputError(f"--learner {text}: only policies can be tuned; give it to --policy")
    learner = Learner(algo=spec.name, steps=1, hyperparameters=spec.parameters)
    try:
        contenders.from_learner(learner, [load_scenario(entry.name) for entry in entries])
    except InputError as error:
        raise InputError(f"--learner {text}: {error} (a learner of your own is MODULE:FUNCTION)") from None
    return Contender(text, "learner", {"algo": spec.name, "hyperparameters": spec.parameters})


def _read_function(text: str, match: re.Match[str]) -> Contender:
    module = match["module"].removesuffix(".py")
    name = match["name"]
    spec = parse_spec(name + (match["parameters"] or ""), keep_case=True)
    if spec.tuned or name.lower() == "tuned":
        raise InputError(f"--learner {text}: only policies can be tuned; give it to --policy")
    folder = os.path.abspath(os.path.expanduser(match["folder"] or "."))
    found = contenders.from_module(f"{module}:{name}", folder)
    for file, source in found.files.items():  # without running it, which may take long
        words = re.findall(r"\w+", source.decode(errors="replace"))
        if name.partition(".")[0] not in words and b"import *" not in source:
            raise InputError(f"--learner {text}: {file} has no {name!r}")
    recipe = {**found.recipe, "parameters": spec.parameters}
    return Contender(text, "function", recipe, found.files, folder)
