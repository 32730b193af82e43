"""`fastdemand compare`."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fastdemand as fd
from fastdemand._cli import flags
from fastdemand._cli.decision import refuse_to_replace
from fastdemand._errors import InputError
from fastdemand._input.options import InputOptions
from fastdemand._models.registry import MODELS, compared_by_default
from fastdemand._settings import require

if TYPE_CHECKING:
    import pyarrow as pa

# Each printed column's heading, in two lines, and its format.
_SHOWN = {
    "model": ("", "model", ""),
    "reading_day": ("reading", "day", ""),
    "horizon": ("days", "ahead", ""),
    "departures": ("", "departures", ","),
    "error": ("mean", "error", "#.4g"),
    "relative_error": ("relative", "error", ".3f"),
    "bias": ("", "bias", "+.1%"),
    "coverage": ("90%", "coverage", ".1%"),
    "pickup_error": ("pickup", "error", "#.4g"),
    "seasonal_naive_error": ("seasonal naive", "error", "#.4g"),
    "markets_estimated": ("markets", "estimated", ","),
    "lost_sales": ("lost", "sales", ",.0f"),
    "lost_sales_fraction": ("lost", "fraction", ".1%"),
    "holdout_rmse": ("held-out", "RMSE", "#.4g"),
    "holdout_relative": ("held-out", "relative", ".3f"),
    "holdout_bias": ("held-out", "bias", "+.1%"),
    "demand_error": ("demand", "error", ".1%"),
    "demand_bias": ("demand", "bias", "+.1%"),
}
_BACKTEST_NOTE = (
    "Each forecast is of one departure's sales after the reading day, while products were open.\n"
    "A relative error below 1 beats the plain mean of the earlier departures."
)
_HORIZON_NOTE = (
    "Each forecast is of a whole departure's sales while products were open, made without its\n"
    "bookings, up to so many days after the last departure that the fit saw."
)


@flags.model_flags()
@flags.option_flags(InputOptions)
def command(
    input: Annotated[str, typer.Argument(help="Sales history: a file, folder, glob or URL.")],
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODEL[:METHOD]",
            help=f"One of {', '.join(MODELS)}, as in primary-demand:em; repeat for more. "
            "Default: all, but primary-demand only with --market-share.",
        ),
    ] = None,
    holdout: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The latest share of each market's departures."),
    ] = 0.2,
    truth: Annotated[
        str | None,
        typer.Option(metavar="PATH", help="True demand by market, such as history/_truth."),
    ] = None,
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the table as .parquet or .csv.")
    ] = None,
    by_market: Annotated[
        bool, typer.Option("--by-market", help="Write a row for each model and market.")
    ] = False,
    backtest: Annotated[
        bool,
        typer.Option(
            "--backtest",
            help="Score forecasts instead, by reading day and by days ahead.",
        ),
    ] = False,
    reading_day: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PERIOD",
            help="Backtest from the end of this period; repeat for more. "
            "Default: three, spread over the periods.",
        ),
    ] = None,
    horizon: Annotated[
        list[int] | None,
        typer.Option(
            metavar="DAYS",
            help="Backtest only whole departures, up to so many days ahead; repeat for more.",
        ),
    ] = None,
    column: flags.Column = None,
    shares: flags.Shares = None,
    holidays: flags.Holidays = None,
    events: flags.Events = None,
    **given: Any,
) -> None:
    """Fit several models, and score each on the sales of departures that it has not seen.

    Example: fastdemand compare history --market-share 0.5
    """
    from fastdemand._decisions.backtest.scores import HORIZONS
    from fastdemand._results.table_files import write_table

    require("method" not in given, "Give each method with its model, as --model primary-demand:em.")
    require(output is not None or not by_market, "--by-market needs a file. Add --output FILE.")
    if output is not None:
        require(
            output.lower().endswith((".parquet", ".csv")),
            f"Cannot tell how to write {output}. End its name in .parquet or .csv.",
        )
        refuse_to_replace(output, input, truth, shares, events)
    settings = [_settings(name) for name in dict.fromkeys(model or ())]
    compare = partial(
        fd.compare,
        input,
        flags.with_model_flags(settings or compared_by_default(given.get("market_share")), given),
        holdout=holdout,
        truth=truth,
        by_market=by_market,
        backtest=backtest,
        columns=flags.column_mapping(column),
        shares=shares,
        holidays=holidays or None,
        events=events,
        **flags.values_for(InputOptions, given),
    )
    table = compare(reading_days=reading_day or None, horizons=horizon or None)
    if not by_market:
        print(_described(table), _note(table), sep="\n\n")
    if "reading_day" in table.column_names and not (by_market or reading_day):
        # Departures that are not dates have no horizons.
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            ahead = compare(horizons=HORIZONS)
            print(f"\n{_described(ahead)}", _note(ahead), sep="\n\n")
    if output is not None:
        write_table(table, output)
        print(f"Wrote {table.num_rows:,} rows to {output}.")


def _settings(name: str) -> dict[str, Any]:
    kind, _, method = name.partition(":")
    return {"model": kind, "method": method} if method else {"model": kind}


def _described(table: pa.Table) -> str:
    columns: list[list[str]] = []
    for name, (*heading, style) in _SHOWN.items():
        if name in table.column_names:
            values = table[name].to_pylist()
            cells = heading + ["" if each is None else format(each, style) for each in values]
            align = str.rjust if columns else str.ljust
            columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))


def _note(table: pa.Table) -> str:
    if "reading_day" in table.column_names:
        return _BACKTEST_NOTE
    if "horizon" in table.column_names:
        return _HORIZON_NOTE
    compared, scored = (max(table[f"markets_{n}"].to_pylist()) for n in ("compared", "scored"))
    return (
        f"Lost sales are over the {compared:,} markets that all these models estimated, and "
        f"held-out scores over {scored:,}.\nA held-out score tests sales while products were open, "
        "not demand while they were closed."
    )
