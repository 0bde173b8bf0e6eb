"""Draw one period's demand in many lanes at once, as `draw_shocks` and `quantile` do in one, bit for bit.

Arrays have a column for each lane. The loop over lanes is the innermost, so that the processor need not wait
for one draw before the next, and most of the rest runs on vector instructions.
"""

from flexenv.core.jit import inlined, kernel
from flexenv.core.streams import normal
from flexenv.core.types import Array, Struct
from flexenv.distributions.sampling import NORMAL, quantile

EXTRA_ROWS = 2  # that `draw_demands` works in, beside one for each product


@kernel
def draw_demands(
    streams: Array,
    chosen: Array,
    demands: Array,
    scratch: Array,
    distributions: Array,
    tables: Array,
    mixing: Array,
) -> None:
    """Write the chosen lanes' demand for each product into the first rows of `demands`.

    The last three arguments are a `Sampler`.
    """
    products = len(distributions)
    normals = scratch[:products]
    total = scratch[products]
    for product in range(products):
        for lane in range(len(chosen)):
            if chosen[lane]:
                normals[product, lane] = normal(streams, lane)
    if len(mixing) == 2:
        for lane in range(len(chosen)):
            total[lane] = 0.0
        for product in range(products):
            for lane in range(len(chosen)):
                total[lane] += normals[product, lane]
    for product in range(products):
        shocks = normals[product]
        if len(mixing):
            shocks = scratch[products + 1]
            _correlate(mixing, product, normals, total, shocks)
        _look_up(distributions[product], tables, chosen, shocks, demands[product])


@inlined
def _correlate(mixing: Array, product: int, normals: Array, total: Array, shocks: Array) -> None:
    if len(mixing) == 2:
        own = mixing[0]
        common = mixing[1]
        for lane in range(len(shocks)):
            shocks[lane] = own * normals[product, lane] + common * total[lane]
    else:
        for lane in range(len(shocks)):
            shocks[lane] = 0.0
        for other in range(len(normals)):
            weight = mixing[product * len(normals) + other]
            for lane in range(len(shocks)):
                shocks[lane] += weight * normals[other, lane]


@inlined
def _look_up(distribution: Struct, tables: Array, chosen: Array, shocks: Array, demands: Array) -> None:
    if distribution.kind == NORMAL:
        mean = distribution.mean
        sd = distribution.sd
        low = distribution.min
        high = distribution.max
        for lane in range(len(chosen)):
            demand = min(max(mean + sd * shocks[lane], low), high)
            demands[lane] = demand if chosen[lane] else demands[lane]
    else:
        for lane in range(len(chosen)):
            if chosen[lane]:
                demands[lane] = quantile(distribution, tables, shocks[lane], 1.0)
