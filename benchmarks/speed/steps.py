"""Steps a second under random actions, and as a multiple of CartPole's in the same form."""

import gymnasium as gym

from benchmarks.speed.timing import Table, Work, best_rates, make, make_vec, single, vector
from flexenv.core.problem import PROBLEMS

_FORMS = (None, 64, 1024, 16_384)
_LARGER = ("network-8x16", "postponement-hard", "make-to-stock-hard")
_DESIGN_STEPS = 8  # each solves hundreds of max-flows a lane


def _work(name: str, lanes: int | None) -> Work:
    if name == "CartPole-v1":
        return vector(gym.make_vec(name, lanes)) if lanes else single(gym.make(name))
    if lanes is None:
        return single(make(name))
    return vector(
        make_vec(name, lanes), _DESIGN_STEPS if name == PROBLEMS["design"].default_scenario else 200
    )


def measure() -> Table:
    names = ["CartPole-v1", *(problem.default_scenario for problem in PROBLEMS.values()), *_LARGER]
    columns = [["scenario", *names]]
    for lanes in _FORMS:
        rates = best_rates({name: _work(name, lanes) for name in names}, 2 if lanes == _FORMS[-1] else 7)
        cells = [f"{rate / 1000:,.0f}k ({rate / rates[names[0]]:.2f})" for rate in rates.values()]
        columns.append([f"{lanes:,} lanes" if lanes else "single", *cells])
    return [list(row) for row in zip(*columns, strict=True)]
