"""Play a block of lanes through a run, and add up what happens in each."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexenv.core.errors import InputError
from flexenv.core.problem import PROBLEMS
from flexenv.core.scenario import Scenario
from flexenv.core.simulator import Simulator
from flexenv.core.streams import derive_seed
from flexenv.core.totals import Totals
from flexenv.core.types import Array, PolicyLike
from flexenv.evaluation.policy_adapter import Actor
from flexenv.evaluation.trends import Watch, plan_windows

Report = Callable[[float], None]  # is told the fraction of some work that is done


@dataclass(frozen=True)
class Run:
    """The size of a rollout.

    Attributes:
        lanes: Independent replications.
        warmup: Steps that each lane plays before it is measured.
        length: A lane's measured steps, or its episodes if the problem terminates.
        episode_steps: The longest episode, or None for a continuing problem.
        cycle: The steps after which a continuing problem's demand repeats its pattern.
    """

    lanes: int
    warmup: int
    length: int
    episode_steps: int | None
    cycle: int = 1

    @property
    def steps(self) -> int:
        """The measured steps over all lanes."""
        return self.lanes * self.length * (self.episode_steps or 1)


@dataclass(frozen=True)
class Trial:
    """One policy on one run.

    Attributes:
        head_start: Steps that each lane plays before the run's warm-up, on other random numbers. So a
            policy that is slow to settle still meets the same demand as the others when it is measured.
        report: Is told of progress, when this process does the playing.
        name: What errors call the policy.
    """

    scenario: Scenario
    policy: PolicyLike
    run: Run
    seed: int
    head_start: int = 0
    report: Report | None = None
    name: str = ""


class Played(NamedTuple):
    """What some lanes came to: their totals and, for a continuing problem, `Watch.means`."""

    totals: Totals
    window_means: Array

    @classmethod
    def joined(cls, parts: Sequence["Played"]) -> "Played":
        """Put blocks of lanes one after the other."""
        totals = Totals.joined([part.totals for part in parts])
        return cls(totals, np.concatenate([part.window_means for part in parts], axis=1))


@contextlib.contextmanager
def blamed_on(name: str) -> Iterator[None]:
    """Begin the message of any `InputError` with a policy's name, if it has one."""
    try:
        yield
    except InputError as error:
        if not name:
            raise
        raise type(error)(f"{name}: {error}") from error.__cause__


def play_lanes(trial: Trial, simulator: Simulator, actor: Actor, first_lane: int, report: Report) -> Played:
    """Play the simulator's lanes as those of the trial's run from `first_lane` on."""
    simulator.seed(trial.seed, first_lane=first_lane)
    if trial.run.episode_steps is None:
        played = _play_on(trial, simulator, actor, first_lane, report)
    else:
        played = _play_episodes(trial, simulator, actor, report)
    actor.end_run()
    played.totals.count = trial.run.length
    return played


def _play_on(trial: Trial, simulator: Simulator, actor: Actor, first_lane: int, report: Report) -> Played:
    """Run a continuing problem without truncating it."""
    warmup = trial.head_start + trial.run.warmup
    end = warmup + trial.run.length
    columns = [simulator.record.start(name) for name in PROBLEMS[trial.scenario.problem].levels]
    watch = Watch(plan_windows(warmup, trial.run.length, trial.run.cycle), columns, simulator.lanes)
    totals = Totals(simulator.record, simulator.lanes)
    observations = simulator.reset()
    actor.begin_episode()
    common_streams = simulator.streams.copy()
    if trial.head_start:
        simulator.reseed(derive_seed(trial.seed, "head start"), first_lane)
    starts = np.ones(simulator.lanes, np.bool_)
    no_starts = np.zeros(simulator.lanes, np.bool_)
    for step in range(end):
        if step == trial.head_start:
            simulator.streams[:] = common_streams
        observations, rewards, _, records = simulator.step(actor(observations, starts))
        starts = no_starts
        if step >= warmup:
            totals.add(rewards, records)
        if step in watch.windows_at:
            watch.add(step, rewards, records)
            report(step / end)
    return Played(totals, watch.means())


def _play_episodes(trial: Trial, simulator: Simulator, actor: Actor, report: Report) -> Played:
    """Play whole episodes in rounds, so that every policy meets the same ones."""
    totals = Totals(simulator.record, simulator.lanes)
    for episode in range(trial.run.length):
        observations = simulator.reset()
        actor.begin_episode()
        active = np.ones(simulator.lanes, np.bool_)
        starts = np.ones(simulator.lanes, np.bool_)
        while active.any():
            actor.note_running(active)
            observations, rewards, ended, records = simulator.step(actor(observations, starts), active)
            totals.add(rewards, records)
            active = active & ~ended
            starts = np.zeros_like(starts)
        totals.add_scores(simulator.score())
        report((episode + 1) / trial.run.length)
    return Played(totals, np.empty((0, simulator.lanes, 0)))
