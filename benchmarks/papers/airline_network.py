"""Primary demand against the truth of the simulated airline network. No paper has these figures."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import fastdemand as fd
from benchmarks.papers._table import show
from fastdemand._simulation import airline

METHODS = "pooled", "em", "mle", "naive", "des"
SIZES = (1, 19), (20, 49), (50, 100), (101, 1000), (1001, np.inf)


def fit(sample, method="pooled", share=airline.MARKET_SHARE, **settings):
    model = fd.PrimaryDemand(market_share=share, method=method, **settings)
    return fd.estimate(sample.history, model)


def ratios(sample, result):
    """Each market's demand over its truth; NaN unless it is `ok`."""
    with np.errstate(invalid="ignore"):
        found = result.markets["demand"].to_numpy() / sample.truth["demand"].to_numpy()
    return np.where(pc.equal(result.markets["status"], "ok"), found, np.nan)


def weight_coverage(sample, result):
    """For each product with a standard error: its market's sales, and whether it is covered."""
    first = sample.history["departure"][0]
    truth = sample.history.filter((pc.field("period") == 1) & (pc.field("departure") == first))
    truth = pa.table({name: truth[name].cast(pa.string()) for name in ("market", "product")})
    weights = sample.truth["weights"]
    truth = truth.append_column("truth", pc.list_flatten(weights))
    truth = truth.append_column("size", sample.truth["sales"].take(pc.list_parent_indices(weights)))
    rows = result.products.join(truth, ["market", "product"]).filter(
        pc.field("weight_se").is_valid()
    )
    size, weight, true, error = (
        rows[n].to_numpy() for n in ("size", "weight", "truth", "weight_se")
    )
    return size, np.abs(weight - true) <= 1.96 * error


def lost_sales_bias(sample, result):
    estimated = np.isfinite(ratios(sample, result))
    found, true = (t["lost_sales"].to_numpy()[estimated] for t in (result.markets, sample.truth))
    return 100 * (found.sum() / true.sum() - 1)


def main(quick):
    sample = airline.simulate(range(300 if quick else 10_000), seed=0)
    sales = sample.truth["sales"].to_numpy()
    results = {method: fit(sample, method) for method in METHODS}
    found = {method: ratios(sample, result) for method, result in results.items()}
    covered = {method: weight_coverage(sample, results[method]) for method in METHODS[:3]}

    errors, coverage = [], []
    for low, high in SIZES:
        among, name = (low <= sales) & (sales <= high), f"{low} to {high}"
        medians = [100 * np.nanmedian(np.abs(each[among] - 1)) for each in found.values()]
        errors.append([name, among.sum(), *medians])
        shares = [100 * hit[(low <= n) & (n <= high)].mean() for n, hit in covered.values()]
        coverage.append([name, *shares])
    show("Median absolute error in a market's demand, %", ["sales", "markets", *METHODS], errors, 1)
    show("Weights within 1.96 standard errors of the truth, %", ["sales", *covered], coverage, 1)
    show(
        "The whole network",
        ["method", "ok %", "lost sales bias %", "least ratio to the truth", "greatest"],
        [
            [m, 100 * np.isfinite(r).mean(), lost_sales_bias(sample, results[m])]
            + [f"{extreme(r):.2f}" for extreme in (np.nanmin, np.nanmax)]
            for m, r in found.items()
        ],
        1,
    )
    show(
        "pooled with a wrong share, where the truth is 0.5",
        ["share given", "lost sales bias %"],
        [[s, lost_sales_bias(sample, fit(sample, share=s))] for s in (0.3, 0.4, 0.5, 0.6, 0.7)],
        1,
    )
