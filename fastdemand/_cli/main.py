"""The `fastdemand` command: finds the subcommand, and turns faults into exit codes."""

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer

from fastdemand._base.urls import reason
from fastdemand._errors import FastdemandError, RunError
from fastdemand._version import __version__

# Each is the module of that name, with a function `command`. Only the one in use is imported.
COMMANDS = {
    "run": "Estimate demand and lost sales for every market.",
    "prepare": "Turn snapshots, or tickets and availability, into history.",
    "check": "Show how an input will be read, without fitting.",
    "compare": "Set models and methods side by side on your data.",
    "report": "Write an HTML report of a result.",
    "forecast": "Forecast the demand still to come on departures now on sale.",
    "protect": "Compute protection levels and booking limits.",
    "bid-prices": "Compute bid prices by leg, and the availability that they imply.",
    "frontier": "List the efficient offer sets.",
    "simulate": "Write a simulated network, with its true demand.",
    "demo": "Simulate a small network, fit it and score the answer.",
    "compile": "Compile the kernels ahead of time, as for an image.",
}
FAILED, WRONG_INPUT, TOO_MANY_INVALID = 1, 2, 3
_INTERRUPTED, _TERMINATED = 128 + signal.SIGINT, 128 + signal.SIGTERM
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# Help is plain: Rich is slow to load, and cuts long flags short.
_SETTINGS: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
}
_CONTEXT = {"help_option_names": ["-h", "--help"]}


def main() -> None:
    # A shell that starts a job in the background has it ignore SIGINT.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A market's name may hold letters that the locale of a cron job lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imports make many objects and no garbage, and searching them slows a small run.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    code = execute(sys.argv[1:])
    gc.freeze()
    if code in (_INTERRUPTED, _TERMINATED):
        print("fastdemand: stopped. A run can be finished with --resume.", file=sys.stderr)
        sys.stderr.flush()
        # A kernel under way cannot be interrupted, and a normal exit would wait for it.
        os._exit(code)
    sys.exit(code)


def execute(arguments: Sequence[str]) -> int:
    """Run a command line, and give its exit code."""
    try:
        if arguments and arguments[0] in COMMANDS:
            from fastdemand._cli.console import notices

            with notices():
                _subcommand(arguments[0])(arguments[1:], prog_name=f"fastdemand {arguments[0]}")
        else:
            _overview()(arguments or ["--help"], prog_name="fastdemand")
    except SystemExit as exit:
        return int(exit.code or 0)
    except (FastdemandError, MemoryError, OSError) as error:
        return _explain(error)
    return 0


def _stop(number: int, frame: object) -> None:
    # A second signal ends the process at once, should tidying up hang.
    signal.signal(number, signal.SIG_DFL)
    raise SystemExit(128 + number)


def _explain(error: Exception) -> int:
    from fastdemand._results.summary_text import printable

    text = str(error) if isinstance(error, FastdemandError) else f"{reason(error)}."
    if isinstance(error, MemoryError):
        text = "Out of memory. Use fewer workers, or a machine with more."
    lines = "\n".join(map(printable, text.split("\n")))
    print(f"fastdemand: {lines}", file=sys.stderr)
    wrong = isinstance(error, FastdemandError) and not isinstance(error, RunError)
    return WRONG_INPUT if wrong else FAILED


def _subcommand(name: str) -> typer.Typer:
    app = typer.Typer(**_SETTINGS)
    module = import_module(f"fastdemand._cli.{name.replace('-', '_')}")
    app.command(context_settings=_CONTEXT)(module.command)
    return app


def _overview() -> typer.Typer:
    app = typer.Typer(context_settings=_CONTEXT, **_SETTINGS)

    @app.callback(invoke_without_command=True, epilog="Each command has its own --help.")
    def overview(
        version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
    ) -> None:
        """True demand and lost sales from censored sales."""
        if version:
            print(f"fastdemand {__version__}")

    for name, summary in COMMANDS.items():
        app.command(name, help=summary)(lambda: None)
    return app
