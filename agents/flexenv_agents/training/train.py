"""`train`: check a request, set up its learner, and run it."""

import contextlib
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from threadpoolctl import threadpool_limits

from flexenv import InputError, ScenarioSource, load_scenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Progress
from flexenv.evaluation.policy_adapter import seeded
from flexenv_agents.agent import Agent
from flexenv_agents.learners.interface import tensors_of
from flexenv_agents.learners.registry import check_hyperparameters, find_algorithm
from flexenv_agents.storage import checkpoints
from flexenv_agents.storage import folder as storage
from flexenv_agents.storage.archives import read_archive
from flexenv_agents.storage.metadata import Budget
from flexenv_agents.training.loop import Loop
from flexenv_agents.training.request import Request


def train(
    scenario: ScenarioSource,
    algo: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    seed: int | None = None,
    base: str | None = None,
    learn: str | None = None,
    hyperparameters: Mapping[str, object] | None = None,
    evaluations: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Agent:
    """Train an agent. With `out` it is saved as it goes, and on Ctrl-C.

    Args:
        scenario: Anything that `flexenv.load_scenario` takes.
        algo: By default "ppo". "auto" picks the best one for the scenario. `docs/training.md` lists them.
        out: A folder that is new or empty, unless `overwrite` or `resume` is set.
        steps: Steps over all lanes, rounded up to whole rounds. With the seed, this fixes the result.
        minutes: Wall-clock time instead of steps. With neither, training takes two minutes.
        seed: Fixes every random number. The default is 0.
        base: A baseline to build on, such as "myopic:tuned".
        learn: What to do with it: "residual" (the default), "imitate", "allocation" or "ordering".
        hyperparameters: Replace some of the defaults in `flexenv_agents/learners/defaults.toml`.
        evaluations: How often to evaluate after the start (10). With 0, the last weights are kept.
        resume: Go on with the run in `out`, if there is one. `steps` or `minutes` is then a new total.
        overwrite: Replace an agent in `out`.
        progress: Called now and then with a description and the fraction that is done.

    Returns:
        The agent with the weights of its best evaluation. `agent.settings.algo` names its algorithm.

    >>> agent = train("lost-sales", "auto", steps=100, evaluations=0, hyperparameters={"num_envs": 4})
    >>> agent.settings.algo
    'pathwise'
    """
    loaded = load_scenario(scenario).for_planning()
    report = progress or (lambda description, fraction: None)
    folder = None if out is None else Path(out).expanduser()
    resumed = _run_to_resume(folder, resume, overwrite)
    if folder is not None:
        storage.check_destination(folder, overwrite or resumed is not None)
    request = Request(loaded, algo, seed, base, learn, hyperparameters or {})
    settings, task = request.start(report) if resumed is None else request.resume(resumed)
    settings = settings.model_copy(update={"budget": _budget(settings.budget, steps, minutes, evaluations)})
    algorithm = find_algorithm(settings.algo, task)
    # A resumed run must not meet the episodes of its own start again.
    run_seed = derive_seed(settings.seed, f"train from {settings.steps}")
    with _repeatable(run_seed):
        learner = algorithm.learner(
            task, check_hyperparameters(algorithm, settings.hyperparameters), run_seed
        )
        best_weights = None
        if resumed is not None:
            checkpoints.restore(learner, resumed / settings.checkpoint)
            if settings.kept is not None:
                best_weights = read_archive(resumed / settings.weights, tensors_of(learner.network.module))
        return Loop(task, learner, settings, folder, best_weights).run(report)


def _run_to_resume(folder: Path | None, resume: bool, overwrite: bool) -> Path | None:
    """Return the folder, if resuming is asked for and it holds a run."""
    if not resume:
        return None
    if folder is None:
        raise InputError("resume: needs the run's folder as out")
    if overwrite:
        raise InputError("resume: excludes force")
    return folder if (folder / storage.SETTINGS_FILE).exists() else None


def _budget(old: Budget, steps: int | None, minutes: float | None, evaluations: int | None) -> Budget:
    """Return the old budget with what was given in its place."""
    if steps is not None and minutes is not None:
        raise InputError("give steps or minutes, not both")
    for name, value in (("steps", steps), ("minutes", minutes)):
        if value is not None and not 0 < value < 1e12:
            raise InputError(f"{name}: must be more than 0 and less than 1e12, not {value}")
    if evaluations is not None and evaluations not in range(10_001):
        raise InputError(f"evaluations: must be a whole number from 0 to 10,000, not {evaluations}")
    if evaluations is None:
        evaluations = old.evaluations
    if steps is None and minutes is None:
        return Budget(steps=old.steps, minutes=old.minutes, evaluations=evaluations)
    return Budget(steps=steps and math.ceil(steps), minutes=minutes, evaluations=evaluations)


@contextlib.contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """Seed the global generators, and keep to one thread so that the cores do not change the result.

    Policy networks this small gain nothing from threads.
    """
    with seeded(None, seed), threadpool_limits(1, "blas"):  # NumPy's, which torch's setting does not reach
        yield
