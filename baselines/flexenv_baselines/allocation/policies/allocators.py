"""The allocation rules by name."""

import functools
from collections.abc import Callable
from typing import Literal

from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv_baselines.allocation.policies import paper_rules as priority
from flexenv_baselines.allocation.policies.myopic import Myopic
from flexenv_baselines.allocation.policies.paper_rules import Allocator

AllocationName = Literal[
    "dedicated", "fixed", "symp", "symd", "profitp", "profitd", "symdl", "profitdl", "proportional", "myopic"
]

ALLOCATORS: dict[str, Callable[[Network], Allocator]] = {
    "dedicated": priority.dedicated,
    "fixed": priority.fixed,
    "symp": priority.symp,
    "symd": priority.symd,
    "profitp": priority.profitp,
    "profitd": priority.profitd,
    "symdl": priority.symdl,
    "profitdl": priority.profitdl,
    "proportional": priority.proportional,
    "myopic": Myopic,
}


@functools.lru_cache(maxsize=32)
def allocator(scenario: AllocationScenario, name: str) -> Allocator:
    return ALLOCATORS[name](network_of(scenario))
