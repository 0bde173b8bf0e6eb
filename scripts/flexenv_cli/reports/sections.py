"""The parts of a page that every kind of report has."""

import functools
from collections.abc import Mapping, Sequence

from flexenv import Scenario
from flexenv.evaluation.tables import format_gap, format_headline, format_intervals, use_tables
from flexenv.io.saving import scenario_toml
from flexenv_cli.reports import charts
from flexenv_cli.reports.charts import words
from flexenv_cli.reports.comparison import Comparison, name_some
from flexenv_cli.reports.content import Chart, Listing, Section, Table

_MAX_PANELS = 3  # for a kind of metric such as supplier_sd[NAME]; more are averaged
_MAX_METRICS = 200
_OPEN_LINES = 40


def comparison_sections(
    comparison: Comparison, method: str, extra: Mapping[str, Sequence[str]] | None = None
) -> list[Section]:
    """Return the ranking, the objective's parts and the trade-offs.

    Args:
        method: A sentence on how the figures were measured.
        extra: More columns for the ranking, in its order.
    """
    sections = [_ranking(comparison, method, extra or {})]
    if not comparison.ranked:
        return sections
    return [*sections, _parts(comparison), *_uses(comparison), *_trade_offs(comparison)]


def origin_section(
    command: str, scenarios: Sequence[Scenario], others: Sequence[str | Listing] = ()
) -> Section:
    """Return what it takes to make the report again."""
    blocks: list[str | Listing] = ["The command:", Listing(command), *others]
    for scenario in scenarios:
        text = scenario_toml(scenario).rstrip()
        blocks += [
            f"The scenario {scenario.name}, as a file, with every override applied:",
            Listing(text, "Show it" if text.count("\n") > _OPEN_LINES else ""),
        ]
    return Section("How this was made", blocks)


def _ranking(comparison: Comparison, method: str, extra: Mapping[str, Sequence[str]]) -> Section:
    results = comparison.ranked + comparison.diverged
    objective = comparison.objective
    levels, differences = zip(*format_headline(results, objective), strict=True)
    columns: dict[str, Sequence[str]] = {
        "#": ["" if result["diverged"] else str(k + 1) for k, result in enumerate(results)],
        comparison.kind: [result["policy"] for result in results],
        objective: levels,
    }
    notes = [method]
    if len(results) > 1:
        columns["paired difference"] = differences
        notes.append(
            "All meet the same demand, so the paired difference to the best is sharper than two intervals "
            "side by side. A lead is significant if that difference's interval excludes zero."
        )
    if comparison.reference:
        columns["gap"] = [format_gap(result["gap_interval"]) for result in results]
        notes.append(f"The gap is to the {comparison.reference_label()}.")
    notes += [
        f"{result['policy']} has no long-run {objective}: its {result['diverged']} keeps growing."
        for result in comparison.diverged
    ]
    columns |= extra
    table = Table([list(columns), *zip(*columns.values(), strict=True)], left=2)
    pictures = [
        Chart(f"Each {comparison.kind}'s {objective}", functools.partial(charts.draw_ranking, comparison)),
        Chart(f"The parts of the {objective}", functools.partial(charts.draw_parts, comparison)),
    ]
    return Section("Ranking", [" ".join(notes), *([pictures] if comparison.ranked else []), table])


def _metrics_table(comparison: Comparison, names: Sequence[str], folded: str = "") -> Table:
    columns = [format_intervals([result["metrics"][name] for result in comparison.ranked]) for name in names]
    rows = zip((result["policy"] for result in comparison.ranked), *columns, strict=True)
    return Table([[comparison.kind, *map(words, names)], *rows], folded=folded)


def _parts(comparison: Comparison) -> Section:
    objective = comparison.objective
    parts = comparison.parts
    terms = " ".join(f"{'+' if sign > 0 else '−'} {words(name)}" for name, sign in parts.items())
    others = [name for name in comparison.metrics if name != objective and name not in parts]
    others = [name for name in others if name.partition("[")[0] not in comparison.outline.uses]
    return Section(
        f"What the {objective} is made of",
        [
            f"{objective.capitalize()} {comparison.outline.per} = {terms.removeprefix('+ ') or 0}.",
            _metrics_table(comparison, [*parts, objective]),
            _metrics_table(comparison, others[:_MAX_METRICS], "The other metrics"),
        ],
    )


def _uses(comparison: Comparison) -> list[Section]:
    tables = [
        Table(
            rows[: _MAX_METRICS + 1],
            folded=f"The first {_MAX_METRICS}" if len(rows) > _MAX_METRICS + 1 else rows[0][0].capitalize(),
        )
        for rows in use_tables(comparison.ranked, comparison.outline.uses)
    ]
    return [Section("Which flexibility is used", tables)] if tables else []


def _trade_offs(comparison: Comparison) -> list[Section]:
    pictures = [
        Chart(f"{words(y)} against {words(x)}", functools.partial(charts.draw_trade_off, comparison, ys, xs))
        for y, x in comparison.outline.trade_offs
        for ys in _panels(comparison, y)
        for xs in _panels(comparison, x)
    ]
    text = f"Each point is a {comparison.kind}, the best in orange, with its 95% intervals."
    if left_out := [result["policy"] for result in comparison.ranked[len(comparison.in_scale) :]]:
        text += f" Too far behind to show: {name_some(left_out)}."
    return [Section("Trade-offs", [text, pictures])] if pictures else []


def _panels(comparison: Comparison, kind: str) -> list[list[str]]:
    """Return the metrics for one axis of each panel."""
    if kind in comparison.metrics:
        return [[kind]]
    names = [name for name in comparison.metrics if name.startswith(f"{kind}[")]
    return [names] if len(names) > _MAX_PANELS else [[name] for name in names]
