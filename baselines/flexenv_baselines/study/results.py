"""What a study found, as plain data and as tables."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from flexenv import Scenario, load_scenario
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import printable
from flexenv.core.jit import Array
from flexenv.evaluation.results import Estimate, Result
from flexenv.evaluation.tables import format_difference, format_intervals
from flexenv.io.formatting import format_number, format_table
from flexenv_baselines.study.stage1_invest import Design

FORMAT_VERSION = 1


class Outcome(NamedTuple):
    """One design's metrics, with a value for each forecast, and the policy that was tuned for each."""

    design: Design
    result: Result
    policies: tuple[Mapping[str, Any], ...]


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """Designs compared on the same forecasts and demand. It prints as a table.

    Attributes:
        means: The mean demands that came true, of shape (forecasts, products).
    """

    scenario: AllocationScenario
    seed: int
    means: Array
    outcomes: tuple[Outcome, ...]

    def ranking(self, metric: str = "profit") -> list[Outcome]:
        """Return the outcomes, the best first. `sales_profit` ranks by sales alone."""
        return sorted(self.outcomes, key=lambda outcome: -outcome.result[metric].mean)

    @property
    def winner(self) -> Scenario:
        """The most profitable design as a scenario. It keeps the forecast error, which an agent observes."""
        return load_scenario(self.ranking()[0].design.scenario, name=f"{self.scenario.name}-winner"[-200:])

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, as `flexenv study --json` prints it."""
        ranked = self.ranking()
        by_sales = [outcome.design.name for outcome in self.ranking("sales_profit")]
        results = [
            {
                "design": design.name,
                "rank": place + 1,
                "sales_rank": by_sales.index(design.name) + 1,
                "new_links": list(design.new_links),
                "capacity": {plant.name: plant.capacity for plant in design.scenario.plants},
                "metrics": {name: estimate._asdict() for name, estimate in result.metrics.items()},
                "difference": {
                    "to": ranked[0].design.name,
                    **Estimate.of(result.values("profit") - ranked[0].result.values("profit"))._asdict(),
                },
                "policies": [dict(policy) for policy in policies],
            }
            for place, (design, result, policies) in enumerate(ranked)
        ]
        return {
            "version": FORMAT_VERSION,
            "scenario": self.scenario.name,
            "objective": "profit",
            "seed": self.seed,
            "forecasts": self.means.tolist(),
            "results": results,
            "winner": self.winner.to_dict(),
            "settings": self.scenario.to_dict(),
        }

    def __repr__(self) -> str:
        results = self.to_dict()["results"]
        title = f"{self.scenario.name}: {len(self.means)} realised forecasts, seed {self.seed}, 95% intervals"
        best = results[0]
        lines = [
            f"The best is {best['design']}"
            + (f": {', '.join(best['new_links'])}." if best["new_links"] else "."),
            "Capacities: "
            + ", ".join(f"{name} {format_number(x)}" for name, x in best["capacity"].items())
            + ".",
        ]
        if ties := [result["design"] for result in results[1:] if result["difference"]["high"] >= 0]:
            lines.append(f"Its lead over {', '.join(ties)} is within the noise; more forecasts would tell.")
        lines.append("'Sales alone' is the margin on sales with ample stock, less the investment.")
        return "\n\n".join(
            [printable(title), _ranking(results), _parts(results), printable("\n".join(lines))]
        )


def _ranking(results: list[dict[str, Any]]) -> str:
    columns = {
        "design": [result["design"] for result in results],
        "rank": [str(result["rank"]) for result in results],
        "profit": format_intervals([result["metrics"]["profit"] for result in results]),
        "paired difference": [
            "best",
            *(format_difference(r["difference"], r["metrics"]["profit"]) for r in results[1:]),
        ],
        "rank by sales alone": [str(result["sales_rank"]) for result in results],
        "sales alone": format_intervals([result["metrics"]["sales_profit"] for result in results]),
    }
    return format_table([list(columns), *zip(*columns.values(), strict=True)])


def _parts(results: list[dict[str, Any]]) -> str:
    names = [
        name
        for name in results[0]["metrics"]
        if not name.endswith("profit") and any(result["metrics"][name]["mean"] for result in results)
    ]
    rows = [["design", *names, "usual rule"]]
    for result in results:
        ((rule, count),) = Counter(policy["allocation"] for policy in result["policies"]).most_common(1)
        means = (format_number(result["metrics"][name]["mean"]) for name in names)
        rows.append([result["design"], *means, f"{rule} ({count} of {len(result['policies'])})"])
    return format_table(rows)
