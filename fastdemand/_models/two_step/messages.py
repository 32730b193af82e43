"""The status and message of each market of the two-step model."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import offsets_from, text_array, to_arrow
from fastdemand._base.messages import join_notes, note
from fastdemand._batches.batch import MarketBatch
from fastdemand._kernels.two_step import records
from fastdemand._kernels.two_step.records import TwoStepOutputs
from fastdemand._models.two_step.settings import TwoStepSettings
from fastdemand._status import NO_DATA, NOT_CONVERGED, NOT_IDENTIFIED, OK

_NAMES_SHOWN = 4
_GIVE_A_SHARE = " Step 1 stands. Give a market share to get demand."
_NO_SIZE = "The size of the market is not identified: "


class ParameterRows(NamedTuple):
    market: np.ndarray
    # Of the product, for a constant.
    name: pa.Array
    is_constant: np.ndarray


def explain(
    model: TwoStepSettings,
    batch: MarketBatch,
    out: TwoStepOutputs,
    parameters: ParameterRows,
    periods: np.ndarray,
) -> tuple[np.ndarray, pa.Array]:
    markets, verdicts = out.markets, out.parameters["verdict"]
    no_sales = np.isnan(markets["outcome"])
    in_doubt = np.bincount(parameters.market[verdicts > records.FIXED], minlength=len(batch)) > 0
    stopped = markets["converged"] == 0
    status = np.select(
        [no_sales, stopped, in_doubt | (markets["outcome"] != records.FOUND)],
        [NO_DATA, NOT_CONVERGED, NOT_IDENTIFIED],
        OK,
    ).astype(np.int8)
    unreadable = np.bincount(batch.market_of("period")[np.isnan(periods)], minlength=len(batch)) > 0
    message = join_notes(
        note(no_sales, "Nothing was sold."),
        note(stopped, "The estimates were still changing. Raise max_iterations or tolerance."),
        note(unreadable, "A period that is not a number was taken to be in no attribute's range."),
        *_step_one_notes(len(batch), verdicts, parameters),
        *_step_two_notes(model, markets),
        *_cautions(model, batch, markets),
    )
    return status, message


def _naming(
    n_markets: int, parameters: ParameterRows, chosen: np.ndarray, before: str, after: str
) -> pa.Array:
    """For each market with chosen parameters, a note that lists the first few."""
    rows = np.flatnonzero(chosen)
    if not len(rows):
        return pa.nulls(n_markets, pa.string())
    counts = np.bincount(parameters.market[rows], minlength=n_markets)
    rank = np.arange(len(rows)) - (np.cumsum(counts) - counts)[parameters.market[rows]]
    shown = np.minimum(counts, _NAMES_SHOWN)
    lists = pa.ListArray.from_arrays(
        to_arrow(offsets_from(shown).astype(np.int32)),
        parameters.name.take(to_arrow(rows[rank < _NAMES_SHOWN])),
    )
    names = pc.binary_join(lists, text_array([", "])[0])
    listed = join_notes(names, note(counts > shown, "and ", counts - shown, " more"))
    return note(counts > 0, before, listed, after)


def _step_one_notes(
    n_markets: int, verdicts: np.ndarray, parameters: ParameterRows
) -> list[pa.Array]:
    constant = parameters.is_constant
    separated = verdicts == records.SEPARATED
    by_term = np.bincount(parameters.market[separated & ~constant], minlength=n_markets) > 0
    wording = [
        (
            separated & ~constant,
            "Separation: ",
            " can predict some choices perfectly, as when everyone buys the lowest open fare, so "
            "the likelihood has no maximum. Fit more history, or fewer attributes.",
        ),
        (
            separated & constant & ~by_term[parameters.market],
            "Separation: one group of products never sold while another was open, so the "
            "constants of ",
            " have no finite estimate. Fit more history, or merge products.",
        ),
        (
            (verdicts == records.UNCOMPARED) & constant,
            "No sale compares ",
            " with the other products, since they were never open together, so the constants and "
            "demand are not identified.",
        ),
        (
            (verdicts == records.UNCOMPARED) & ~constant,
            "No choice tells the effect of ",
            ": where there were sales, it moved in step across the open products or with other "
            "attributes. Demand depends on that effect, so fit without the column.",
        ),
        (
            verdicts == records.COLLINEAR,
            "These attributes are collinear: ",
            ". Their coefficients cannot be told apart, though demand does not depend on that. "
            "Remove one.",
        ),
        (
            verdicts == records.ABSORBED,
            "No coefficient for ",
            ": it never varies within a product, so the constants take up its effect.",
        ),
        (verdicts == records.UNSOLD, "Never sold, so given no constant and no demand: ", "."),
    ]
    return [_naming(n_markets, parameters, *each) for each in wording]


def _step_two_notes(model: TwoStepSettings, markets: np.ndarray) -> list[pa.Array]:
    outcome, all_sold = markets["outcome"], markets["idle_windows"] == 0
    within = " within a period" if model.arrivals == "period" else ""
    remedy = _GIVE_A_SHARE.replace("share", "share and another method", model.method == "em")
    return [
        note(
            outcome == records.FLAT,
            f"{_NO_SIZE}the offer set and its prices never change{within}.{remedy}",
        ),
        note(
            outcome == records.EVERYONE_BUYS,
            f"{_NO_SIZE}sales do not fall when the offer gets worse, so the likelihood is highest "
            f"with the no-purchase utility at minus infinity.{remedy}",
        ),
        note(
            (outcome == records.EVERYONE_BUYS) & all_sold,
            "Every window has a sale: if windows without one were left out, add them.",
        ),
        note(
            outcome == records.ENDLESS_MARKET,
            f"{_NO_SIZE}sales show no recapture when products close, so the likelihood is highest "
            f"with the no-purchase utility and the arrival rate at infinity.{remedy}",
        ),
        note(
            outcome == records.SLICES_FULL,
            f"{_NO_SIZE}the fit puts a customer in every slice. Give a shorter slice_length.",
        ),
    ]


def _cautions(model: TwoStepSettings, batch: MarketBatch, markets: np.ndarray) -> list[pa.Array]:
    found = markets["outcome"] == records.FOUND
    unbounded = np.isinf(markets["no_purchase_utility_low"] - markets["no_purchase_utility_high"])
    without_rate, failed = (
        np.nan_to_num(markets[name]).astype(np.int64)
        for name in ("periods_without_rate", "failed_resamples")
    )
    one_departure = np.diff(batch.offsets("departure")) == 1
    return [
        note(
            markets["highest_price_slope"] > 0,
            "The price coefficient is positive: prices may have followed demand.",
        ),
        note(
            unbounded,
            "The size of the market is uncertain: the 95% interval of the no-purchase utility is "
            "unbounded. A market share would settle it.",
        ),
        note(
            without_rate > 0,
            "Periods in which nothing was ever open have no arrival rate and count no demand: ",
            without_rate,
            ".",
        ),
        note(
            found & one_departure & bool(model.bootstrap),
            "One departure is too few for the bootstrap.",
        ),
        note(
            failed > 0.05 * model.bootstrap,
            failed,
            f" of {model.bootstrap} resamples gave no size of the market, so the standard errors "
            "are too small or missing.",
        ),
    ]
