"""`fastdemand forecast`."""

from typing import Annotated, Any, Literal

import typer

from fastdemand._cli import flags
from fastdemand._cli.decision import (
    Bookings,
    OutputFile,
    ResultFolder,
    Schedule,
    refuse_to_replace,
    save,
)
from fastdemand._input.options import InputOptions


@flags.option_flags(InputOptions)
def command(
    result: ResultFolder,
    output: OutputFile,
    bookings: Bookings = None,
    by: Annotated[
        Literal["departure", "product", "period"],
        typer.Option(
            help="A row for each departure, each of its products, or each of their periods."
        ),
    ] = "product",
    level: Annotated[
        float, typer.Option(help="The chance that demand lies from low to high.")
    ] = 0.9,
    schedule: Schedule = None,
    events: flags.Events = None,
    column: flags.Column = None,
    **given: Any,
) -> None:
    """Forecast the demand still to come on departures now on sale, were everything open."""
    from fastdemand._decisions.forecast import forecast

    refuse_to_replace(output, bookings, schedule, events)
    columns, options = flags.column_mapping(column), flags.values_for(InputOptions, given)
    options |= {"schedule": schedule, "events": events}
    save(forecast(result, bookings, by=by, level=level, columns=columns, **options), output, "mean")
