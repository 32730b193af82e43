"""Fitting a model without each market's latest departures, and predicting what those sold."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.windows import with_windows
from fastdemand._models.base import Model
from fastdemand._models.calendar.learning import with_calendar
from fastdemand._models.calendar.occurrences import Occurrences
from fastdemand._models.common.cells import cells_of
from fastdemand._models.common.estimates import Estimates
from fastdemand._models.common.network import Groups, Links, MarketValidator, NetworkSampler

# Where a batch's `values` hold the capacity of each cell, if the input has one.
LIMIT = "limit on sales"


class Score(NamedTuple):
    """For each market, sums over its held-out rows. NaN where the model gave no estimate."""

    rows: np.ndarray
    sales: np.ndarray
    predicted: np.ndarray
    squares: np.ndarray


def score_holdout(model: Model, batch: MarketBatch, share: float) -> Score:
    grid, kept = batch.grid, earlier_windows(batch, share)
    cells = cells_of(batch, kept)
    fit = model._fit(with_windows(batch, kept), detail=False)

    limit = batch.values.get(LIMIT)
    # A row that closed after some sales was open for an unknown time, unless its limit is known.
    scored = ~kept[cells.window] & (grid.availability > 0)
    with np.errstate(all="ignore"):
        predicted = model._expected_sales(batch, fit, cells)
        if limit is not None:
            scored |= ~kept[cells.window] & (grid.sales > 0)
            sd = 0.0 if model._is_choice else np.nan_to_num(fit.periods["sd"][cells.series])
            predicted = _capped(predicted, sd, limit)

    def by_market(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(cells.market[scored], values[scored], len(batch))
        return np.where(np.isfinite(fit.markets["demand"]), sums, np.nan)

    squares = (predicted - grid.sales) ** 2
    return Score(*map(by_market, (scored, grid.sales, predicted, squares)))


def kept_departures(counts: np.ndarray, share: float) -> np.ndarray:
    """How many of each market's departures come before the latest `share` of them."""
    held_out = np.maximum(np.rint(share * counts), 1 if share else 0)
    return np.maximum(counts - held_out, 1).astype(np.int64)


def earlier_windows(batch: MarketBatch, share: float) -> np.ndarray:
    kept = kept_departures(np.diff(batch.offsets("departure")), share)
    return batch.grid.window_departure < kept[batch.market_of("window")]


# The part of a batch that a fit may see.
Cut = Callable[[MarketBatch], MarketBatch]


def without_latest(share: float, batch: MarketBatch) -> MarketBatch:
    return with_windows(batch, earlier_windows(batch, share))


def learned_before(
    model: Model, network: NetworkSampler, cut: Cut, events: Occurrences | None = None
) -> Model:
    """The model to fit to the earlier departures, which must know nothing of the later ones.

    With `events`, which may be empty, it learns the calendar too.
    """
    earlier = _EarlierSampler(network, cut)
    fitted = model._fit_prior(earlier)
    return fitted if events is None else with_calendar(model, fitted, earlier, events)


class _EarlierSampler(NetworkSampler):
    """A network without its later departures."""

    def __init__(self, whole: NetworkSampler, cut: Cut) -> None:
        self.reader, self._whole, self._cut = whole.reader, whole, cut
        self.snapshots = whole.snapshots

    @property
    def has_itineraries(self) -> bool:
        return self._whole.has_itineraries

    def links(self, batch: MarketBatch) -> Links | None:
        return self._whole.links(batch)

    def sample(self, model: MarketValidator) -> MarketBatch | None:
        batch = self._whole.sample(model)
        return (batch and self._cut(batch)) or None

    def groups(self, columns: tuple[str, ...]) -> Groups:
        return self._whole.groups(columns)

    def group_samples(
        self, model: MarketValidator, columns: tuple[str, ...], least_markets: int
    ) -> Iterator[tuple[str, MarketBatch]]:
        samples = self._whole.group_samples(model, columns, least_markets)
        return ((name, self._cut(batch)) for name, batch in samples)

    def earlier(self, name: str, path: str | None) -> Estimates | None:
        return self._whole.earlier(name, path)


def _capped(mean: np.ndarray, sd: np.ndarray | float, limit: np.ndarray) -> np.ndarray:
    """The mean of normal demand cut off at a limit. NaN is no limit."""
    score = (limit - mean) / sd
    spill = sd * (np.exp(-0.5 * score**2) / np.sqrt(2 * np.pi) - score * ndtr(-score))
    return np.where(np.isfinite(spill), mean - spill, np.fmin(mean, limit))
