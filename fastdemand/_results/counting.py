"""The tallies of one batch: of its input, and of a model's result."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, one_array, text_array, to_arrow, to_floats
from fastdemand._base.keys import key_text
from fastdemand._base.lookup import PART
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.faults import Rejected
from fastdemand._batches.fit import Fit
from fastdemand._batches.input_checks import check_input
from fastdemand._batches.pack import Packed
from fastdemand._input.options import InputOptions
from fastdemand._results.lengths import lengths_by_period
from fastdemand._results.reasons import count_reasons
from fastdemand._results.tally import BETWEEN_MARKETS, WORST_MARKETS, Tally
from fastdemand._status import INVALID, OK, STATUS_NAMES

_SUMMED = ("sales", "demand", "lost_sales", "lost_revenue")
_SHOWN = ("sales", "demand", "lost_sales", "lost_sales_fraction")


def input_tally(packed: Packed, options: InputOptions) -> Tally:
    """What does not depend on the model."""
    checked = check_input(packed.batch, options)
    markets = packed.batch.coded_keys["market"]
    codes = np.unique(np.concatenate([markets.codes, *(each.markets for each in packed.rejected)]))
    keys = key_text(markets.labels, PART).take(to_arrow(codes))
    listed = pa.ListArray.from_arrays(to_arrow(np.array([0, len(keys)], np.int32)), keys)
    joined = pc.binary_join(listed, text_array([BETWEEN_MARKETS])[0]).to_pylist()
    return Tally(
        signs=checked.counts, examples=checked.examples, market_keys=joined * bool(len(keys))
    )


def fit_tally(batch: MarketBatch, fit: Fit, markets: pa.Table, rejected: Rejected) -> Tally:
    """`markets` is the output table of that name."""
    counts = np.bincount(fit.status, minlength=len(STATUS_NAMES))
    counts[INVALID] += len(rejected.markets)
    summed = [name for name in _SUMMED if name in markets.column_names]
    values = {name: to_floats(markets[name]) for name in {*summed, *_SHOWN}}
    labels = batch.coded_keys["market"].labels
    keys = markets.select(labels.column_names)
    worst = np.argsort(-values["lost_sales"], kind="stable")[:WORST_MARKETS]
    worst = worst[values["lost_sales"][worst] > 0]
    example = None
    if len(rejected.markets):
        example = f"{_names(labels, rejected.markets[:1])[0]}: {rejected.messages[0].as_py()}"
    is_ok = to_floats(pc.equal(markets["status"], text_array([STATUS_NAMES[OK]])[0])) > 0
    has_demand = ~null_mask(one_array(markets["demand"]))
    reasons, messages = ({}, {}) if is_ok.all() else count_reasons(markets, has_demand)
    return Tally(
        statuses=dict(zip(STATUS_NAMES, counts.tolist(), strict=True)),
        totals={name: float(np.nansum(values[name])) for name in summed},
        row_counts={kind: int(rows.sum()) for kind, rows in batch.row_counts.items()},
        worst=[
            {"market": name} | {key: float(values[key][row]) for key in _SHOWN}
            for name, row in zip(_names(keys, worst), worst, strict=True)
        ],
        example_fault=example,
        sums=fit.sums | {name: float(np.nansum(each)) for name, each in fit.errors.items()},
        period_lengths=lengths_by_period(batch),
        doubted_lost_sales=float(np.nansum(values["lost_sales"][~is_ok])),
        reasons=reasons,
        examples=messages,
    )


def _names(keys: pa.Table, rows: np.ndarray) -> list[str]:
    if not keys.num_columns:
        return ["the market"] * len(rows)
    return list(key_text(keys.take(to_arrow(rows))).to_pylist())
