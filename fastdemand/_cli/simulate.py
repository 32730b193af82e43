"""`fastdemand simulate`."""

from datetime import datetime
from typing import Annotated, Any

import typer

from fastdemand._cli.console import progress_display
from fastdemand._cli.flags import option_flags, values_for
from fastdemand._engine.progress import Progress
from fastdemand._simulation.designs import DESIGNS, FORMS
from fastdemand._simulation.travel.options import HubOptions, TravellerOptions

_NORMAL = "Normal designs"


@option_flags(HubOptions)
@option_flags(TravellerOptions)
def command(
    output: Annotated[str, typer.Argument(help="A new or empty folder.")],
    markets: Annotated[int, typer.Option(min=1, max=9_999_999, help="How many markets.")] = 1000,
    design: Annotated[str, typer.Option(help=f"One of: {', '.join(DESIGNS)}.")] = "airline",
    by: Annotated[
        str, typer.Option(help="market keeps markets whole in files; date splits by departure.")
    ] = "market",
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same network.")] = 0,
    departures: Annotated[
        int | None, typer.Option(min=1, max=3660, help="Departure dates, from 2026-01-01.")
    ] = None,
    periods: Annotated[int | None, typer.Option(min=1, max=400, help="Booking periods.")] = None,
    classes: Annotated[
        int | None,
        typer.Option(min=1, max=100, help="airline, travellers: fare classes on each flight."),
    ] = None,
    most_flights: Annotated[
        int | None, typer.Option(min=1, max=20, help="airline: flights a day in a hub market.")
    ] = None,
    products: Annotated[
        int | None, typer.Option(min=1, max=2000, help=f"{_NORMAL}: products in each market.")
    ] = None,
    censored: Annotated[
        float | None, typer.Option(help=f"{_NORMAL}: the share of rows that sell out.")
    ] = None,
    form: Annotated[
        str, typer.Option(help=f"travellers: the shape of the data. One of: {', '.join(FORMS)}.")
    ] = "long",
    as_of: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], help="Raw forms: leave out what happens after this day."
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a network simulated earlier.")
    ] = False,
    **given: Any,
) -> None:
    """Write a simulated network as Parquet, with each market's true demand in OUTPUT/_truth.

    Sizes that are not given are the design's own. The airline design has a market share of 0.5.
    """
    from fastdemand._base.location import locate
    from fastdemand._simulation.network import write_network

    sizes = {
        "departures": departures,
        "periods": periods,
        "classes": classes,
        "most_flights": most_flights,
        "products": products,
        "censored": censored,
    }
    folder = locate(output)
    with progress_display() as show:
        rows = write_network(
            folder,
            markets,
            design=design,
            seed=seed,
            by=by,
            form=form,
            as_of=as_of.date() if as_of else None,
            overwrite=overwrite,
            progress=lambda done: show(Progress("simulate", done, markets)),
            **{name: value for name, value in sizes.items() if value is not None},
            **values_for(TravellerOptions, given),
            **values_for(HubOptions, given),
        )
    print(f"Wrote {markets:,} markets, {rows:,} rows, to {folder}.")
