"""`fastdemand demo`."""

from __future__ import annotations

import warnings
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
    markets: Annotated[int, typer.Option(min=1, max=9_999_999, help="How many markets.")] = 330,
) -> None:
    """Simulate hubs of travellers, fit it with no settings, and score the answer."""
    from fastdemand._base.location import locate
    from fastdemand._simulation.network import read_truth, write_network

    history, output = locate(folder) / "history", locate(folder) / "out"
    write_network(history, markets, design="hub", weekdays=0.2, overwrite=True)
    with progress_display() as progress:
        legs = str(history / "_itineraries")
        summary = fd.run(
            str(history), str(output), itineraries=legs, overwrite=True, progress=progress
        )
    with warnings.catch_warnings():
        # It rightly doubts itself on these customers. The scores say the same.
        warnings.simplefilter("ignore", fd.FastdemandWarning)
        published = fd.estimate(str(history), fd.PrimaryDemand(market_share=0.5, method="em"))
    truth = read_truth(history)
    demands = {
        "fastdemand": fd.read(output / "auto", tables=()).markets["demand"],
        "the published EM, share 0.5": published.markets["demand"],
        "sales taken as demand": truth["sales"],
    }
    print(summary)
    totals = summary.manifests["auto"]["totals"]
    print(f"\n{'Beside the simulated truth':<28}{'truth':>12}{'estimate':>12}   95% range")
    for name in ("lost_sales", "lost_revenue"):
        true, (low, found, high) = (
            sum(truth[name].to_pylist()),
            (totals.get(name + end, 0.0) for end in ("_low", "", "_high")),
        )
        label = name.replace("_", " ")
        print(f"  {label:<26}{true:>12,.0f}{found:>12,.0f}   {low:,.0f} to {high:,.0f}")
    print(f"\n{'Errors, beside other ways':<31}{'median error in demand':>22}{'lost sales':>12}")
    for name, demand in demands.items():
        print(f"  {name:<29}{_scores(demand, truth)}")
    print(f"\nReport: {fd.report(str(output))}")


def _scores(estimates: pa.ChunkedArray, truth: pa.Table) -> str:
    """Over the markets with an estimate. Both are in order of market."""
    import numpy as np

    from fastdemand._base.arrays import to_floats

    sales, demand, true = map(to_floats, (truth["sales"], estimates, truth["demand"]))
    known = np.isfinite(demand) & (true > 0)
    sales, demand, true = sales[known], demand[known], true[known]
    if not (true - sales).sum() > 0:
        return f"{'no estimate of a loss':>22}"
    bias = (demand - sales).sum() / (true - sales).sum() - 1
    return f"{np.median(abs(demand / true - 1)):>22.1%}{bias:>+12.0%}"
