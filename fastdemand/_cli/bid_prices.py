"""`fastdemand bid-prices`."""

from typing import Annotated, Any

import typer

from fastdemand._cli import flags
from fastdemand._cli.decision import (
    Bookings,
    Fares,
    OutputFile,
    Rates,
    Schedule,
    refuse_to_replace,
    save,
)
from fastdemand._cli.protect import Capacity, DeniedBoardingCost, Explain, FareAdjustment
from fastdemand._input.options import InputOptions
from fastdemand._settings import parse_setting


@flags.option_flags(InputOptions)
def command(
    result: Annotated[
        str,
        typer.Argument(
            help="The folder of a result; or a table of demand, with market, product, period, "
            "mean and fare."
        ),
    ],
    output: OutputFile,
    capacity: Capacity,
    itineraries: Annotated[
        str | None,
        typer.Option(
            metavar="PATH",
            help="A table with a row for each leg of each market. Default: each market has its "
            "own seats.",
        ),
    ] = None,
    fares: Fares = None,
    bookings: Bookings = None,
    by: Annotated[
        str,
        typer.Option(
            metavar="leg|product",
            help="Give the bid prices of legs, or the seats that they leave open to each product.",
        ),
    ] = "leg",
    every_period: Annotated[
        bool, typer.Option("--every-period", help="Give the periods to come too.")
    ] = False,
    fare_adjustment: FareAdjustment = None,
    denied_boarding_cost: DeniedBoardingCost = None,
    explain: Explain = False,
    rates: Rates = None,
    schedule: Schedule = None,
    events: flags.Events = None,
    column: flags.Column = None,
    **given: Any,
) -> None:
    """Compute the least that each seat on each leg should be sold for."""
    from fastdemand._decisions.bid_prices import bid_prices

    refuse_to_replace(
        output, result, capacity, fares, bookings, itineraries, rates, schedule, events
    )
    grain: Any = by
    table = bid_prices(
        result,
        fares,
        capacity=parse_setting(capacity, float),
        itineraries=itineraries,
        bookings=bookings,
        by=grain,
        every_period=every_period,
        fare_adjustment=fare_adjustment,
        denied_boarding_cost=denied_boarding_cost,
        explain=explain,
        rates=rates,
        schedule=schedule,
        events=events,
        columns=flags.column_mapping(column),
        **flags.values_for(InputOptions, given),
    )
    save(table, output, "bid_price" if by == "leg" else "booking_limit")
