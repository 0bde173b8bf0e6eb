"""The entry point: subcommands, and the one place where errors become messages and exit statuses."""

import gc
import os
import sys
import warnings
from typing import Annotated

import typer

from flexenv_cli.commands import (
    benchmark,
    dataset,
    decide,
    fit,
    init,
    listing,
    plot,
    reproduce,
    score,
    solve,
    study,
    sweep,
    trace,
    train,
)
from flexenv_cli.output import Failure

_AGENTS_NEED = ("torch", "stable_baselines3", "sb3_contrib")  # which an install may leave out

_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # at Python's 700, imports and compiling take a tenth longer

app = typer.Typer(
    help="Environments, baselines and agents for manufacturing flexibility.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(listing.run)
app.command("benchmark")(benchmark.run)
app.command("train")(train.run)
app.command("score")(score.run)
app.command("solve")(solve.run)
app.command("trace")(trace.run)
app.command("dataset")(dataset.run)
app.command("plot")(plot.run)
app.command("reproduce")(reproduce.run)
app.command("init")(init.run)
app.command("fit")(fit.run)
app.command("decide")(decide.run)
app.command("study")(study.run)
app.command("sweep")(sweep.run)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"flexenv {metadata.version('flexenv-gym')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    """Run the command. The exit status is 2 for bad input and 1 for any other failure."""
    if arguments is None:  # the process is the command's own, so even a log is told of compiling
        os.environ["FLEXENV_COMMAND"] = str(os.getpid())
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _complain("warning", str(message))
            app(args=arguments, prog_name="flexenv")
    except Exception as error:
        if os.environ.get("FLEXENV_DEBUG"):
            raise
        from flexenv import InputError

        if isinstance(error, InputError | Failure):
            _complain("error", str(error))
        elif isinstance(error, ModuleNotFoundError) and error.name in _AGENTS_NEED:
            advice = "'pip install .' in flexenv's folder adds it"
            _complain("error", f"agents need {error.name}, which is not installed; {advice}")
        elif isinstance(error, MemoryError):
            _complain("error", "out of memory; use fewer steps or lanes, or a smaller scenario")
        elif isinstance(error, OSError) and error.filename:
            _complain("error", f"{error.filename}: {error.strerror}")
        else:
            from flexenv_cli.scores.sources import describe_error

            _complain(
                "error", f"{describe_error(error, os.getcwd())} (set FLEXENV_DEBUG=1 for the traceback)"
            )
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None


def _complain(kind: str, message: str) -> None:
    from flexenv.core.errors import printable

    for line in printable(message).splitlines():
        print(f"{kind}: {line}", file=sys.stderr)
