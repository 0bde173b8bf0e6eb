"""Write what the work folder holds into the package and the manual."""

import functools
import json
from collections.abc import Mapping
from pathlib import Path

import flexenv
from benchmarks.pages import ROOT, fill, markdown_table
from benchmarks.scores.entrants import Entrant, read_entrants
from benchmarks.scores.work import Work
from flexenv.core.types import JsonDict
from flexenv.io.files import read_text, write_atomically
from flexenv.io.formatting import format_number
from flexenv.task_sets.task import FOLDER, Entry, task_sets
from flexenv_cli.reports.images import to_png
from flexenv_cli.scores.picture import draw_profile
from flexenv_cli.scores.results import FORMAT_VERSION, STORED_FILE, Run, Scores, read_stored, stored_standings
from flexenv_cli.scores.tables import as_markdown

PAGE = ROOT / "docs" / "benchmark.md"


def write_best_known(work: Path, set_name: str) -> None:
    """Make each task's cheapest run its best known policy. A task with no run keeps what it has."""
    task_set = task_sets()[set_name]
    best = {}
    for entry in task_set.entries:
        if (found := _cheapest(work, entry)) is not None:
            best[entry.name] = found
        elif entry.name in task_set.best_known:
            best[entry.name] = task_set.best_known[entry.name].model_dump()
    _write(FOLDER / "best_known" / f"{set_name}.json", f'"tasks": {_by_line(best, "  ")}')
    task_sets.cache_clear()


def _cheapest(work: Path, entry: Entry) -> JsonDict | None:
    found = [
        (result.cost, _credit(entrant, entry, seed), result.costs)
        for entrant in read_entrants().values()
        for seed, result in Work(work, entrant, entry).results().items()
        if len(result.costs) == entry.evaluation.lanes
    ]
    if not found:
        return None
    _, by, costs = min(found)
    return {"by": by, "costs": costs}


def _credit(entrant: Entrant, entry: Entry, seed: int) -> str:
    """Spell a run as the options of `flexenv score`."""
    if entrant.policy is not None:
        return f"-p {entrant.policy}"
    recipe = entrant.recipe_for(entry.name)
    steps = f", {recipe['steps'] / 1e6:g}M steps" if "steps" in recipe else ""
    return f"--learner {recipe['algo']}{steps}, seed {seed}"


def write_stored(work: Path) -> None:
    """Store each entrant's runs. Where the folder has none for a task, those that are stored stay."""
    results = {result["name"]: result for result in read_stored()}
    entries = [entry for task_set in task_sets().values() for entry in task_set.entries]
    ours = {}
    for entrant in read_entrants().values():
        name = entrant.label or entrant.name
        runs = results.pop(name, {"tasks": {}})["tasks"]
        for entry in entries:
            if found := Work(work, entrant, entry).results():
                runs[entry.name] = [_rounded(Run.of(entry.name, *item)) for item in found.items()]
        if entrant.uses and runs:
            tasks = {entry.name: runs[entry.name] for entry in entries if entry.name in runs}
            ours[name] = {
                "name": name,
                "learns": entrant.policy is None,
                "uses": entrant.uses,
                "tasks": tasks,
            }
    _write_results([*ours.values(), *results.values()])


def add_submitted(path: Path, name: str, uses: str) -> None:
    """Store the first result in a `scores.json` of `flexenv score`, under a name."""
    scores = json.loads(read_text(path))
    result = scores["results"][0]
    if result["stored"] or not scores["comparable"]:
        raise SystemExit(f"{path}: needs a result of your own, at the tasks' own budgets")
    tasks = {
        task["task"]: [_rounded(Run(**{key: run[key] for key in Run.model_fields})) for run in task["runs"]]
        for task in result["tasks"]
    }
    others = [each for each in read_stored() if each["name"] != name]
    _write_results([*others, {"name": name, "learns": result["learns"], "uses": uses, "tasks": tasks}])


def _rounded(run: Run) -> JsonDict:
    return run.model_dump(exclude_defaults=True) | {"margin": round(run.margin, 6)}


def _write_results(results: list[JsonDict]) -> None:
    lines = []
    for result in results:
        heading = json.dumps({key: value for key, value in result.items() if key != "tasks"})[:-1]
        lines.append(f'  {heading}, "tasks": {_by_line(result["tasks"], "    ")}}}')
    _write(STORED_FILE, '"results": [\n' + ",\n".join(lines) + "\n]")


def _by_line(entries: Mapping[str, object], indent: str) -> str:
    """Spell a JSON object with a line for each key, so that a change to one is a change to one line."""
    lines = ",\n".join(f"{indent}{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    return f"{{\n{lines}\n{indent[2:]}}}"


def _write(path: Path, fields: str) -> None:
    path.parent.mkdir(exist_ok=True)
    write_atomically(path, f'{{"version": {FORMAT_VERSION}, {fields}}}\n'.encode())


def page_blocks() -> dict[str, str]:
    """Return what belongs between each `<!-- NAME -->` of the page and the next `<!-- end -->`."""
    blocks = {"tasks": _task_table(flexenv.tasks("core"))}
    for name in task_sets():
        scores = _stored_scores(name)
        blocks[name] = f"No results are stored for {name}."
        if scores.standings:
            blocks[name] = as_markdown(scores, with_caption=False).rstrip()
    return blocks


def write_page() -> None:
    """Rewrite the tables of the manual's page, and its picture."""
    fill(PAGE, page_blocks())
    if (core := _stored_scores("core")).standings:
        write_atomically(
            PAGE.parent / "images" / "profile.png", to_png(functools.partial(draw_profile, core))
        )


def _stored_scores(set_name: str) -> Scores:
    tasks = flexenv.tasks(set_name)
    return Scores(set_name, tasks, stored_standings(tasks) if tasks else [])


def _task_table(tasks: list[flexenv.Task]) -> str:
    rows = [["Task", "Difficulty", "Budget", "Best known", "By", "Optimum or bound"]]
    for task in tasks:
        reference = ""
        if task.reference is not None:
            reference = ("≥ " if task.reference.kind == "bound" else "") + f"{task.reference.value:g}"
        cells = [
            f"`{task.name}`",
            task.difficulty,
            f"{task.budget / 1e6:g}M",
            format_number(task.best_known, 5),
            f"`{task.best_known_by}`",
            reference,
        ]
        rows.append(cells)
    return markdown_table(rows)
