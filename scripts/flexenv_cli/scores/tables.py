"""The scores as tables for a terminal, Markdown and LaTeX. In each, a user's name is only text."""

import itertools
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence

from flexenv import Estimate
from flexenv.core.errors import printable
from flexenv.io.formatting import format_table
from flexenv_cli.scores.results import Run, Scores, Standing
from flexenv_cli.scores.statistics import TaskScores, task_estimate

_GROUPS = {None: "this run", "step": "stored, only step", "model": "stored, with the model"}
_STATUS_WORDS = {"not applicable": "n/a", "diverged": "diverges"}
_FEW_SEEDS = 5
_MAX_NOTES = 12  # for one entrant
_WIDTH = 110
_LATEX = {letter: f"\\{letter}" for letter in "{}$&#_%"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after the end of a row, this and a star would be its arguments
    "*": "{*}",
    "–": "--",
    "†": r"\dag{}",
}
_LATEX_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def as_text(scores: Scores) -> str:
    """Return the summary, the tasks, and notes on the runs that scored nothing or are in doubt."""
    notes = [note for standing in scores.standings for note in _notes_on_runs(standing)]
    by_task = _task_rows(scores, str, "{:.3f} ± {:.3f}")
    by_task[0][1:] = [standing.full_name for standing in scores.standings]
    paragraphs = [
        format_table(_summary_rows(scores, str), left=2),
        format_table(by_task),
        "\n".join(textwrap.fill(printable(note), _WIDTH, subsequent_indent="  ") for note in notes),
        textwrap.fill(caption(scores), _WIDTH),
    ]
    return "\n\n".join(filter(None, paragraphs))


def as_markdown(scores: Scores, with_caption: bool = True) -> str:
    """Return the summary and the tasks."""
    by_task = _task_rows(scores, _markdown_text, "{:.3f} ± {:.3f}")
    if any(standing.uses is None for standing in scores.standings):
        by_task[0][1:] = [_markdown_text(standing.full_name) for standing in scores.standings]
    paragraphs = [_markdown_table(_summary_rows(scores, _markdown_text), 2), _markdown_table(by_task, 1)]
    if with_caption:
        paragraphs.append(_markdown_text(caption(scores)))
    return "\n\n".join(paragraphs) + "\n"


def as_latex(scores: Scores) -> str:
    """Return one table, with a column for each entrant. It needs no package."""
    header, *body = _task_rows(scores, latex_text, r"${:.3f}_{{\pm {:.3f}}}$")
    groups = [(uses, len(list(own))) for uses, own in itertools.groupby(s.uses for s in scores.standings)]
    titles = [rf"\multicolumn{{{size}}}{{|c}}{{{_GROUPS[uses]}}}" for uses, size in groups]
    closing = [
        ["IQM", *(f"${standing.iqm.mean:.3f}$" for standing in scores.standings)],
        [r"95\% interval", *(rf"{{\scriptsize {latex_text(_interval(s))}}}" for s in scores.standings)],
        ["seeds", *(latex_text(_seeds(standing)) for standing in scores.standings)],
    ]
    blocks = [[["", *titles], header], body, closing]
    rows = "\n\\hline\n".join("\n".join(" & ".join(row) + r" \\" for row in block) for block in blocks)
    columns = "l" + "".join("|" + "c" * size for _, size in groups)
    return "\n".join(
        [
            r"\begin{table}[t]",
            rf"\caption{{{latex_text(caption(scores))}}}",
            r"\medskip\centering\footnotesize\setlength{\tabcolsep}{3pt}",
            rf"\sbox0{{\begin{{tabular}}{{{columns}}}",
            r"\hline",
            rows,
            r"\hline",
            r"\end{tabular}}",
            "% With the package graphicx, a table that is too wide shrinks to fit.",
            r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
            r"\usebox0",
            r"\end{table}",
            "",
        ]
    )


def caption(scores: Scores) -> str:
    """Say what the figures are, and all that limits them."""
    standings = scores.standings
    sentences = [
        f"Scores on {scores.title}: the best known cost over the policy's, with 95% intervals.",
        "IQM is the mean of the middle half of all runs, with a stratified bootstrap interval.",
    ]
    if scores.budget is not None:
        warning = f"Not comparable with other results: the learners of this run had {scores.budget:,} steps"
        sentences.insert(0, f"{warning}, in place of each task's budget.")
    if any(run.status != "ok" for each in standings for runs in each.runs.values() for run in runs):
        sentences.append("A run that diverges, fails, passes the budget or does not apply (n/a) scores 0.")
    if not all(standing.covers_training for standing in standings):
        sentences.append("† One seed: the interval covers evaluation's noise, and not the luck of training.")
    if any(standing.learns and 1 < standing.seeds[0] < _FEW_SEEDS for standing in standings):
        sentences.append(f"With fewer than {_FEW_SEEDS} seeds, the IQM's interval tends to be too narrow.")
    return " ".join(sentences)


def latex_text(text: str) -> str:
    """Escape text. A letter that pdfLaTeX would refuse becomes its code point."""
    return "".join(_LATEX.get(letter) or _latex_letter(letter) for letter in _one_line(text))


def _latex_letter(letter: str) -> str:
    parts = unicodedata.normalize("NFD", letter)
    if ord(letter) < 0x180 and all(part.isascii() or part in _LATEX_ACCENTS for part in parts):
        return letter
    return f"(U+{ord(letter):04X})"


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_|<>\[\]~&$]", r"\\\g<0>", _one_line(text))


def _one_line(text: str) -> str:
    return printable(text).replace("\n", " ")


def _markdown_table(rows: Sequence[Sequence[str]], left: int) -> str:
    header, *body = rows
    rule = ["---"] * left + ["---:"] * (len(header) - left)
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *body])


def _summary_rows(scores: Scores, escape: Callable[[str], str]) -> list[list[str]]:
    rows = [["entrant", "results", "seeds", "IQM", "95% interval"]]
    for standing in scores.standings:
        iqm = f"{standing.iqm.mean:.3f}"
        rows.append(
            [escape(standing.name), _GROUPS[standing.uses], _seeds(standing), iqm, _interval(standing)]
        )
    return rows


def _task_rows(scores: Scores, escape: Callable[[str], str], form: str) -> list[list[str]]:
    rows = [["task", *(escape(standing.name) for standing in scores.standings)]]
    for index, task in enumerate(scores.tasks):
        cells = [_cell(each.runs[task.name], each.scores[index], form) for each in scores.standings]
        rows.append([escape(task.name), *cells])
    return rows


def _cell(runs: Sequence[Run], scores: TaskScores, form: str) -> str:
    """Give the mean score, with how many runs it rests on if some scored nothing. If all did, say why."""
    scored = sum(run.status == "ok" for run in runs)
    if not scored:
        return ", ".join(dict.fromkeys(_STATUS_WORDS.get(run.status, run.status) for run in runs))
    estimate: Estimate = task_estimate(scores)
    count = "" if scored == len(runs) else f" ({scored}/{len(runs)} ok)"
    return form.format(estimate.mean, estimate.high - estimate.mean) + count


def _interval(standing: Standing) -> str:
    return f"{standing.iqm.low:.3f}–{standing.iqm.high:.3f}" + ("" if standing.covers_training else "†")


def _seeds(standing: Standing) -> str:
    fewest, most = standing.seeds
    if not standing.learns:
        return "–"
    return str(most) if fewest == most else f"{fewest}–{most}"


def _notes_on_runs(standing: Standing) -> list[str]:
    """Name each cause once, with the tasks that it concerns. Stored entrants have theirs in the JSON."""
    if standing.uses is not None:
        return []
    tasks_by_cause: dict[tuple[str, str], list[str]] = {}
    for task, runs in standing.runs.items():
        seeds_by_cause: dict[tuple[str, str], list[str]] = {}
        for run in runs:
            if run.note:
                seeds_by_cause.setdefault((run.status, run.note), []).append(str(run.seed))
        for cause, seeds in seeds_by_cause.items():
            place = task if len(seeds) == len(runs) else f"{task} (seed {', '.join(seeds)})"
            tasks_by_cause.setdefault(cause, []).append(place)
    notes = []
    for (status, note), places in tasks_by_cause.items():
        verdict = "" if status == "ok" else f"{status}, and scores 0: "
        notes.append(f"{standing.name} on {', '.join(places)}: {verdict}{note}")
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"{standing.name}: scores.csv has {len(notes) - _MAX_NOTES:,} more notes"]
    return notes
