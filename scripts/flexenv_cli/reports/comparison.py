"""Policies or designs compared on one scenario: what a benchmark, a study and a sweep's cell all give."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flexenv.core.problem import Outline
from flexenv.core.types import JsonMapping
from flexenv.evaluation.tables import format_difference, format_intervals, rounding_error
from flexenv.io.formatting import format_number

Entry = JsonMapping  # like one of the `results` of `Evaluation.to_dict()`
_MAX_NAMED = 6


@dataclass(frozen=True)
class Comparison:
    """Results on one scenario, with their ranking and the verdict.

    Attributes:
        kind: What is compared: "policy" or "design".
        reference: The optimum or a bound, as `kind` and `value`.
    """

    name: str
    objective: str
    outline: Outline
    results: Sequence[Entry]
    kind: str = "policy"
    reference: JsonMapping | None = None

    @functools.cached_property
    def ranked(self) -> list[Entry]:
        """The results that did not diverge, the best first."""
        sign = 1 if self.objective == "cost" else -1
        return sorted(
            (result for result in self.results if not result["diverged"]),
            key=lambda r: (r["policy"] != r["difference"]["to"], sign * self.mean(r)),
        )

    @property
    def diverged(self) -> list[Entry]:
        return [result for result in self.results if result["diverged"]]

    @property
    def tied(self) -> list[str]:
        """Those over which the best has no significant lead."""
        return [
            result["policy"]
            for result in self.ranked[1:]
            if not is_significant(result["difference"], self.mean(result))
        ]

    @property
    def in_scale(self) -> list[Entry]:
        """The ranked results, less any so hopeless that a chart with them would squeeze the others."""
        behind = [abs(self.mean(result) - self.mean(self.ranked[0])) for result in self.ranked]
        for count in range(max((len(behind) + 1) // 2, 2), len(behind)):
            if behind[count] > max(3 * behind[count - 1], abs(self.mean(self.ranked[0]))):
                return self.ranked[:count]
        return self.ranked

    @property
    def parts(self) -> dict[str, int]:
        """The objective's parts that are not zero throughout, with their signs."""
        present = [name for name in self.outline.parts if name in self.metrics]
        return {
            name: self.outline.parts[name] for name in present if any(self.mean(r, name) for r in self.ranked)
        }

    @property
    def metrics(self) -> list[str]:
        return list(self.ranked[0]["metrics"]) if self.ranked else []

    def mean(self, result: Entry, metric: str | None = None) -> float:
        return float(result["metrics"][metric or self.objective]["mean"])

    def verdict(self) -> str:
        """Say what is best, and whether its lead is more than noise."""
        if not self.ranked:
            return f"No {self.kind} has a long-run {self.objective}: every one diverges."
        best, *others = self.ranked
        level = best["metrics"][self.objective]
        figure = f"a {self.objective} of {format_intervals([level])[0]} {self.outline.per}"
        if not others:
            return f"{best['policy']} has {figure}."
        start = f"The best {self.kind} is {best['policy']}, with {figure}."
        if self.tied:
            return f"{start} Its lead over {name_some(self.tied)} is not significant."
        lead = format_difference(others[0]["difference"], level).lstrip("+-")
        return f"{start} It leads {others[0]['policy']} by {lead}."

    def reference_label(self) -> str:
        assert self.reference is not None
        bound = "lower bound" if self.objective == "cost" else "upper bound"
        kind = "optimum" if self.reference["kind"] == "optimal" else bound
        return f"{kind} {format_number(self.reference['value'])}"


def is_significant(difference: Mapping[str, float], level: float) -> bool:
    """Whether a paired difference's interval excludes zero, by more than rounding error."""
    return max(difference["low"], -difference["high"]) > rounding_error(level)


def name_some(names: Sequence[str], most: int = _MAX_NAMED) -> str:
    """Join names for a sentence, and count those that would make it too long."""
    shown = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
