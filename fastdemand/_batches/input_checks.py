"""Signs that a table means something other than it was read as, in counts that add up.

Every count depends on one market alone, so the totals are the same however the rows were laid out.
"""

from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import sums_between, to_arrow, to_floats
from fastdemand._base.keys import key_text
from fastdemand._base.lookup import PART, look_alikes
from fastdemand._base.text import place_in
from fastdemand._batches.batch import MarketBatch
from fastdemand._input.options import InputOptions
from fastdemand._kernels.reading import input_checks as kernel

WAYS = ("forwards", "backwards")
# A market with this many steps between periods is judged on its own, and the others together.
ENOUGH_STEPS = 30
# The rows with no sales that a market must lack, and the surprise of its empty last periods, for
# it to be singled out among sound ones.
_MANY_ROWS, _GREAT_SURPRISE = 30, 30.0
# Chances are counted in thousandths, since whole numbers add up alike in any order.
SCALE = 1000
# A spreadsheet's numbers for the days from 1995 to 2064.
_SERIAL_DAYS = (34_700, 60_000)
_NUMBERS = (pa.int32(), pa.int64(), pa.float32(), pa.float64())


class InputCheckCounts(NamedTuple):
    counts: dict[str, int]
    # The first example of some kinds, by its text.
    examples: dict[str, str]


def check_input(batch: MarketBatch, options: InputOptions) -> InputCheckCounts:
    if not len(batch):
        return InputCheckCounts({}, {})
    departures = batch.days("departure", options.date_order)
    periods = np.fmax(batch.days("period", options.date_order), _serial_days(batch))
    to_come = sums_between((departures >= today()).astype(np.int64), batch.offsets("departure"))
    open_rows, steps, tails = _counted(batch, to_come)
    found = _open_row_checks(batch, open_rows.T, options)
    found["markets"] = np.array(len(batch))
    found["dated_periods"] = _have_own_dates(batch, departures, periods)
    for way, own_steps, own_tails in zip(WAYS, steps, tails, strict=True):
        by_way = _step_checks(batch, own_steps.T) | _tail_checks(own_tails.T, to_come)
        found |= {f"{way} {name}": values for name, values in by_way.items()}
    counts = {name: int(values.sum()) for name, values in found.items()}
    return InputCheckCounts(counts, _odd_keys(batch, options))


def unseen_zeros(ones: np.ndarray, twos: np.ndarray) -> np.ndarray:
    """The fewest rows without sales to expect of any mix of Poisson rates (Chao 1984)."""
    return ones * (ones - 1) / (2 * (twos + 1))


def are_running_totals(steps: np.ndarray, several_periods: np.ndarray) -> np.ndarray:
    """Whether counts, by the kernel's kinds of step, are those of bookings on hand.

    Sales that grow towards departure seldom fall either. But they drop to 0 when the product
    closes, and a busy period does not lift the next one by as much again. Cancellations make
    bookings on hand fall often, but only by a little while the product is closed.
    """
    count, falls = steps[kernel.STEPS], steps[kernel.FALLS]
    seldom_fall = (falls <= 0.2 * count) & (3 * falls <= steps[kernel.RISES])
    carry_over = steps[kernel.CROSS_PRODUCTS] >= 0.6 * steps[kernel.SQUARES]
    often_rest = steps[kernel.HELD] >= 0.1 * count
    always_rise = several_periods & (falls <= 0.02 * count) & (steps[kernel.SQUARES] > 0)
    closed, kept = steps[kernel.CLOSED], steps[kernel.KEPT]
    only_grow = seldom_fall & (often_rest | always_rise) & (2 * steps[kernel.CARRIED] >= closed)
    cancel = (kept >= ENOUGH_STEPS / 2) & (kept >= 0.85 * closed) & (falls < steps[kernel.RISES])
    return (count >= ENOUGH_STEPS) & (steps[kernel.RISES] > 0) & carry_over & (only_grow | cancel)


def hold_running_totals(batch: MarketBatch) -> np.ndarray:
    """Which markets have sales that look like bookings on hand."""
    _, steps, _ = _counted(batch, np.zeros(len(batch), np.int64))
    return are_running_totals(steps[0].T, np.diff(batch.offsets("period")) > 2)


def today() -> int:
    return (date.today() - date(1970, 1, 1)).days


def _counted(batch: MarketBatch, to_come: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    open_rows = np.zeros((len(batch), kernel.ABSENT + 1))
    steps = np.zeros((len(WAYS), len(batch), kernel.SQUARES + 1))
    tails = np.zeros((len(WAYS), len(batch), kernel.SURPRISE + 1))
    kernel.count_patterns(batch.grid, to_come, open_rows, steps, tails)
    return open_rows, steps, tails


def _serial_days(batch: MarketBatch) -> np.ndarray:
    """For each period, its date if it is a spreadsheet's number of a day or a Unix time, or NaN."""
    codes, labels = batch.coded_keys["period"]
    if labels.num_columns != 1 or labels.schema.types[0] not in _NUMBERS:
        return batch.blank("period")
    values = to_floats(labels.column(0))
    is_serial = (values >= _SERIAL_DAYS[0]) & (values <= _SERIAL_DAYS[1])
    return np.where(is_serial, values, np.where(values >= 1e9, values / 86_400, np.nan))[codes]


def _sizes(batch: MarketBatch, *kinds: str) -> list[np.ndarray]:
    return [np.diff(batch.offsets(kind)) for kind in kinds]


def _open_row_checks(
    batch: MarketBatch, rows: np.ndarray, options: InputOptions
) -> dict[str, np.ndarray]:
    windows, departures, periods = _sizes(batch, "window", "departure", "period")
    has_gaps = (rows[kernel.ABSENT] > 0) | (windows < departures * periods)
    # Whole departures may be missing unseen, but small fractions alone prove nothing.
    telling = (rows[kernel.OPEN_UNSOLD] == 0) & (has_gaps | (rows[kernel.FRACTIONS] == 0))
    ones, twos = rows[kernel.ONES] * telling, rows[kernel.TWOS] * telling
    signs = {
        "sell_when_open": rows[kernel.OPEN_SOLD] > 0,
        "idle_when_open": rows[kernel.OPEN_UNSOLD] > 0,
        "ones": ones,
        "twos": twos,
        "lack_zeros": np.minimum(ones, unseen_zeros(ones, twos)) >= _MANY_ROWS,
    }
    # These matter only if no batch has a closed row.
    if not batch.row_counts["closed"].any():
        shares = batch.grid.availability
        signs["absent_rows"] = batch.source_rows < 0
        signs["restricted_rows"] = (shares >= 0.0) & (shares < 1.0)
        signs["rows"] = batch.source_rows >= 0
    if options.availability_percent:
        shares = batch.grid.availability
        signs |= {"open_rows": shares > 0.0, "wholly_open_rows": shares == 1.0}
    if options.cumulative:
        signs["rising_rows"] = batch.grid.sales > 0.0
    return signs


def _have_own_dates(batch: MarketBatch, departures: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Which markets have periods that are dates, and that their departures do not share."""
    windows, n_departures, n_periods = _sizes(batch, "window", "departure", "period")
    starts = batch.offsets("period")
    span_days = np.abs(periods[starts[1:] - 1] - periods[starts[:-1]]) >= 1
    dated = ~np.isnan(departures[batch.offsets("departure")[:-1]])
    return span_days & (windows < n_departures * n_periods * np.where(dated, 1.0, 0.5))


def _step_checks(batch: MarketBatch, steps: np.ndarray) -> dict[str, np.ndarray]:
    several = np.diff(batch.offsets("period")) > 2
    is_small = steps[kernel.STEPS] < ENOUGH_STEPS
    # Clipped so that no market outweighs the rest in the pool.
    pooled = np.where(is_small, steps / np.maximum(steps[kernel.SQUARES] / SCALE, 1.0), 0.0)
    pooled[: kernel.CROSS_PRODUCTS] = steps[: kernel.CROSS_PRODUCTS] * is_small
    return {
        "running_totals": are_running_totals(steps, several),
        "with_steps": steps[kernel.STEPS] > 0,
        "small": is_small & (steps[kernel.STEPS] > 0),
        **{f"pooled {kind}": np.rint(counts) for kind, counts in enumerate(pooled)},
    }


def _tail_checks(tails: np.ndarray, to_come: np.ndarray) -> dict[str, np.ndarray]:
    surprise = tails[kernel.SURPRISE]
    # Future departures that have sold in their last period are dated wrongly, not still on sale.
    are_on_sale = (to_come > 0) & (2 * tails[kernel.EMPTY] >= to_come)
    return {
        "tail_sold": tails[kernel.SOLD] * SCALE,
        "tail_chance": np.rint(tails[kernel.CHANCE] * SCALE),
        "tail_surprise": np.rint(surprise * SCALE),
        "tail_empty": surprise > 0.0,
        "tail_empty_on_sale": are_on_sale & (surprise > 0.0),
        "tail_plainly_to_come": are_on_sale & (surprise >= _GREAT_SURPRISE),
    }


def _odd_keys(batch: MarketBatch, options: InputOptions) -> dict[str, str]:
    """Keys of one market that look alike, and ones that a listed order leaves out."""
    examples: dict[str, str] = {}
    for role in ("departure", "period", "product"):
        codes, labels = batch.coded_keys[role]
        if any(kind == pa.string() for kind in labels.schema.types):
            pair = look_alikes(key_text(labels, PART), codes, batch.market_of(role))
            examples |= {f"alike {role}": pair} if pair else {}
        if role != "product" and labels.num_columns == 1 and (listed := options.listed_order(role)):
            used = key_text(labels).take(to_arrow(np.unique(codes)))
            if unlisted := used.filter(to_arrow(place_in(used, listed) < 0)).to_pylist():
                examples[f"unlisted {role}"] = min(unlisted)
    return examples
