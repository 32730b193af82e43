"""`fastdemand protect`."""

from typing import Annotated, Any

import typer

from fastdemand._cli import flags
from fastdemand._cli.decision import (
    Bookings,
    Fares,
    OutputFile,
    ResultFolder,
    refuse_to_replace,
    save,
)
from fastdemand._input.options import InputOptions
from fastdemand._settings import parse_setting


@flags.option_flags(InputOptions)
def command(
    result: ResultFolder,
    output: OutputFile,
    capacity: Annotated[
        str,
        typer.Option(
            metavar="NUMBER|PATH",
            help="Seats on a departure, sold ones included; or a table keyed by market, departure "
            "or both, with a column named capacity.",
        ),
    ],
    fares: Fares = None,
    bookings: Bookings = None,
    column: flags.Column = None,
    **given: Any,
) -> None:
    """Compute EMSR-b protection levels and nested booking limits for every market."""
    from fastdemand._decisions.protect import protect

    refuse_to_replace(output, capacity, fares, bookings)
    table = protect(
        result,
        fares,
        capacity=parse_setting(capacity, float),
        bookings=bookings,
        columns=flags.column_mapping(column),
        **flags.values_for(InputOptions, given),
    )
    save(table, output, "booking_limit")
