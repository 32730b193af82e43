"""What the commands that turn a result into a table share."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Annotated

import typer

from fastdemand._errors import SettingsError

if TYPE_CHECKING:
    import pyarrow as pa

ResultFolder = Annotated[str, typer.Argument(help="The folder of a result, of any model.")]
OutputFile = Annotated[str, typer.Argument(help="The .parquet or .csv file to write.")]
Bookings = Annotated[
    str | None,
    typer.Option(
        metavar="PATH",
        help="A table like the history, with the periods that are over on departures now on sale. "
        "It is read as the history was, unless flags say otherwise. "
        "Default: one departure for each market, yet to open.",
    ),
]
Schedule = Annotated[
    str | None,
    typer.Option(
        metavar="PATH",
        help="A table of the departures wanted, keyed by market and departure. A new market names "
        "a sponsor in like, and may have a scale.",
    ),
]
Fares = Annotated[
    str | None,
    typer.Option(
        metavar="PATH",
        help="A table keyed by product, or by market and product, with a column named fare. "
        "Default: each product's mean price in the history.",
    ),
]
Rates = Annotated[
    str | None,
    typer.Option(
        metavar="PATH",
        help="A table with a rate for each currency of the fares: the units of the reporting "
        "currency that one of it buys.",
    ),
]


def refuse_to_replace(output: str, *inputs: str | None) -> None:
    for path in filter(None, inputs):
        if os.path.realpath(path) == os.path.realpath(output):
            raise SettingsError(f"{output} is also an input. Write to another file.")


def save(table: pa.Table, output: str, answer: str) -> None:
    """`answer` names the column that is null on rows without one."""
    from fastdemand._results.table_files import write_table

    write_table(table, output)
    print(f"Wrote {table.num_rows:,} rows to {output}.")
    if noted := table.num_rows - table["message"].null_count:
        without = table[answer].null_count
        print(f"Rows with a note in message: {noted:,}. Rows with no {answer}: {without:,}.")
