"""Two slow models that share no code with the package: the documented rules, and value iteration."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from flexenv.distributions.phase_type import fit_phases


class Shop(NamedTuple):
    buffer: int  # items that nobody has started
    making: tuple  # the phase of each job at stage 1 that is past its first
    started: tuple  # the product and phase of each job at stage 2
    orders: tuple  # the product of each open order
    finished: tuple  # the product of each unit in stock
    crew: int
    busy: int


def plus(bag, *more):
    return tuple(sorted((*bag, *more)))


def minus(bag, one):
    place = bag.index(one)
    return bag[:place] + bag[place + 1 :]


class PlainModel:
    """Keeps a list of jobs, and names everything that can happen next with its rate."""

    def __init__(self, scenario):
        s = self.scenario = scenario
        self.rates = [s.rate / len(s.products) if p.rate is None else p.rate for p in s.products]
        self.backlog_cost = [p.backlog_cost or s.backlog_cost for p in s.products]
        self.finished_cost = [p.finished_holding_cost or s.finished_holding_cost or 0 for p in s.products]
        works = s.stage1_work, s.work - s.stage1_work
        self.first, self.second = (fit_phases(work, s.work_cv) if work else None for work in works)

    def items(self, shop):
        return shop.buffer + len(shop.started) if self.first else 0

    def stock(self, shop):
        return max(self.items(shop) - len(shop.orders), 0)

    def cost_rates(self, shop):
        holding = self.scenario.holding_cost * self.stock(shop)
        holding += sum(self.finished_cost[p] for p in shop.finished)
        return holding, sum(self.backlog_cost[p] for p in shop.orders)

    def staff(self, shop, action):
        """Return the shop with its new jobs and crew, the workers who make items, and the jobs worked on."""
        s, served = self.scenario, []
        room = (s.workers if s.shared_workers else s.workers - s.stage1_workers) if self.second else 0
        for p, asked in enumerate(action[1:]):
            paused = sorted(job for job in shop.started if job[0] == p)
            for _ in range(asked if s.finished_stock else min(asked, shop.orders.count(p))):
                if len(served) < room and paused:
                    served.append(paused.pop())
                elif len(served) < room and (shop.buffer or not self.first):
                    served.append((p, 0))
                    left = max(shop.buffer - 1, 0)
                    shop = shop._replace(buffer=left, started=plus(shop.started, (p, 0)))
        makers, crew = min(action[0], s.workers - len(served)), shop.crew
        while crew < makers:
            crew += 1
        while s.workers - crew < len(served):
            crew -= 1
        return shop._replace(crew=crew), makers, served

    def futures(self, shop, makers, served):
        """Return the rate of each (event, product or -1, detail, next shop)."""
        found, factor = Counter(), 1
        if regimes := self.scenario.regimes:
            times, levels = (regimes.calm_time, regimes.busy_time), (1, regimes.ratio)
            factor = levels[shop.busy] * sum(times) / (times[0] + regimes.ratio * times[1])
            found["switch", -1, shop.busy, shop._replace(busy=1 - shop.busy)] += 1 / times[shop.busy]
        for p, rate in enumerate(self.rates):
            after = shop._replace(orders=plus(shop.orders, p))
            found["order", p, shop.busy, self.deliver(after)] += factor * rate
        for phase in [*reversed(shop.making), *[0] * makers][:makers]:
            others = minus(shop.making, phase) if phase else shop.making
            done = self.deliver(shop._replace(making=others, buffer=shop.buffer + 1))
            found["item", -1, phase, done] += self.first.finish[phase]
            found["phase", -1, 1, shop._replace(making=plus(others, phase + 1))] += self.first.advance[phase]
        for p, phase in served:
            others = minus(shop.started, (p, phase))
            done = self.deliver(shop._replace(started=others, finished=plus(shop.finished, p)))
            found["product", p, phase, done] += self.second.finish[phase]
            later = shop._replace(started=plus(others, (p, phase + 1)))
            found["phase", -1, 2, later] += self.second.advance[phase]
        return +found

    def deliver(self, shop):
        for p in set(shop.orders) & set(shop.finished):
            shop = shop._replace(orders=minus(shop.orders, p), finished=minus(shop.finished, p))
        if not self.second and shop.buffer and shop.orders:
            dearest = max(shop.orders, key=self.backlog_cost.__getitem__)
            shop = shop._replace(orders=minus(shop.orders, dearest), buffer=shop.buffer - 1)
        return shop


def least_cost(scenario, low=-28, high=14, queue=20):
    """The optimum for one product and exponential work, by relative value iteration.

    A state is (regime, crew, x, y): x is generic stock less orders without an item, y the orders with one.
    """
    s, n = scenario, scenario.workers
    first, second = 1 / s.stage1_work, 1 / (s.work - s.stage1_work)
    arrivals, leaving = np.array([s.rate]), np.zeros(1)
    if s.regimes:
        times = np.array([s.regimes.calm_time, s.regimes.busy_time])
        levels = np.array([1, s.regimes.ratio])
        arrivals, leaving = s.rate * levels * times.sum() / (levels @ times), 1 / times
    if s.shared_workers:
        clock, crews = n * max(first, second), list(range(n + 1))
    else:
        clock, crews = s.crew * first + (n - s.crew) * second, [s.crew]
    clock += arrivals.max() + leaving.max()
    x, y = np.meshgrid(np.arange(low, high + 1), np.arange(queue + 1), indexing="ij")
    cost = s.holding_cost * x.clip(0) + s.backlog_cost * (y - x.clip(max=0))
    ordered, made, delivered = (
        (a.clip(low, high) - low, b.clip(0, queue))
        for a, b in ((x - 1, y + (x > 0)), (x + 1, y + (x < 0)), (x, y - 1))
    )
    roomy = (y < queue) | (x >= 0)  # so that no policy gains by pushing orders over the edge
    arrivals, leaving = arrivals[:, None, None], leaving[:, None, None]
    moves = s.move_cost * abs(np.subtract.outer(crews, crews))[:, :, None, None, None]
    values = np.zeros((len(crews), len(arrivals), *x.shape))
    for _ in itertools.count():
        staying = []
        for crew, v in zip(crews, values, strict=True):
            drift = cost + arrivals * (v[:, *ordered] - v) + leaving * (v[::-1] - v)
            drift += crew * first * np.minimum(v[:, *made] - v, 0) * roomy
            drift += np.minimum(n - crew, y) * second * np.minimum(v[:, *delivered] - v, 0)
            staying.append(v + drift / clock)
        new = (moves + np.array(staying)).min(axis=1)
        gain, values = clock * (new - values), new - new.min()
        if np.ptp(gain) < 1e-5 * gain.mean():
            return gain.mean()
