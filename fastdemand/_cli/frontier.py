"""`fastdemand frontier`."""

from typing import Annotated

import typer

from fastdemand._cli.decision import Fares, OutputFile, refuse_to_replace, save


def command(
    result: Annotated[str, typer.Argument(help="A result of primary-demand or two-step.")],
    output: OutputFile,
    fares: Fares = None,
    period: Annotated[
        float | None,
        typer.Option(help="The period to plan for, if attributes such as price@14.. depend on it."),
    ] = None,
    price_range: Annotated[
        float, typer.Option(help="two-step: how far each price may move from its fare; 0.2 is 20%.")
    ] = 0.0,
    detail: Annotated[
        bool, typer.Option("--detail", help="Write a row for each product of each offer set.")
    ] = False,
) -> None:
    """List the offer sets that earn the most for their chance of a sale, in every market."""
    from fastdemand._decisions.frontier import frontier

    refuse_to_replace(output, fares)
    table = frontier(result, fares, period=period, price_range=price_range, detail=detail)
    save(table, output, "offer_set")
