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

Capacity = Annotated[
    str,
    typer.Option(
        metavar="NUMBER|PATH",
        help="Seats on a departure, sold ones included; or a table keyed by any of market (or "
        "leg), departure and cabin, with a column named capacity.",
    ),
]
FareAdjustment = Annotated[
    float | None,
    typer.Option(
        metavar="SHARE",
        help="How far to allow for customers who buy down, from 0 to 1. "
        "Default: 1 for sell-up, and 0 for other models.",
    ),
]
DeniedBoardingCost = Annotated[
    float | None,
    typer.Option(
        metavar="AMOUNT",
        help="Overbook, at this cost for each passenger who cannot board. Default: do not.",
    ),
]
Explain = Annotated[
    bool, typer.Option("--explain", help="Add a column that gives the figures behind each answer.")
]


@flags.option_flags(InputOptions)
def command(
    result: ResultFolder,
    output: OutputFile,
    capacity: Capacity,
    fares: Fares = None,
    bookings: Bookings = None,
    fare_adjustment: FareAdjustment = None,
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
    denied_boarding_cost: DeniedBoardingCost = None,
    explain: Explain = False,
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
        denied_boarding_cost=denied_boarding_cost,
        explain=explain,
        schedule=schedule,
        events=events,
        columns=flags.column_mapping(column),
        **flags.values_for(InputOptions, given),
    )
    save(table, output, "booking_limit")
