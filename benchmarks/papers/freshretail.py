"""The recovery test of FreshRetailNet-50K (Dingdong Inc.): hide hours of sales, then estimate them.

It picks 30% of the days with no stock-out and draws s from 0 to 10. Of the 16 hours from 6 to 21,
it hides those from the s-th on, or those up to the (16 - s)-th.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import fastdemand as fd
from benchmarks.papers._table import show

KEYS = ["store_id", "product_id", "dt", "hour"]
COLUMNS = {"market": KEYS[:2], "departure": "dt", "period": "hour", "sales": "hourly_sale"}
MODELS = {
    "auto": fd.Auto(),
    "primary-demand": fd.PrimaryDemand(),
    "primary-demand, share 0.5": fd.PrimaryDemand(market_share=0.5),
    "censored-normal": fd.CensoredNormal(),
    "correlated-normal": fd.CorrelatedNormal(),
}


def whole_days(folder):
    rows = pq.read_table(folder, columns=[*KEYS, "hourly_sale", "hourly_stockout"]).to_pandas()
    rows = rows[rows.groupby(KEYS[:3], observed=True)["hour"].transform("size") == 24]
    return rows.sort_values(KEYS)


def hidden_hours(stocked_out, rng):
    days, hour = len(stocked_out), np.arange(16)
    picked = ~stocked_out.any(axis=1) & (rng.random(days) < 0.3)
    start, is_evening = rng.integers(0, 11, (days, 1)), rng.random((days, 1)) < 0.5
    return picked[:, None] & np.where(is_evening, hour >= start, hour <= 16 - start)


def main(quick):
    if not (data := os.environ.get("FASTDEMAND_REFERENCE_DATA")):
        print("Skipped: FASTDEMAND_REFERENCE_DATA is unset.")
        return
    warnings.simplefilter("ignore", fd.FastdemandWarning)
    rows = whole_days(Path(data) / "freshretail")
    day_sales = rows["hourly_sale"].to_numpy().reshape(-1, 24).sum(axis=1)
    rows = rows[rows["hour"].between(6, 21)]
    sold, out = (
        rows[name].to_numpy().reshape(-1, 16) for name in ("hourly_sale", "hourly_stockout")
    )
    hidden = hidden_hours(out > 0, np.random.default_rng(0))
    history = rows[KEYS].assign(
        hourly_sale=(sold * ~hidden).ravel(), closed=(hidden | (out > 0)).ravel()
    )
    scored, table = day_sales[hidden.any(axis=1)].sum(), []
    for name, model in list(MODELS.items())[: 1 if quick else None]:
        detail = fd.estimate(history, model, columns=COLUMNS, detail=True).detail.to_pandas()
        demand = detail.sort_values(KEYS)["demand"].fillna(0.0).to_numpy().reshape(-1, 16)
        errors = ((demand - sold) * hidden).sum(axis=1)
        table.append(
            [name, f"{np.abs(errors).sum() / scored:.1%}", f"{errors.sum() / scored:+.1%}"]
        )
    show("Error in a day's hidden sales, over those days' sales", ["model", "WAPE", "bias"], table)
