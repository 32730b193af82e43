"""`fastdemand prepare`."""

import json
from collections.abc import Collection
from dataclasses import field, fields, make_dataclass
from typing import Annotated, Any

import typer

import fastdemand as fd
from fastdemand._cli import flags
from fastdemand._cli.console import progress_display
from fastdemand._cli.job_file import job_keys, preparing
from fastdemand._engine.run_options import RunOptions
from fastdemand._input.options import InputOptions
from fastdemand._prepare.options import INPUT_OPTIONS, RUN_OPTIONS, PrepareOptions
from fastdemand._prepare.raw.columns import ROLES
from fastdemand._settings import require, setting_types


def _only(options: type, names: Collection[str]) -> type:
    kinds = setting_types(options)
    chosen = (each for each in fields(options) if each.name in names)
    return make_dataclass(
        options.__name__,
        [(f.name, kinds[f.name], field(default=f.default, metadata=f.metadata)) for f in chosen],
    )


_OPTIONS = (
    PrepareOptions,
    _only(InputOptions, INPUT_OPTIONS),
    _only(RunOptions, set(RUN_OPTIONS) - {"overwrite"}),
)


def _path(description: str) -> Any:
    return typer.Option(metavar="PATH", help=f"{description} Repeat for more paths.")


@flags.option_flags(_OPTIONS[2])
@flags.option_flags(_OPTIONS[1])
@flags.option_flags(_OPTIONS[0])
def command(
    output: Annotated[str | None, typer.Argument(help="Folder or URL for the history.")] = None,
    snapshots: Annotated[list[str] | None, _path("Readings of bookings on hand and seats.")] = None,
    tickets: Annotated[list[str] | None, _path("Bookings and cancellations.")] = None,
    availability: Annotated[list[str] | None, _path("A log of statuses, by market or leg.")] = None,
    itineraries: Annotated[list[str] | None, _path("The legs of each market's paths.")] = None,
    rates: Annotated[list[str] | None, _path("The rate of each currency.")] = None,
    reading_days: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DAY,DAY",
            help="Days before departure at which windows end, such as 63,42,21,7,0. Default: the "
            "snapshots' own days, or for tickets 17 days from 63 to 0.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=NAME[,NAME]",
            help="The column of a role that is not named after it; repeat for more. "
            f"tickets.time=NAME is for that table alone. Roles: {', '.join(ROLES)}.",
        ),
    ] = None,
    job: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A job file with a [prepare] section. Flags override it."
        ),
    ] = None,
    overwrite: Annotated[
        bool | None, typer.Option(help="Prepare every date again, changed or not.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    **given: Any,
) -> None:
    """Turn snapshots, or tickets with a log of availability or with snapshots, into history.

    Example: fastdemand prepare history --snapshots raw --reading-days 63,42,21,7,0

    A rerun does only the departure dates whose input is new or changed.
    """
    keywords = preparing(job_keys(job, {"input": output} if output else {})) if job else {}
    named: dict[str, Any] = {"snapshots": snapshots, "tickets": tickets}
    named |= {"availability": availability, "itineraries": itineraries, "rates": rates}
    named |= {"output": output, "overwrite": overwrite}
    named["reading_days"] = reading_days and ",".join(reading_days)
    keywords |= {key: value for key, value in named.items() if value is not None}
    for options in _OPTIONS:
        keywords |= flags.values_for(options, given)
    keywords["columns"] = keywords.get("columns", {}) | flags.column_mapping(column)
    require(
        "output" in keywords,
        "Give OUTPUT, or a job file with a [prepare] section, as in: "
        "fastdemand prepare history --snapshots raw",
    )
    with progress_display() as progress:
        summary = fd.prepare(progress=progress, **keywords)
    print(json.dumps(summary.to_dict(), indent=1) if as_json else summary)
