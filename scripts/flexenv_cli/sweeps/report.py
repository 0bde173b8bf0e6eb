"""The report of `flexenv sweep`."""

import dataclasses
import functools

from flexenv_cli.reports.content import Chart, Listing, Report, Section, Table
from flexenv_cli.reports.sections import comparison_sections, origin_section
from flexenv_cli.reports.trajectory import trajectory_section
from flexenv_cli.sweeps import tables
from flexenv_cli.sweeps.contenders import Contender, built
from flexenv_cli.sweeps.lines import MAX_LINE_PANELS, SweepLines
from flexenv_cli.sweeps.results import Results, Verdict
from flexenv_cli.sweeps.store import Store
from flexenv_cli.sweeps.tables import count
from flexenv_cli.sweeps.winners import MAX_PANELS, WinnerMap

_OPEN_CELLS = 20


def sweep_report(results: Results, store: Store, command: str) -> Report:
    """Return a sweep's results in every format."""
    sweep = results.sweep
    winners = WinnerMap(results)
    lines = SweepLines(results)

    def sections() -> list[Section]:
        central = _central(results)
        details = [] if central is None else _details(results, central, store)
        file: list[str | Listing] = ["The sweep file:", Listing(sweep.text.expandtabs(4).rstrip())]
        scenario = (central or results.verdicts[0]).cell.scenario
        return [
            *_overview(results, winners),
            *_lines(results, lines),
            *details,
            origin_section(command, [scenario], file),
        ]

    title = f"Sweep {sweep.name}"
    picture = lines.draw if lines.suits_a_picture else winners.draw
    return Report(title, _summary(results), results.to_dict(), results.rows(), picture, sections)


def _summary(results: Results) -> str:
    """Say which policy wins most, and what weakens that."""
    cells = count(len(results.verdicts), "cell")
    standings = tables.standings(results)
    if standings and standings[0].wins:
        sentences = [f"{standings[0].policy} wins {standings[0].wins:,} of {cells}."]
        if tied := sum(bool(verdict.comparison.tied) for verdict in results.verdicts):
            sentences.append(f"In {count(tied, 'cell')} the lead is not significant.")
    else:
        sentences = [f"No policy clearly wins any of {cells}."]
    if results.failures:
        sentences.append(f"{count(len(results.failures), 'run')} failed.")
    return " ".join(sentences)


def _lines(results: Results, lines: SweepLines) -> list[Section]:
    charts = [
        Chart(f"Each policy along the axis. {title}", functools.partial(lines.draw_panel, k))
        for k, (title, _) in enumerate(lines.panels[:MAX_LINE_PANELS])
    ]
    method = (
        f"Bands are 95% intervals over {tables.units(results)}. A line breaks where its policy has no figure."
    )
    if len(charts) < len(lines.panels):
        method += f" The first {len(charts)} of {len(lines.panels):,} panels are drawn."
    return [Section("Along the axis", [method, charts])] if charts else []


def _overview(results: Results, winners: WinnerMap) -> list[Section]:
    shown = winners.panels[:MAX_PANELS]
    charts = [
        Chart(f"The best policy in each cell. {title}", functools.partial(winners.draw_panel, k))
        for k, (title, _) in enumerate(shown)
    ]
    method = (
        "A policy wins a cell if its paired difference to every other has a 95% interval, over "
        f"{tables.units(results)}, that excludes zero. A hatched cell has the colour of the best mean, but "
        "others are tied with it."
    )
    if len(shown) < len(winners.panels):
        method += f" The first {len(shown)} of {len(winners.panels):,} panels are drawn; the table has all."
    folded = "Every cell" if len(results.verdicts) > _OPEN_CELLS else ""
    cells = Table(tables.cell_rows(results), len(results.sweep.varied) + 1, folded)
    return [
        Section("Which policy wins where", [method, charts, *tables.notes(results), cells]),
        Section("Over the whole grid", [Table(tables.standing_rows(results))]),
    ]


def _central(results: Results) -> Verdict | None:
    """Return the cell nearest the middle of the grid, of those with a winner."""
    middle = [(len(axis.values) - 1) / 2 for axis in results.sweep.axes]
    return min(
        (verdict for verdict in results.verdicts if verdict.winner),
        key=lambda verdict: sum((k - m) ** 2 for k, m in zip(verdict.cell.place, middle, strict=True)),
        default=None,
    )


def _details(results: Results, verdict: Verdict, store: Store) -> list[Section]:
    """Show one cell as a benchmark does."""
    comparison = verdict.comparison
    winner = str(verdict.winner)
    method = (
        f"From here on, the page is about the cell nearest the middle of the grid. {comparison.verdict()} "
        f"Intervals are 95%, over {tables.units(results)}."
    )
    ranking, *others = comparison_sections(comparison, method)
    ranking = dataclasses.replace(ranking, heading=f"Ranking at {comparison.name}")
    task = verdict.cell.tasks[winner][0]
    contender = task.contender
    folder = store.agent_folder(task.key)
    if contender.kind == "learner" and folder.is_dir():  # it need not be trained again
        contender = Contender(
            winner, "agent", {}, {path.name: path.read_bytes() for path in folder.iterdir()}
        )
    with built(contender, verdict.cell.scenario, task.seed) as (policy, _):
        return [ranking, *others, trajectory_section(verdict.cell.scenario, policy, winner, task.seed)]
