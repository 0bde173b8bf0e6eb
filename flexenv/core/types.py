"""Names for the types that the whole project passes around."""

from collections.abc import Callable, Mapping
from typing import Any

from gymnasium import spaces
from numpy.typing import NDArray

Array = NDArray[Any]
"""A NumPy array of any element type."""

Space = spaces.Space[Any]
"""A Gymnasium space of any kind."""

Struct = Any
"""One element of a struct array. Inside a kernel its fields are attributes, which no checker can know."""

PolicyState = Any
"""Whatever a policy wants back at its next step. Only the policy looks inside."""

PolicyLike = Any
"""An object with Stable-Baselines3's `predict`, a torch module, or a function from observation to action."""

JsonDict = dict[str, Any]
"""Plain data by name, as JSON and TOML hold it."""

JsonMapping = Mapping[str, Any]
"""The same, where it is only read."""

Progress = Callable[[str, float], None]
"""Is told what is being done, and the fraction of it that is finished."""
