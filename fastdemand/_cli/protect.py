"""`fastdemand protect`."""

from typing import Annotated, Any

import typer

from fastdemand._cli import flags
from fastdemand._cli.decision import (
    Bookings,
    Fares,
    OutputFile,
    Rates,
    ResultFolder,
    Schedule,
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
            help="Seats on a departure, sold ones included; or a table keyed by market (or leg), "
            "departure or both, with a column named capacity.",
        ),
    ],
    fares: Fares = None,
    bookings: Bookings = None,
    fare_adjustment: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE",
            help="How far to allow for customers who buy down, from 0 to 1. "
            "Default: 1 for sell-up, and 0 for other models.",
        ),
    ] = None,
    whole_seats: Annotated[
        bool, typer.Option("--whole-seats", help="Round levels and limits to whole seats.")
    ] = False,
    itineraries: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="A table with a row for each leg of each market. Limits are then by leg.",
        ),
    ] = None,
    rates: Rates = None,
    schedule: Schedule = None,
    events: flags.Events = None,
    column: flags.Column = None,
    **given: Any,
) -> None:
    """Compute EMSR-b protection levels and nested booking limits for every market or leg."""
    from fastdemand._decisions.protect import protect

    refuse_to_replace(output, capacity, fares, bookings, itineraries, rates, schedule, events)
    table = protect(
        result,
        fares,
        capacity=parse_setting(capacity, float),
        bookings=bookings,
        fare_adjustment=fare_adjustment,
        whole_seats=whole_seats,
        itineraries=itineraries,
        rates=rates,
        schedule=schedule,
        events=events,
        columns=flags.column_mapping(column),
        **flags.values_for(InputOptions, given),
    )
    save(table, output, "booking_limit")
