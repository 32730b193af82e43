"""The rolling backtest: refitting as departures go by, and scoring all forecasts alike."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    arrays_of,
    decoded,
    estimates_to_arrow,
    one_array,
    take_keys,
    text_array,
    to_arrow,
)
from fastdemand._base.keys import key_text
from fastdemand._base.tables import keyed_table
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.windows import with_windows
from fastdemand._decisions.backtest.folds import (
    BEFORE_SALE,
    Fold,
    Forecaster,
    Trials,
    plain_mean,
)
from fastdemand._decisions.holdout import Cut, earlier_windows, learned_before, without_latest
from fastdemand._errors import InputError
from fastdemand._models.base import Model
from fastdemand._models.calendar.occurrences import Occurrences
from fastdemand._models.common.network import NetworkSampler
from fastdemand._settings import require

PLAIN_MEAN = "plain mean"
# The held-out departures are forecast in this many blocks, each by a fit of all before it.
_FOLDS = 3
HORIZONS = (7, 28, 91, 182, 365, 730)


@dataclass(frozen=True, kw_only=True)
class Backtest:
    # Each model and its valid markets, under its label. The batches share their keys' codes.
    models: dict[str, Model]
    batches: dict[str, list[MarketBatch]]
    network: NetworkSampler
    events: Occurrences
    manifest: dict[str, Any]
    holdout: float
    by_market: bool
    warn: Callable[[str], None]

    @property
    def _fullest(self) -> list[MarketBatch]:
        return max(self.batches.values(), key=lambda own: sum(map(len, own)))

    @property
    def _date_order(self) -> str | None:
        return self.network.reader.options.date_order

    @cached_property
    def dates(self) -> np.ndarray:
        """The distinct days of the departures."""
        days = np.unique(
            np.concatenate([each.days("departure", self._date_order) for each in self._fullest])
        )
        return days[~np.isnan(days)]

    @cached_property
    def periods(self) -> list[int]:
        codes = [each.coded_keys["period"].codes for each in self._fullest]
        return list(np.unique(np.concatenate(codes)).tolist())

    def by_reading_day(self, wanted: Any) -> pa.Table:
        """Each market's latest departures, given their bookings until each reading day."""
        labels = self._fullest[0].coded_keys["period"].labels
        days = _reading_days(key_text(labels).to_pylist(), self.periods, wanted)
        splits = [
            (partial(without_latest, unseen), partial(self._by_share, unseen, later))
            for unseen, later in pairwise(np.linspace(self.holdout, 0.0, _FOLDS + 1))
        ]
        tables = []
        for day, trials in self._trials(splits, days).items():
            period = decoded(take_keys(labels, np.array([day])))
            name = one_array(period.column(0)) if period.num_columns == 1 else key_text(period)
            tables += self._tables("reading_day", name, trials)
        return pa.concat_tables(tables)

    def by_horizon(self, wanted: Any) -> pa.Table:
        """Whole departures before they go on sale, from each of some dates to the history's end."""
        horizons = _horizons(wanted)
        if len(self.dates) < 2:
            raise InputError(
                "A backtest by horizon needs departures that are dates. Map a column of dates with "
                "--column departure=NAME, or leave the horizons out."
            )
        kept = (len(self.dates) * (1.0 - np.linspace(self.holdout, 0.0, _FOLDS + 1)[:-1])).round()
        origins = self.dates[np.unique(kept.clip(1, len(self.dates) - 1)).astype(np.int64) - 1]
        splits = [(partial(self._until, day), partial(self._by_date, day)) for day in origins]
        trials, tables = self._trials(splits, [BEFORE_SALE])[BEFORE_SALE], []
        for nearer, horizon in pairwise([0, *horizons]):
            within = {
                label: Trials(
                    *(each[(own.ahead > nearer) & (own.ahead <= horizon)] for each in own)
                )
                for label, own in trials.items()
            }
            if len(within[PLAIN_MEAN].ahead):
                tables += self._tables("horizon", to_arrow(np.array([horizon])), within)
        if not tables:
            raise InputError(
                f"No departure within {horizons[-1]} days of a fit has a forecast. Give a longer "
                "horizon, or more departures."
            )
        return pa.concat_tables(tables)

    def _by_share(self, unseen: float, later: float, batch: MarketBatch) -> Fold:
        seen = earlier_windows(batch, unseen)
        return Fold(batch, seen, earlier_windows(batch, later) & ~seen, self._date_order)

    def _by_date(self, last: float, batch: MarketBatch) -> Fold:
        batch = self._begun_by(last, batch)
        days = self._window_days(batch)
        return Fold(batch, days <= last, days > last, self._date_order)

    def _until(self, last: float, batch: MarketBatch) -> MarketBatch:
        batch = self._begun_by(last, batch)
        return with_windows(batch, self._window_days(batch) <= last)

    def _begun_by(self, last: float, batch: MarketBatch) -> MarketBatch:
        early = batch.days("departure", self._date_order) <= last
        return batch.select(np.bincount(batch.market_of("departure"), early, len(batch)) > 0)

    def _window_days(self, batch: MarketBatch) -> np.ndarray:
        first = batch.grid.departure_offsets[batch.market_of("window")]
        return np.asarray(
            batch.days("departure", self._date_order)[first + batch.grid.window_departure]
        )

    def _trials(
        self, splits: Sequence[tuple[Cut, Callable[[MarketBatch], Fold]]], days: list[int]
    ) -> dict[int, dict[str, Trials]]:
        """By reading day and model. A split gives what a model learns from, and a batch's fold."""
        found: dict[tuple[int, str], list[Trials]] = defaultdict(list)
        for number, (cut, fold_of) in enumerate(splits):
            for label, batches in (*self.batches.items(), (PLAIN_MEAN, self._fullest)):
                model = self.models.get(label)
                model = model and learned_before(model, self.network, cut, self.events)
                for fold in (each for each in map(fold_of, batches) if each.tried.any()):
                    forecast = (
                        Forecaster(model, fold, self.manifest).forecast
                        if model
                        else partial(plain_mean, fold)
                    )
                    for day in days:
                        trials = forecast(day)
                        # By horizon, one departure is forecast in several folds.
                        found[day, label].append(
                            trials._replace(departure=trials.departure * np.int64(_FOLDS) + number)
                        )
        none = Trials._make(np.empty((len(Trials._fields), 0), np.int64))
        n_departures = _FOLDS * len(self._fullest[0].coded_keys["departure"].labels)
        return {
            day: _on_shared_departures(
                {
                    label: Trials._make(
                        map(np.concatenate, zip(none, *found[day, label], strict=True))
                    )
                    for label in (*self.models, PLAIN_MEAN)
                },
                n_departures,
                self.warn,
            )
            for day in days
        }

    def _tables(self, column: str, value: pa.Array, trials: dict[str, Trials]) -> list[pa.Table]:
        markets = self._fullest[0].coded_keys["market"].labels if self.by_market else None
        return [_scores(label, {column: value}, trials, markets) for label in trials]


def _horizons(wanted: Any) -> list[int]:
    given = HORIZONS if wanted is None else [wanted] if np.ndim(wanted) == 0 else list(wanted)
    require(
        bool(given) and all(isinstance(days, Integral) and int(days) > 0 for days in given),
        f"horizons is {wanted!r}. Give whole numbers of days, such as 7, 28 and 91.",
    )
    return sorted(set(map(int, given)))


def _reading_days(periods: list[str], in_use: list[int], wanted: Any) -> list[int]:
    """The codes of the periods at whose ends to forecast."""
    if len(in_use) < 2:
        raise InputError(
            "A backtest forecasts later periods from earlier ones, and the history has fewer than "
            "two. Map a period column, or leave the backtest out."
        )
    if wanted is None:
        return sorted({in_use[max(len(in_use) * quarter // 4 - 1, 0)] for quarter in (1, 2, 3)})
    codes = {periods[code]: code for code in in_use[:-1]}
    texts = [str(day) for day in ([wanted] if np.ndim(wanted) == 0 else wanted)]
    for text in texts or ["none"]:
        require(
            text in codes,
            f"The reading day {text!r} is not a period with others after it. Give one of: "
            f"{', '.join(codes)}.",
        )
    return sorted({codes[text] for text in texts})


def _on_shared_departures(
    trials: dict[str, Trials], n_departures: int, warn: Callable[[str], None]
) -> dict[str, Trials]:
    """Or models would win by leaving out the hard ones."""
    keys = {label: t.market * np.int64(n_departures) + t.departure for label, t in trials.items()}
    most = max(len(each) for label, each in keys.items() if label != PLAIN_MEAN)
    few = [label for label, each in keys.items() if 2 * len(each) < most]
    if few:
        warn(
            "These models have no scores, because they forecast fewer than half as many "
            f"departures as another model did: {', '.join(few)}."
        )
    shared = reduce(np.intersect1d, (each for label, each in keys.items() if label not in few))
    if not len(shared):
        warn(
            "Some reading days have no scores, because no departure has a forecast from every "
            "model. Use more departures, or compare fewer models."
        )
    kept = {label: np.isin(each, shared) & (label not in few) for label, each in keys.items()}
    return {label: Trials(*(field[kept[label]] for field in trials[label])) for label in trials}


@np.errstate(all="ignore")
def _scores(
    label: str, when: dict[str, pa.Array], trials: dict[str, Trials], markets: pa.Table | None
) -> pa.Table:
    """One row, or with `markets` a row for each."""
    own, plain = trials[label], trials[PLAIN_MEAN]
    groups = np.zeros(1, np.int64) if markets is None else np.unique(plain.market)

    def total(among: Trials, values: np.ndarray) -> np.ndarray:
        group = np.searchsorted(groups, among.market * (markets is not None))
        return np.bincount(group, values, len(groups))

    count, misses = total(own, np.ones(len(own.sales))), own.mean - own.sales
    error = total(own, np.abs(misses)) / count
    figures = {
        "departures": count.astype(np.int64),
        "sales": total(own, own.sales) / count,
        "error": error,
        "relative_error": error * count / total(plain, np.abs(plain.mean - plain.sales)),
        "rmse": np.sqrt(total(own, misses**2) / count),
        "bias": total(own, misses) / total(own, own.sales),
        "coverage": total(own, (own.low <= own.sales) & (own.sales <= own.high)) / count,
        "pickup_error": total(own, np.abs(own.pickup - own.sales)) / count,
        "seasonal_naive_error": total(own, np.abs(own.seasonal_naive - own.sales)) / count,
    }
    first = to_arrow(np.zeros(len(groups), np.int8))
    names = {
        name: each.take(first) for name, each in ({"model": text_array([label])} | when).items()
    }
    keys = {} if markets is None else arrays_of(decoded(take_keys(markets, groups)))
    table = keyed_table(keys, names | {k: estimates_to_arrow(v) for k, v in figures.items()})
    return table.select([*names, *keys, *figures])
