"""Vulcano, van Ryzin and Ratliff (2012), sections 5.1.1 to 5.1.3."""

import warnings

import numpy as np
import pyarrow as pa
from scipy import optimize

import fastdemand as fd
from benchmarks.papers._table import show
from tests.reference import primary_demand as reference
from tests.reference import vulcano as paper
from tests.reference.choice_markets import draw, long_table

SHARES = 0.14, 0.46, 0.81
# Tables 5 and 6, by chance of being open, products and periods: the mean difference from direct
# maximisation in log-likelihood, and then in RMSE, for em, naive and des.
DIFFERENCES = {
    (0.8, 5, 30): (2.0, -25.6, -126.0, -6.5, 26.1, 32.0),
    (0.8, 5, 100): (23.5, -64.4, -391.7, -42.9, 59.4, 64.9),
    (0.8, 5, 300): (85.8, -178.3, -1168.4, -155.8, 153.0, 160.4),
    (0.8, 15, 30): (0.5, -46.7, -165.4, -0.7, 21.3, 23.2),
    (0.8, 15, 100): (4.3, -148.9, -535.3, -10.2, 61.8, 62.4),
    (0.8, 15, 300): (15.8, -439.7, -1584.5, -38.3, 177.6, 173.7),
    (0.8, 25, 30): (0.8, -51.7, -177.1, -0.7, 14.6, 16.1),
    (0.8, 25, 100): (3.3, -165.0, -563.4, -5.6, 44.4, 44.3),
    (0.8, 25, 300): (9.6, -491.8, -1674.0, -19.8, 130.5, 125.2),
    (0.5, 5, 30): (17.4, -87.5, -153.5, -20.6, 60.4, 63.6),
    (0.5, 5, 100): (126.3, -215.1, -460.0, -112.1, 148.8, 175.4),
    (0.5, 5, 300): (424.7, -594.0, -1355.8, -374.1, 402.1, 497.5),
    (0.5, 15, 30): (10.1, -304.6, -401.2, -6.7, 66.7, 70.6),
    (0.5, 15, 100): (49.3, -980.0, -1350.0, -34.9, 202.1, 223.8),
    (0.5, 15, 300): (145.8, -2938.8, -4072.3, -110.7, 597.6, 668.6),
    (0.5, 25, 30): (9.2, -397.6, -510.7, -3.6, 51.7, 55.7),
    (0.5, 25, 100): (30.5, -1294.5, -1714.2, -17.6, 161.4, 178.8),
    (0.5, 25, 300): (73.3, -3884.3, -5172.1, -52.7, 480.7, 534.1),
}


def fit(table, method, share, detail=False):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A market share above")
        return fd.estimate(
            table, fd.PrimaryDemand(market_share=share, method=method), detail=detail
        )


def rmse(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def direct_max(sales, is_open, share, evaluations=None):
    """Nelder-Mead, or with no limit on evaluations BFGS, over the weights and every rate.

    Returns its log-likelihood and sales RMSE.
    """
    width = sales.shape[1]

    def loss(point):
        weights, rates = np.split(np.abs(point), [width])
        return -reference.log_likelihood(sales, is_open, weights, rates)

    start = np.append(sales.sum(0) / sales.sum() * share / (1 - share), sales.sum(1) / share)
    options = {"maxfev": evaluations, "maxiter": evaluations, "xatol": 1e-3, "fatol": 1e-3}
    search = {"method": "Nelder-Mead", "options": options} if evaluations else {"method": "BFGS"}
    found = optimize.minimize(loss, start, **search)
    predicted = reference.mean_sales(is_open, *np.split(np.abs(found.x), [width]))
    return -found.fun, rmse((predicted - sales).sum(0))


def example():
    table = long_table(paper.SALES, paper.IS_OPEN)
    result = fit(table, "em", paper.SHARE, detail=True)
    published = [0.948, 0.759, 0.371, 0.221, 0.052], [0.092, 0.078, 0.048, 0.035, 0.016]
    weights, errors = (result.products[name].to_pylist() for name in ("weight", "weight_se"))
    show(
        "Table 2. The published errors take first choices as observed",
        ["product", "published weight", "measured", "published error", "measured"],
        zip(range(1, 6), published[0], weights, published[1], errors, strict=True),
    )
    market, cells = result.markets.to_pylist()[0], result.detail
    totals = {"demand": 514.7, "lost_sales": 238.7, "arrivals": 733.7}
    totals |= {"lost_sales_fraction": 0.4638, "recapture_rate": 0.1361}
    rows = [[name, value, market[name]] for name, value in totals.items()]
    for name, printed in (
        ("demand", paper.PRIMARY_DEMAND),
        ("substitute_demand", paper.SUBSTITUTE_DEMAND),
    ):
        gap = np.abs(cells[name].to_numpy() - printed.ravel()).max()
        rows.append([f"largest gap in a cell of {name}", None, gap])
    show("Tables 3 and 4, printed to one decimal", ["", "published", "measured"], rows, 4)

    true_demand = paper.TRUE_RATE * 15 * paper.TRUE_WEIGHTS / (1 + paper.TRUE_WEIGHTS.sum())
    rows = []
    for method, (likelihood, demand_rmse, sales_rmse) in {
        "em": (-92.63, 9.41, 4.42),
        "mle": (None, None, None),
        "naive": (-113.43, 26.90, 23.44),
        "des": (-115.84, 50.68, 24.90),
    }.items():
        result = fit(table, method, paper.SHARE)
        market, misses = result.markets.to_pylist()[0], result.products["demand"] - true_demand
        rows.append([method, likelihood, market["log_likelihood"], demand_rmse, rmse(misses)])
        rows[-1] += [sales_rmse, market["sales_rmse"]]
    for name, limit in (("direct, Nelder-Mead", 30_000), ("direct, BFGS", None)):
        likelihood, sales_rmse = direct_max(paper.SALES, paper.IS_OPEN, paper.SHARE, limit)
        rows.append([name, -92.38, likelihood, None, None, None, sales_rmse])
    header = ["", "log-likelihood", "measured", "demand RMSE", "measured", "sales RMSE", "measured"]
    show("Section 5.1.1: published, then measured", header, rows, 2)


def biases(rng, share, n_periods, n_markets, assumed):
    """Relative errors of the weights, the mean rate and the products' demand."""
    weights = np.linspace(1.0, 0.1, 10) / 5.5 * share / (1 - share)
    tables = []
    for market in range(n_markets):
        is_open = rng.random((n_periods, 10)) < 0.7
        tables.append(long_table(draw(rng, weights, is_open, 50.0), is_open, market))
    result = fit(pa.concat_tables(tables), "em", assumed)
    found, demand = (result.products[n].to_numpy().reshape(-1, 10) for n in ("weight", "demand"))
    arrivals = 50.0 * n_periods
    return (
        found / weights - 1,
        result.markets["arrivals"].to_numpy() / arrivals - 1,
        demand / (arrivals * weights * (1 - share)) - 1,
    )


def volume_and_share(rng, n_markets):
    """The paper gives only plots, and no weights: these fall evenly from 10 to 1."""
    rows = []
    for share in SHARES:
        for n_periods in (10, 50, 100, 500, 5000):
            weights, rate, _ = biases(rng, share, n_periods, n_markets, share)
            within = 100 * np.mean(np.abs(weights) < 0.1)
            median = 100 * np.nanmedian(np.abs(weights))
            rows.append([f"{share:.0%}", n_periods, median, within, 100 * np.nanmean(rate)])
    show(
        "Section 5.1.2, volume. Published: 50 periods put most weights within 10%, the rate in 2%",
        ["share", "periods", "median weight error %", "weights within 10%", "rate bias %"],
        rows,
        1,
    )
    rows = []
    for share in SHARES:
        for factor in (0.8, 0.9, 1.0, 1.1, 1.2):
            found = biases(rng, share, 500, n_markets, share * factor)
            rows.append([f"{share:.0%}", f"{factor - 1:+.0%}", *(100 * e.mean() for e in found)])
    show(
        "Section 5.1.2, a wrong share. Published: weights and rate are biased, demand little",
        ["share", "assumed", "weight bias %", "rate bias %", "demand bias %"],
        rows,
        1,
    )


def three_benchmarks(rng, n_instances, designs):
    rows = []
    for chance, width, n_periods in designs:
        tables, direct = [], []
        for market in range(n_instances):
            weights, rates = rng.uniform(0.05, 1, width), rng.uniform(10, 100, n_periods)
            is_open, share = rng.random((n_periods, width)) < chance, 1 - 1 / (1 + weights.sum())
            sales = draw(rng, weights, is_open, rates)
            tables.append(long_table(sales, is_open, market, share=share))
            direct.append(direct_max(sales, is_open, share, 1000))
        fits = [fit(pa.concat_tables(tables), m, "share").markets for m in ("em", "naive", "des")]
        measured = [
            np.mean(markets[name].to_numpy() - baseline)
            for name, baseline in zip(
                ("log_likelihood", "sales_rmse"), np.transpose(direct), strict=True
            )
            for markets in fits
        ]
        pairs = zip(DIFFERENCES[chance, width, n_periods], measured, strict=True)
        rows.append([chance, width, n_periods, *(f"{a:.1f} / {b:.1f}" for a, b in pairs)])
    scores = [f"{m} {s}" for s in ("log-likelihood", "RMSE") for m in ("em", "naive", "des")]
    show(
        f"Tables 5 and 6, less direct max cut off at 1,000 evaluations: published / measured on "
        f"{n_instances} instances",
        ["open", "products", "periods", *scores],
        rows,
        1,
    )


def main(quick):
    rng = np.random.default_rng(0)
    example()
    volume_and_share(rng, 2 if quick else 50)
    three_benchmarks(rng, 1 if quick else 10, list(DIFFERENCES)[:: 9 if quick else 1])
