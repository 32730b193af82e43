"""Newman, Ferguson, Garrow and Jacobs (2014), Tables 1 to 5, and the coverage of intervals.

The paper does not give its prices: the simulator's are in fastdemand/_simulation/hotel.py. Its EM
started at random and, for Tables 4 and 5, stopped after 300 iterations. Ours runs to convergence.
"""

import numpy as np
import pyarrow.compute as pc

import fastdemand as fd
from benchmarks.papers._table import show
from fastdemand._simulation import hotel

RANGES = ("price@1..", "price@14..")
NAMES = (*hotel.ROOMS[1:], *hotel.COEFFICIENTS, "no-purchase utility", "arrivals a day")
TRUTH = np.array([*hotel.CONSTANTS[1:], *hotel.COEFFICIENTS.values(), hotel.NO_PURCHASE_UTILITY])
MINUTE = 1 / 1440
CHUNK = 25

# The published columns, in the order of NAMES.
TABLE_1 = """
-1.073 0.030 -1.456 -1.192 2.616 -0.056 -1.195 -0.01822 -0.00493 -0.00216 -8.276 10.138
-0.939 0.051 -1.323 -1.086 2.324 -0.130 -1.089 -0.01783 -0.00319 -0.00150 -5.283 41.444
"""
TABLE_2 = """
-1.095 0.041 -1.444 -1.156 2.722 0.004 -1.179 -0.01855 -0.00489 -0.00214 -8.433 9.800
-1.033 0.051 -1.378 -1.112 2.563 -0.033 -1.132 -0.01828 -0.00400 -0.00206 -6.869 18.775
-0.969 0.063 -1.309 -1.065 2.377 -0.082 -1.080 -0.01751 -0.00354 -0.00194 -5.485 37.018
-0.960 0.061 -1.307 -1.062 2.325 -0.080 -1.074 -0.01700 -0.00375 -0.00212 -5.341 38.854
"""
TABLE_3 = """
-0.9550 0.0487 -1.3124 -1.0944 2.3217 -0.1207 -1.0771 -0.017190 -0.003622 -0.001908 -5.3175 39.5224
0.0203 0.0199 0.0242 0.0239 0.0384 0.0317 0.0247 0.000410 0.000419 0.000209 0.1060 2.6443
"""
TABLE_4 = """
-0.924 0.099 -1.291 -1.033 2.523 -0.127 -1.052 -0.01744 -0.00409 -0.00205 -6.033 2.812
-0.876 0.142 -1.230 -0.993 2.469 -0.123 -0.996 -0.01781 -0.00300 -0.00217 -5.577 3.447
-1.016 0.037 -1.360 -1.160 2.420 -0.117 -1.114 -0.01759 -0.00413 -0.00200 -6.517 23.046
-0.953 0.047 -1.301 -1.107 2.306 -0.140 -1.072 -0.01736 -0.00334 -0.00207 -5.378 37.794
-1.036 0.028 -1.402 -1.174 2.470 -0.101 -1.136 -0.01782 -0.00438 -0.00206 -7.060 192.477
-0.952 0.047 -1.315 -1.097 2.301 -0.132 -1.070 -0.01715 -0.00367 -0.00191 -5.321 394.661
"""
TABLE_5 = """
-1.007 0.018 -1.346 -1.129 2.393 -0.121 -1.121 -0.01710 -0.00442 -0.00224 -6.320 26.552
-0.963 0.034 -1.306 -1.094 2.333 -0.129 -1.084 -0.01731 -0.00358 -0.00198 -5.343 41.128
-0.940 0.066 -1.261 -1.066 2.442 -0.048 -1.071 -0.01712 -0.00341 -0.00162 -5.059 37.389
-0.956 0.016 -1.285 -1.110 2.329 -0.119 -1.105 -0.01744 -0.00355 -0.00210 -5.440 40.891
-1.093 0.016 -1.502 -1.232 2.550 -0.075 -1.254 -0.01850 -0.00462 -0.00233 -7.813 14.184
-0.959 0.034 -1.381 -1.067 2.300 -0.086 -1.108 -0.01716 -0.00368 -0.00154 -5.280 41.263
"""


def columns_of(table):
    return [line.split() for line in table.strip().splitlines()]


def fit(history, slice_length=None):
    method = "em" if slice_length else "two-step"
    model = fd.TwoStep(attributes=RANGES, method=method, slice_length=slice_length)
    return fd.estimate(history, model)


def estimates(result):
    """Data sets by NAMES. NaN where there is no estimate."""
    step_one = result.parameters["estimate"].to_numpy().reshape(result.markets.num_rows, -1)
    step_two = (result.markets[name].to_numpy() for name in ("no_purchase_utility", "arrival_rate"))
    return np.column_stack([step_one[:, 1:], *step_two])


def histories(count, seed, **design):
    for first in range(0, count, CHUNK):
        yield hotel.simulate(range(first, min(first + CHUNK, count)), seed, **design)


def figures(values):
    return [f"{value:.{5 if 'price' in n else 3}f}" for n, value in zip(NAMES, values, strict=True)]


def compare(title, history, slice_lengths, published, arrival_rate=40.0):
    header, columns = ["parameter", "true"], [NAMES, figures([*TRUTH, arrival_rate])]
    for (label, slice_length), theirs in zip(slice_lengths.items(), published, strict=True):
        found = estimates(fit(history, slice_length))
        complete = found[~np.isnan(found).any(axis=1)]
        counted = f" ({len(complete)} of {len(found)})" if len(complete) < len(found) else ""
        header += [f"{label}: published", f"measured{counted}"]
        columns += [theirs, figures(complete.mean(axis=0))]
    show(title, header, zip(*columns, strict=True))


def unbiasedness(count, departures):
    samples = histories(count, 3, departures=departures)
    found = np.vstack([estimates(fit(each.history)) for each in samples])
    truth, mean, sd = np.append(TRUTH, 40.0), found.mean(axis=0), found.std(axis=0, ddof=1)
    their_mean, their_sd = columns_of(TABLE_3)
    header = ["parameter", "true", "published mean", "measured", "published sd", "measured"]
    columns = [NAMES, figures(truth), their_mean, figures(mean), their_sd, figures(sd)]
    show(
        f"Table 3: two-step on {count} data sets",
        [*header, "(mean - true) / its standard error"],
        zip(*columns, (mean - truth) / sd * np.sqrt(count), strict=True),
        digits=2,
    )


def scores(result, truth):
    """For each data set: sales, whether each interval holds, and the error in lost sales."""
    markets = {name: result.markets[name].to_numpy() for name in result.markets.column_names}
    prices = result.parameters.filter(pc.field("parameter") == "price")
    miss = np.abs(prices["estimate"].to_numpy() - hotel.COEFFICIENTS["price"])
    price_holds = miss < 1.96 * prices["se"].to_numpy()
    # A null end is unbounded.
    too_high = markets["no_purchase_utility_low"] > hotel.NO_PURCHASE_UTILITY
    too_low = markets["no_purchase_utility_high"] < hotel.NO_PURCHASE_UTILITY
    error = markets["lost_sales"] / truth["lost_sales"].to_numpy() - 1
    return markets["sales"], price_holds, ~(too_high | too_low), error


def coverage(count, departures, arrival_rate):
    truth = hotel.simulate(range(1), 0, departures=2000, arrival_rate=100.0).truth
    share = truth["demand"][0].as_py() / (2000 * 28 * 100)
    models = {
        "two-step": fd.TwoStep(attributes=RANGES),
        "joint": fd.TwoStep(attributes=RANGES, method="joint"),
        "two-step, share given": fd.TwoStep(attributes=RANGES, market_share=share),
    }
    samples = histories(count, 6, departures=departures, arrival_rate=arrival_rate)
    scored = [
        [scores(fd.estimate(history, model), truth) for model in models.values()]
        for history, truth in samples
    ]
    for name, columns in zip(models, np.concatenate(scored, axis=2), strict=True):
        sales, price_holds, holds, error = columns
        found = ~np.isnan(error)
        shares = found, price_holds, holds[found], error[found], np.median(np.abs(error[found]))
        yield [round(sales.mean()), name, *(f"{np.mean(each):.1%}" for each in shares)]


def main(quick):
    year, quarter, repeats = (30, 30, 2) if quick else (365, 90, 10)
    slices = {"EM, 15 minutes": 15 * MINUTE, "EM, 1 minute": MINUTE, "EM, 1 second": MINUTE / 60}
    history = hotel.simulate(range(1), 1, departures=year).history
    usual = {"EM, 15 minutes": 15 * MINUTE, "two-step": None}
    compare("Table 1: one hotel", history, usual, columns_of(TABLE_1))
    history = hotel.simulate(range(1), 2, departures=year).history
    compare("Table 2: shorter slices", history, slices | {"two-step": None}, columns_of(TABLE_2))
    unbiasedness(5 if quick else 50, year)

    for place, rate in enumerate((4.0, 40.0, 400.0)):
        history = hotel.simulate(range(repeats), 4, departures=quarter, arrival_rate=rate).history
        methods = {"EM, 1 minute": MINUTE, "two-step": None} if rate == 400 else usual
        published = columns_of(TABLE_4)[2 * place : 2 * place + 2]
        compare(f"Table 4: {rate:.0f} arrivals a day", history, methods, published, rate)
    for place, closures in enumerate([(0.1, 0.2), (0.2, 0.8), (0.8, 0.8)]):
        history = hotel.simulate(range(repeats), 5, departures=quarter, closures=closures).history
        title = "Table 5: dearer rooms closed {:.0%} of the time, cheaper {:.0%}".format(*closures)
        compare(title, history, usual, columns_of(TABLE_5)[2 * place : 2 * place + 2])

    count, sizes = 20 if quick else 1000, [(12, 4.0), (quarter, 4.0), (quarter, 40.0)]
    show(
        f"Not in the paper: 95% intervals and lost sales, on {count} data sets a row",
        [
            *("sales", "method", "size identified", "price covered", "no-purchase utility covered"),
            *("mean error in lost sales", "median absolute error"),
        ],
        [row for size in sizes for row in coverage(count, *size)],
    )
