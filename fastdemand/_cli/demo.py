"""`fastdemand demo`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

import fastdemand as fd
from fastdemand._cli.console import progress_display

if TYPE_CHECKING:
    import pyarrow as pa


def command(
    folder: Annotated[
        str, typer.Argument(help="Where to put the history and the output.")
    ] = "demo",
    markets: Annotated[int, typer.Option(min=1, max=9_999_999, help="How many markets.")] = 2000,
) -> None:
    """Simulate a small airline network, fit it, score the answer and write the report."""
    from fastdemand._base.location import locate
    from fastdemand._simulation.airline import MARKET_SHARE
    from fastdemand._simulation.network import read_truth, write_network

    history, output = locate(folder) / "history", locate(folder) / "out"
    model = fd.PrimaryDemand(market_share=MARKET_SHARE)
    with progress_display() as progress:
        write_network(history, markets, overwrite=True)
        summary = fd.run(str(history), str(output), model, overwrite=True, progress=progress)
    result = fd.read(output / model._result_name, tables=())
    print(summary, _against_truth(result.markets, read_truth(history)), sep="\n\n")
    print(f"\nReport: {fd.report(str(output))}")


def _against_truth(markets: pa.Table, truth: pa.Table) -> str:
    """Both tables are in order of market."""
    import numpy as np

    from fastdemand._base.arrays import to_floats

    sales, demand, true = map(to_floats, (truth["sales"], markets["demand"], truth["demand"]))
    known = np.isfinite(demand) & (true > 0)
    if not known.any():
        return "No market has an estimate to set against the truth."
    sales, demand, true = sales[known], demand[known], true[known]
    lines = [
        f"Against the simulated truth, in the {known.sum():,} markets with an estimate",
        f"  lost sales  {(demand - sales).sum():,.0f} estimated, {(true - sales).sum():,.0f} true",
        f"  median error in a market's demand  {np.median(abs(demand / true - 1)):.1%}",
        f"  the same if sales are taken as demand  {np.median(abs(sales / true - 1)):.1%}",
    ]
    return "\n".join(lines)
