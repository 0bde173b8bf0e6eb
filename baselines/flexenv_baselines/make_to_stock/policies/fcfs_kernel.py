"""Books of orders for one lane, and the loop over lanes that keeps them.

A book has first-in-first-out lines that share one pool of entries: a line of production orders for each
link (or for each stock, if any plant may take them), then a line of customers for each queue.
"""

from typing import Any

import numpy as np

from flexenv.core.jit import Array, inlined, kernel
from flexenv.core.streams import mix
from flexenv.make_to_stock.rules import FINISH, ORDER, START
from flexenv.make_to_stock.view import IDLE

_U = np.uint64
_NO_LINK = _END = -1
_FREE, _UNUSED, _NOW = range(3)  # a lane's counters
_HEAD, _TAIL = _NEXT, _TIME = range(2)


class Books:
    """The state of a controller, with a row for each lane."""

    def __init__(self, lanes: int, lines: int, plants: int, stocks: int, queues: int) -> None:
        self.entries = np.zeros((lanes, 64, 2), np.int32)
        self.lines = np.zeros((lanes, lines, 2), np.int32)
        self.counters = np.zeros((lanes, 3), np.int32)
        self.jobs = np.zeros((lanes, plants), np.int32)  # the link that each plant works on
        self.counts = np.zeros((lanes, stocks + queues), np.int32)  # of open orders, then of customers
        self.hashes = np.zeros(lanes, np.uint64)

    def make_room(self, entries: int) -> None:
        self.entries = np.pad(self.entries, [(0, 0), (0, entries * 3 // 2 - self.entries.shape[1]), (0, 0)])


@inlined
def _stir(hashes: Array, lane: int, news: int) -> float:
    """Mix something into a lane's hash, and return the result as a draw from [0, 1)."""
    hashes[lane] = x = mix(hashes[lane] + _U(news) + _U(0x9E3779B97F4A7C15))
    return float(np.int64(x >> _U(11))) * 2.0**-53


@inlined
def _draw_link(choices: Array, first: int, hashes: Array, lane: int) -> int:
    draw, place = _stir(hashes, lane, 0), np.int64(first)
    while draw >= choices[place].edge:
        place += 1
    return np.int64(choices[place].link)  # type: ignore[return-value]


@inlined
def _push(entries: Array, line: Array, counters: Array) -> None:
    entry = counters[_FREE]
    if entry == _END:
        entry = counters[_UNUSED]
        counters[_UNUSED] += 1
    else:
        counters[_FREE] = entries[entry, _NEXT]
    entries[entry, _NEXT], entries[entry, _TIME] = _END, counters[_NOW]
    counters[_NOW] += 1
    if line[_HEAD] == _END:
        line[_HEAD] = entry
    else:
        entries[line[_TAIL], _NEXT] = entry
    line[_TAIL] = entry


@inlined
def _pop(entries: Array, line: Array, counters: Array) -> None:
    entry = line[_HEAD]
    line[_HEAD], entries[entry, _NEXT], counters[_FREE] = entries[entry, _NEXT], counters[_FREE], entry


@inlined
def _age(entries: Array, line: Array, counters: Array) -> int:
    """How many entries were made since the line's oldest, itself included; 0 if the line is empty."""
    return 0 if line[_HEAD] == _END else (counters[_NOW] - entries[line[_HEAD], _TIME]) & 0xFFFFFFFF


@inlined
def _shortfall(stock: Any, on_hand: float, backlog: Array) -> int:
    short = stock.level - on_hand
    for queue in range(stock.first_queue, stock.end_queue):
        short += backlog[queue]
    return max(int(short), 0)


@inlined
def _needed(stocks: Array, on_hand: Array, backlog: Array, count: Array, plants: int) -> int:
    """The most entries that a lane can hold after this step."""
    needed = plants
    for s in range(len(stocks)):
        needed += max(_shortfall(stocks[s], on_hand[s], backlog), count[s])
    for queue in range(len(count) - len(stocks)):
        needed += max(int(backlog[queue]), count[len(stocks) + queue])
    return needed


@inlined
def _release(
    at: Any, stocks: Array, choices: Array, on_hand: Array, backlog: Array, entries: Array, lines: Array,
    counters: Array, count: Array, hashes: Array, lane: int,
) -> None:  # fmt: skip
    """Open orders until every stock's position is at its level. At the start, the stocks take turns."""
    more = True
    while more:
        more = False
        for s in range(len(stocks)):
            missing = _shortfall(stocks[s], on_hand[s], backlog) - count[s]
            if missing > 0:
                line = _draw_link(choices, stocks[s].first_choice, hashes, lane) if at.drawn else s
                _push(entries, lines[line], counters)
                count[s] += 1
                more |= missing > 1


@inlined
def _follow_customers(backlog: Array, entries: Array, lines: Array, counters: Array, count: Array) -> None:
    for queue in range(len(count)):
        while count[queue] > backlog[queue]:
            _pop(entries, lines[queue], counters)
            count[queue] -= 1
        while count[queue] < backlog[queue]:
            _push(entries, lines[queue], counters)
            count[queue] += 1


@inlined
def _take_order(own: Array, links: Array, entries: Array, lines: Array, counters: Array) -> int:
    """Remove the oldest order that one of these links can make, and return the link."""
    oldest, job = 0, _NO_LINK
    for k in own:
        age = _age(entries, lines[links[k].line], counters)
        if age > oldest:
            oldest, job = age, k
    if oldest:
        _pop(entries, lines[links[job].line], counters)
    return job


@inlined
def _longest_waiting(stock: Any, entries: Array, lines: Array, counters: Array) -> int:
    oldest = chosen = 0
    for rank in range(np.int64(stock.end_queue - stock.first_queue)):
        age = _age(entries, lines[stock.first_queue + rank], counters)
        if age > oldest:
            oldest, chosen = age, rank
    return chosen


@kernel
def control(
    settings: Array, stocks: Array, choices: Array, plants: Array, links: Array, by_plant: Array,
    class_choice: Array, seed: np.uint64, on_hand: Array, backlog: Array, events: Array, fresh: Array,
    first: int, all_entries: Array, all_lines: Array, all_counters: Array, jobs: Array, counts: Array,
    hashes: Array, make: Array, route: Array, fill: Array,
) -> tuple[int, int]:  # fmt: skip
    """Write each lane's plan, from lane `first` on. If a lane needs more entries, return it and how many."""
    at = settings[0]
    for lane in range(first, len(events)):
        entries, lines, counters, count = all_entries[lane], all_lines[lane], all_counters[lane], counts[lane]
        kind, source, customers = int(events[lane, 0]), int(events[lane, 1]) - 1, lines[len(links) :]
        restart = fresh[lane] or kind == START
        if restart or kind == ORDER or at.rations:
            needed = _needed(stocks, on_hand[lane], backlog[lane], count, len(plants))
            if needed > len(entries):
                return lane, needed
        if restart:
            for line in range(len(lines)):
                lines[line, _HEAD] = _END
            for j in range(len(plants)):
                jobs[lane, j] = _NO_LINK
            for place in range(len(count)):
                count[place] = 0
            counters[_FREE], counters[_UNUSED], counters[_NOW], hashes[lane] = _END, 0, 0, seed
        _stir(hashes, lane, kind + 8 * (source + 1) + 2**24 * int(events[lane, 2]))
        if kind == FINISH and jobs[lane, source] != _NO_LINK:
            count[links[jobs[lane, source]].stock] -= 1
            jobs[lane, source] = _NO_LINK
        if restart or kind == ORDER:
            _release(
                at,
                stocks,
                choices,
                on_hand[lane],
                backlog[lane],
                entries,
                lines,
                counters,
                count,
                hashes,
                lane,
            )
        _follow_customers(backlog[lane], entries, customers, counters, count[len(stocks) :])
        for plant in plants:
            j = plant.index
            if jobs[lane, j] == _NO_LINK:
                jobs[lane, j] = _take_order(
                    by_plant[plant.first : plant.end], links, entries, lines, counters
                )
            make[lane, j], fill[lane, j] = IDLE, 0
            if jobs[lane, j] != _NO_LINK:
                link = links[jobs[lane, j]]
                make[lane, j] = link.product
                if at.rations:
                    fill[lane, j] = _longest_waiting(stocks[link.stock], entries, customers, counters)
        for k in range(0 if at.central else len(class_choice)):
            route[lane, k] = links[_draw_link(choices, class_choice[k], hashes, lane)].plant
    return 0, 0
