"""Learn the multipliers, then estimate their bound on fresh draws."""

import time
from typing import NamedTuple

import numpy as np
import torch

from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.streams import derive_seed
from flexenv.core.types import Array
from flexenv_baselines.allocation.bound import CONFIDENCE, lower_confidence_limit
from flexenv_baselines.allocation.dual_bound.multipliers import MultiplierChain
from flexenv_baselines.allocation.dual_bound.relaxation import check_covered
from flexenv_baselines.allocation.stock_network import ClippedAdam

_ACTOR_RATE = 6e-3
_CRITIC_RATE = 1e-2
_TRAINING_LANES = 16
_TRAINING_DRAWS = 64
_EPISODE = 50  # updates between two draws of the forecast errors
_TRAINING_SHARE = 0.7  # of the budget; the rest scores
_BLOCKS = 32  # independent ones, for the confidence limit
_MIN_SCORING_DRAWS = 64
_MAX_SCORING_DRAWS = 1024
_BLOCK_PER_LEAD_TIME = 100  # a block's last periods earn little, so long blocks come before more draws
_HINDSIGHT_ROUTES = 2**19  # for each block: draws of demand times routes


class DualBound(NamedTuple):
    """The bound on the cost a period.

    Attributes:
        value: The lower confidence limit, which is the figure to quote.
        estimate: The mean that it is a limit for.
        standard_error: Of the estimate.
        hindsight: The part of the estimate that is the cost with free stock.
        updates: Of the networks. With the seed, they fix all the figures.
        confidence: The probability with which the limit holds.
    """

    value: float
    estimate: float
    standard_error: float
    hindsight: float
    updates: int
    confidence: float = CONFIDENCE


def dual_bound(
    scenario: AllocationScenario, seed: int, seconds: float | None = None, updates: int | None = None
) -> DualBound:
    """Return the bound after a budget of either wall-clock `seconds` or `updates`.

    Raises:
        NotApplicableError: With the reason, if the proof does not cover the scenario.
    """
    net = network_of(scenario)
    check_covered(net)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # networks this small gain nothing from more
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(derive_seed(seed, "weights") % 2**63)
            chain = MultiplierChain(net, np.random.default_rng(derive_seed(seed, "draws")))
        done = _train(chain, seconds and _TRAINING_SHARE * seconds, updates)
        # The generator runs on, so that the networks are scored on draws that they have never met.
        hindsight = _hindsight_costs(net, chain)
        excess = _block_excesses(chain, done)
    finally:
        torch.set_num_threads(threads)
    error = np.sqrt((hindsight.var(ddof=1) + excess.var(ddof=1)) / _BLOCKS)
    estimate = float(hindsight.mean() + excess.mean())
    # Evenly spread draws of a count can agree in every block, and still be off by the weight of a draw.
    resolution = float(net.margin @ net.sd) / _hindsight_draws(net)
    return DualBound(
        value=max(min(lower_confidence_limit(hindsight, excess), estimate - 3 * resolution), 0.0),
        estimate=estimate,
        standard_error=float(error),
        hindsight=float(hindsight.mean()),
        updates=done,
    )


def _train(chain: MultiplierChain, seconds: float | None, updates: int | None) -> int:
    """Raise the bound by gradient ascent, one period an update. Return the number of updates."""
    optimizers = [ClippedAdam(chain.actor, _ACTOR_RATE), ClippedAdam(chain.critic, _CRITIC_RATE)]
    lanes = chain.start(_TRAINING_LANES)
    start = time.monotonic()
    done = 0
    progress = 0.0
    while progress < 1:
        step = chain.step(lanes, _TRAINING_DRAWS)
        step.loss.backward()
        for optimizer in optimizers[: 2 if chain.periods > 1 else 1]:
            optimizer.update(progress)
        lanes = step.lanes
        done += 1
        if done % _EPISODE == 0:
            lanes = lanes._replace(demand=chain.demand_model.with_new_errors(lanes.demand))
        progress = (time.monotonic() - start) / seconds if seconds else done / (updates or 1)
    return done


def _block_excesses(chain: MultiplierChain, updates: int) -> Array:
    """Return each block's mean excess over hindsight. Scoring plays about as many demands as training did."""
    samples = updates * _TRAINING_LANES * _TRAINING_DRAWS // _BLOCKS
    affordable_draws = max(samples // (_BLOCK_PER_LEAD_TIME * chain.periods), 1)
    draws = int(np.clip(2 ** int(np.log2(affordable_draws)), _MIN_SCORING_DRAWS, _MAX_SCORING_DRAWS))
    periods = max(samples // draws, 4 * chain.periods)
    lanes_at_once = max(2048 // draws, 1)  # so that the activations stay in the processor's cache
    excesses = []
    with torch.no_grad():
        for _ in range(_BLOCKS // lanes_at_once):
            lanes = chain.start(lanes_at_once)
            total = np.zeros(lanes_at_once)
            for periods_left in range(periods, 0, -1):
                lanes, excess, _ = chain.step(lanes, draws, periods_left)
                total += excess
            excesses.append(total / periods)
    return np.concatenate(excesses)


def _hindsight_draws(net: Network) -> int:
    routes = len(net.links) * len(net.share)
    return int(2 ** int(np.clip(np.log2(_HINDSIGHT_ROUTES / routes), 6, 15)))


def _hindsight_costs(net: Network, chain: MultiplierChain) -> Array:
    """Return independent estimates of the cost with free stock."""
    samples = _hindsight_draws(net)
    draws = 8 if net.predictable or net.plants_fail else samples
    costs = []
    for _ in range(_BLOCKS):
        states = chain.demand_model.long_run_states(samples // draws)
        costs.append(chain.hindsight_plan(chain.demand_model.candidates(states, draws)).cost.mean())
    return np.array(costs)
