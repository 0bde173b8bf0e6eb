"""The queues' events a second as a multiple of Ciw's, and both simulators' mean delays.

Ciw is no dependency: `pip install ciw`. An event is an order or a finished job, so ticks at which nothing
happens count against us.
"""

import importlib.util
import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import flexenv
import flexenv_baselines
from benchmarks.speed.timing import LANES, Table, Work, best_rates, make_vec
from flexenv.core.types import Array, JsonDict
from flexenv.evaluation.results import Estimate

RUNS = 20
DURATION = 12_000
WARMUP = 1000  # of Ciw, in units of time
STEPS = 2000  # a lane, in a timed run


class Peer:
    """Runs lines of M/M/n stations in Ciw, and keeps count of its events and its time."""

    def __init__(self, seed: int) -> None:
        self.ciw = importlib.import_module("ciw")
        self.ciw.seed(seed)
        self.events = 0
        self.seconds = 0.0

    def run(self, arrivals: float | Array, *stations: tuple[int, float]) -> tuple[Array, Array]:
        """Return the sorted times of arrival and of departure, for a rate or for given arrivals.

        A station is its servers and its mean work.
        """
        dists = self.ciw.dists
        if isinstance(arrivals, float):
            source = dists.Exponential(arrivals)
        else:
            source = dists.Sequential([*np.diff(arrivals, prepend=0).tolist(), math.inf])
        network = self.ciw.create_network(
            arrival_distributions=[source] + [None] * (len(stations) - 1),
            service_distributions=[dists.Exponential(1 / work) for _, work in stations],
            number_of_servers=[servers for servers, _ in stations],
            routing=np.eye(len(stations), k=1).tolist(),
        )
        simulation = self.ciw.Simulation(network)
        start = time.process_time()
        simulation.simulate_until_max_time(DURATION)
        self.seconds += time.process_time() - start
        records = simulation.get_all_records(include_incomplete=True)
        done = [record for record in records if record.record_type == "service"]
        came = np.sort([record.arrival_date for record in records if record.node == 1])
        self.events += len(came) + len(done)
        return came, np.sort([record.exit_date for record in done if record.node == len(stations)])


def served(orders: Array, made: Array, stock: int) -> Array:
    """When each order gets a unit: under base stock the k-th takes the one made `stock` places earlier."""
    units = np.concatenate([np.zeros(stock), made])[: len(orders)]
    return np.maximum(orders[: len(units)], units)


def delays(orders: Array, deliveries: Array) -> Array:
    """Pairing orders with deliveries by rank leaves their mean difference as it is."""
    orders = orders[: len(deliveries)]
    return (deliveries - orders)[orders > WARMUP]


def to_order(peer: Peer) -> Array:
    return delays(*peer.run(1.0, (3, 1.8), (2, 1.2)))


def from_buffer(peer: Peer) -> Array:
    orders, items = peer.run(1.0, (3, 1.8))
    return delays(orders, peer.run(served(orders, items, 4), (2, 1.2))[1])


def from_stock(peer: Peer) -> Array:
    plants = [(peer.run(1.0, (1, 1 / 1.2)), 6), (peer.run(0.7, (1, 1 / 0.8)), 4)]
    return np.concatenate([delays(orders, served(orders, made, stock)) for (orders, made), stock in plants])


class System(NamedTuple):
    scenario: flexenv.Scenario
    policy: str
    in_ciw: Callable[[Peer], Array]
    events: Callable[[JsonDict], Array]  # from the `info` of a step


def systems() -> list[System]:
    line = flexenv.load_scenario("shared-workers", shared_workers=False)
    links = [{"product": "A", "plant": "Fast"}, {"product": "B", "plant": "Slow"}]
    plants = flexenv.load_scenario("two-server", links=links)
    return [
        System(line, "make-to-order", to_order, lambda info: info["event"] > 0),
        System(line, "base-stock:level=4", from_buffer, lambda info: info["event"] > 0),
        System(plants, "fcfs:base_stock=[6,4]", from_stock, lambda info: info["demand"] + info["production"]),
    ]


def our_events(system: System) -> tuple[Work, Work]:
    """Events through `step`: with the policy's actions replayed, and with the policy deciding as it goes."""
    envs = make_vec(flexenv.load_scenario(system.scenario, horizon=10**9), LANES)
    policy = flexenv_baselines.make_policy(system.policy, system.scenario)
    actions = []
    events = 0

    def live() -> int:
        observations = envs.reset(seed=0)[0]
        state = None
        for _ in range(STEPS):
            action, state = policy.predict(observations, state)
            observations = envs.step(action)[0]
        return events

    def replay() -> int:
        envs.reset(seed=0)
        for action in actions:
            envs.step(action)
        return events

    observations = envs.reset(seed=0)[0]
    state = None
    for _ in range(STEPS):
        action, state = policy.predict(observations, state)
        observations, *_, info = envs.step(action)
        actions.append(action)
        events += int(system.events(info).sum())
    return replay, live


def against_ciw(system: System) -> list[str]:
    works = dict(enumerate(our_events(system)))
    rates = np.zeros(3)
    means = []
    for seed in range(RUNS):  # interleaved, and each rate is the best of its runs
        peer = Peer(seed)
        means.append(system.in_ciw(peer).mean())
        ours = best_rates(works, 1).values() if seed % 4 == 0 else (0, 0)
        rates = np.maximum(rates, [peer.events / peer.seconds, *ours])
    policy = flexenv_baselines.make_policy(system.policy, system.scenario)
    both = Estimate.of(np.array(means)), flexenv.evaluate(system.scenario, policy)["policy"]["delay"]
    errors = [(each.high - each.mean) / 2 for each in both]
    row = [f"{system.scenario.name}, {system.policy}", f"{rates[0]:,.0f}"]
    row += [f"{rate / rates[0]:.0f}" for rate in rates[1:]]
    row += [f"{each.mean:.3f} ± {each.high - each.mean:.3f}" for each in both]
    return [*row, "yes" if abs(both[0].mean - both[1].mean) <= 4 * math.hypot(*errors) else "NO"]


def measure() -> Table:
    head = ["system", "Ciw's events a second", "step", "with the policy", "Ciw's delay", "our delay", "agree"]
    return [head, *map(against_ciw, systems())] if importlib.util.find_spec("ciw") else []
