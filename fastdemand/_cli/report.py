"""`fastdemand report`."""

from typing import Annotated

import typer

import fastdemand as fd
from fastdemand._results.summary_text import printable


def command(
    output: Annotated[
        str,
        typer.Argument(help="The output of a run, or OUTPUT/<name> for one of its results."),
    ],
    file: Annotated[
        str | None,
        typer.Argument(
            help="The file to write. Default: OUTPUT/report.html. "
            "Only an earlier report is ever overwritten.",
        ),
    ] = None,
    previous: Annotated[
        str | None,
        typer.Option(metavar="OUTPUT", help="An earlier output: show the largest changes since."),
    ] = None,
    markets: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY",
            help="Show this market by product, whatever it lost; repeat for more. "
            "Join the parts of a key with '/'.",
        ),
    ] = None,
    currency: Annotated[
        str | None,
        typer.Option(metavar="CODE", help="What to write beside sums of money, such as EUR."),
    ] = None,
) -> None:
    """Write a report on lost sales as one HTML file that needs no network, and print its path."""
    written = fd.report(output, file, previous=previous, markets=markets or (), currency=currency)
    print(printable(written))
