"""The allocation rules by name."""

import functools
from collections.abc import Callable
from typing import Literal

from flexenv.allocation.network import Network, network_of
from flexenv.allocation.scenario import AllocationScenario
from flexenv_baselines.allocation.policies import paper_rules
from flexenv_baselines.allocation.policies.myopic import Myopic
from flexenv_baselines.allocation.policies.steps import Allocator

AllocationName = Literal[
    "dedicated", "fixed", "symp", "symd", "profitp", "profitd", "symdl", "profitdl", "proportional", "myopic"
]

ALLOCATORS: dict[str, Callable[[Network], Allocator]] = {
    "dedicated": paper_rules.dedicated,
    "fixed": paper_rules.fixed,
    "symp": paper_rules.symp,
    "symd": paper_rules.symd,
    "profitp": paper_rules.profitp,
    "profitd": paper_rules.profitd,
    "symdl": paper_rules.symdl,
    "profitdl": paper_rules.profitdl,
    "proportional": paper_rules.proportional,
    "myopic": Myopic,
}


@functools.lru_cache(maxsize=32)
def allocator(scenario: AllocationScenario, name: str) -> Allocator:
    """Return a scenario's allocation rule, which is built once and shared."""
    return ALLOCATORS[name](network_of(scenario))
