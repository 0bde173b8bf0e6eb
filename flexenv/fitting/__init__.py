"""From a demand history to a scenario: `read_history`, then `fit_scenario`."""

from flexenv.fitting.fit import fit_scenario
from flexenv.fitting.history import History, read_history
from flexenv.fitting.results import Fit

__all__ = ["Fit", "History", "fit_scenario", "read_history"]
