"""What a user would write instead, from Parquet to Parquet."""

from itertools import pairwise

import duckdb
import numpy as np
import pandas as pd
import polars as pl

from tests.reference.primary_demand import em


def pandas_job(source, target, share):
    def fit(rows):
        cells = rows.pivot(index=["departure", "period"], columns="product")
        sales = cells["sales"]
        found = em(sales.to_numpy(float), cells["availability"].to_numpy() > 0, share)
        return pd.DataFrame({"weight": found.weights, "demand": found.demand.sum(0)}, sales.columns)

    history = pd.read_parquet(source).drop(columns="price")
    with np.errstate(all="ignore"):
        history.groupby("market").apply(fit).to_parquet(target)


def polars_job(source, target, share, shape, tolerance=1e-8, most_iterations=100):
    """The `mle` iteration on all markets at once, each dropped as it converges.

    It leans on every market having one `shape` (windows, products), in order and with no row
    missing, and it checks nothing. No real history allows that.
    """
    history = pl.read_parquet(source, columns=["market", "product", "sales", "availability"])
    sales = history["sales"].to_numpy().reshape(-1, *shape)
    is_open = (history["availability"].to_numpy() > 0).reshape(-1, *shape).astype(float)
    sold, totals, total_weight = sales.sum(1), sales.sum(2), share / (1 - share)

    def per_open_weight(totals, is_open, weights):
        return totals / np.maximum((is_open @ weights[..., None])[..., 0], 1e-300)

    weights = total_weight * sold / np.maximum(sold.sum(1, keepdims=True), 1)
    active = np.flatnonzero(sold.any(1))
    held = is_open[active]
    for _ in range(most_iterations):
        exposure = per_open_weight(totals[active], held, weights[active])[:, None] @ held
        new = sold[active] / np.maximum(exposure[:, 0], 1e-300)
        new *= total_weight / new.sum(1, keepdims=True)
        moving = (abs(new - weights[active]) > tolerance * new).any(1)
        weights[active] = new
        if moving.mean() < 0.7:
            active, held = active[moving], held[moving]
        if not len(active):
            break
    arrivals = totals + per_open_weight(totals, is_open, weights)
    kept = (1 + is_open @ weights[..., None]).transpose(0, 2, 1) @ sales
    spilled = arrivals[:, None] @ (1 - is_open) * weights[:, None]
    keys = history[np.add.outer(np.arange(len(sold)) * np.prod(shape), np.arange(shape[1])).ravel()]
    demand = (kept + spilled).ravel() / (1 + total_weight)
    keys.select("market", "product", weight=weights.ravel(), demand=demand).write_parquet(target)


def dask_shuffle(source, client):
    """Only brings each market's rows together, and fits nothing."""
    import dask.dataframe as dd

    history = dd.read_parquet(f"{source}/departure=*/*.parquet", split_row_groups=4)
    regrouped = history.shuffle("market", shuffle_method="p2p")
    return client.compute(regrouped.map_partitions(len)).result().sum()


def duckdb_prepare(source, target, reading_days, as_of, threads):
    """The rows that `prepare` gives for the simulator's tickets and log by leg.

    It leans on clean input whose classes are all offered from the first reading day. It checks
    nothing, and leaves out cancellations and the windows under way.
    """
    windows = ", ".join(f"({a}, {b})" for a, b in pairwise(reading_days))
    before = "(epoch(departure) + 86400 - epoch(time)) / 86400"
    with duckdb.connect(config={"threads": threads, "preserve_insertion_order": False}) as db:
        db.execute(f"""
            COPY (
                WITH windows(opens, period) AS (VALUES {windows}),
                window_of AS (
                    SELECT unnest(range(period, opens)) AS day, period FROM windows
                ),
                legs AS (
                    SELECT leg, departure, product, {before} AS t,
                        (seats > 0)::INT - lag((seats > 0)::INT, 1, 0) OVER series AS change,
                        row_number() OVER series = 1 AS is_first
                    FROM '{source}/availability/*.parquet'
                    WINDOW series AS (PARTITION BY leg, departure, product ORDER BY time)
                    QUALIFY change <> 0 OR is_first
                ),
                paths AS (
                    SELECT *, count(*) OVER (PARTITION BY market, product) AS n_legs
                    FROM '{source}/itineraries/*.parquet'
                ),
                changes AS (
                    SELECT market, departure - day_offset AS departure, product, price, n_legs,
                        t - day_offset AS t, change
                    FROM legs JOIN paths USING (leg, product)
                ),
                stretches AS (
                    SELECT market, departure, product, price, t,
                        lead(t, 1, 0) OVER series AS until,
                        sum(change) OVER series = n_legs AS is_open
                    FROM changes
                    WINDOW series AS (
                        PARTITION BY market, departure, product ORDER BY t DESC
                        ROWS UNBOUNDED PRECEDING
                    )
                ),
                cells AS (
                    SELECT market, departure, product, period, any_value(price) AS price,
                        any_value(opens - period)::DOUBLE AS duration,
                        sum(is_open::INT * (least(t, opens) - greatest(until, period))) AS open_time
                    FROM stretches JOIN windows ON t > period AND until < opens
                    WHERE period >= departure - DATE '{as_of}'
                    GROUP BY market, departure, product, period
                ),
                sold AS (
                    SELECT market, departure, product, period, sum(quantity)::DOUBLE AS sales
                    FROM '{source}/tickets/*.parquet' JOIN window_of ON day = floor({before})
                    GROUP BY ALL
                )
                SELECT market, departure, product, period, coalesce(sales, 0) AS sales,
                    open_time / duration AS availability, price, duration
                FROM cells LEFT JOIN sold USING (market, departure, product, period)
            ) TO '{target}' (FORMAT parquet)
        """)
