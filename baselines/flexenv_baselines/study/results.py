"""What a study found, as plain data and as tables."""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from flexenv import Scenario, load_scenario
from flexenv.allocation.scenario import AllocationScenario
from flexenv.core.errors import printable
from flexenv.core.types import Array, JsonDict, JsonMapping
from flexenv.evaluation.results import Estimate, Result
from flexenv.evaluation.tables import format_difference, format_intervals
from flexenv.io.formatting import format_number, format_table
from flexenv_baselines.study.stage1_invest import Design

FORMAT_VERSION = 1


class Outcome(NamedTuple):
    """One design's metrics, with a value for each forecast, and the policy that was tuned for each."""

    design: Design
    result: Result
    policies: tuple[JsonMapping, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """Designs compared on the same forecasts and demand. It prints as a table.

    Attributes:
        scenario: What was studied.
        seed: Of every random number.
        outcomes: One for each design, with its `design`, its `result` and its tuned `policies`.
        means: The mean demands that came true, of shape (forecasts, products).
    """

    scenario: AllocationScenario
    seed: int
    means: Array
    outcomes: tuple[Outcome, ...]

    def ranking(self, metric: str = "profit") -> list[Outcome]:
        """Sort the designs.

        Args:
            metric: What to sort by. `sales_profit` ranks by sales alone.

        Returns:
            The outcomes, the best first.

        Example:
            >>> from flexenv_baselines.study import run_study
            >>> scenario = load_scenario("two-plant", study={"link_price": 100})
            >>> study = run_study(scenario, forecasts=2, new_links=[0], steps=10)
            >>> study.ranking("sales_profit")[0].design.investment
            0.0
        """
        return sorted(self.outcomes, key=lambda outcome: -outcome.result[metric].mean)

    @property
    def winner(self) -> Scenario:
        """The most profitable design as a scenario. It keeps the forecast error, which an agent observes."""
        return load_scenario(self.ranking()[0].design.scenario, name=f"{self.scenario.name}-winner"[-200:])

    def to_dict(self) -> JsonDict:
        """Report the study as `flexenv study --json` does.

        Returns:
            Plain data, with the designs by rank.

        Example:
            >>> from flexenv_baselines.study import run_study
            >>> scenario = load_scenario("two-plant", study={"link_price": 100})
            >>> study = run_study(scenario, forecasts=2, new_links=[0], steps=10)
            >>> study.to_dict()["results"][0]["capacity"]
            {'North': 100.0, 'South': 100.0}
        """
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
        parts = [
            printable(title),
            _ranking_table(results),
            _parts_table(results),
            printable(_verdict(results)),
        ]
        return "\n\n".join(parts)


def _verdict(results: list[JsonDict]) -> str:
    best, *others = results
    links = f": {', '.join(best['new_links'])}" if best["new_links"] else ""
    capacities = ", ".join(f"{plant} {format_number(size)}" for plant, size in best["capacity"].items())
    lines = [f"The best is {best['design']}{links}.", f"Capacities: {capacities}."]
    if ties := [other["design"] for other in others if other["difference"]["high"] >= 0]:
        lines.append(f"Its lead over {', '.join(ties)} is within the noise; more forecasts would tell.")
    lines.append("'Sales alone' is the margin on sales with ample stock, less the investment.")
    return "\n".join(lines)


def _ranking_table(results: list[JsonDict]) -> str:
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


def _parts_table(results: list[JsonDict]) -> str:
    names = [
        name
        for name in results[0]["metrics"]
        if not name.endswith("profit") and any(result["metrics"][name]["mean"] for result in results)
    ]
    rows = [["design", *names, "usual rule"]]
    for result in results:
        rule, count = Counter(policy["allocation"] for policy in result["policies"]).most_common(1)[0]
        means = (format_number(result["metrics"][name]["mean"]) for name in names)
        rows.append([result["design"], *means, f"{rule} ({count} of {len(result['policies'])})"])
    return format_table(rows)
