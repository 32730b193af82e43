"""The rolling backtest: refitting as departures go by, and scoring all forecasts alike."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise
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
from fastdemand._decisions.backtest import Fold, Forecaster, Trials, plain_mean
from fastdemand._decisions.holdout import learned_before
from fastdemand._errors import InputError
from fastdemand._models.base import Model
from fastdemand._models.calendar.occurrences import Occurrences
from fastdemand._models.common.network import Network
from fastdemand._settings import require

PLAIN_MEAN = "plain mean"
# The held-out departures are forecast in this many blocks, each by a fit of all before it.
_FOLDS = 3


def rolling_backtest(
    batches: dict[str, list[MarketBatch]],
    models: dict[str, Model],
    network: Network,
    manifest: dict[str, Any],
    holdout: float,
    reading_days: Any,
    by_market: bool,
    doubt: Callable[[str], None],
) -> pa.Table:
    """`batches` holds each model's valid markets under its label. They share their keys' codes."""
    fullest = max(batches.values(), key=lambda own: sum(map(len, own)))
    labels = {role: keys.labels for role, keys in fullest[0].coded_keys.items()}
    in_use = np.unique(np.concatenate([each.coded_keys["period"].codes for each in fullest]))
    days = _reading_days(key_text(labels["period"]).to_pylist(), in_use.tolist(), reading_days)
    found: dict[tuple[int, str], list[Trials]] = defaultdict(list)
    for unseen in pairwise(np.linspace(holdout, 0.0, _FOLDS + 1)):
        for fold in _folds(fullest, unseen):
            for day in days:
                found[day, PLAIN_MEAN].append(plain_mean(fold, day))
        for label, model in models.items():
            model = learned_before(model, network, unseen[0], Occurrences())
            for fold in _folds(batches[label], unseen):
                forecaster = Forecaster(model, fold, manifest)
                for day in days:
                    found[day, label].append(forecaster.forecast(day))
    tables, none = [], Trials._make(np.empty((len(Trials._fields), 0), np.int64))
    for day in days:
        trials = {
            label: Trials._make(map(np.concatenate, zip(none, *found[day, label], strict=True)))
            for label in (*models, PLAIN_MEAN)
        }
        trials = _on_shared_departures(trials, len(labels["departure"]), doubt)
        period = decoded(take_keys(labels["period"], np.array([day])))
        reading_day = one_array(period.column(0)) if period.num_columns == 1 else key_text(period)
        markets = labels["market"] if by_market else None
        tables += [_scores(label, reading_day, trials, markets) for label in trials]
    return pa.concat_tables(tables)


def _folds(batches: list[MarketBatch], unseen: tuple[float, float]) -> Iterator[Fold]:
    return (fold for batch in batches if (fold := Fold(batch, *unseen)).tried.any())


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
    trials: dict[str, Trials], n_departures: int, doubt: Callable[[str], None]
) -> dict[str, Trials]:
    """Or models would win by leaving out the hard ones."""
    keys = {label: t.market * np.int64(n_departures) + t.departure for label, t in trials.items()}
    most = max(len(each) for label, each in keys.items() if label != PLAIN_MEAN)
    few = [label for label, each in keys.items() if 2 * len(each) < most]
    if few:
        doubt(
            "These models have no scores, because they forecast fewer than half as many "
            f"departures as another model did: {', '.join(few)}."
        )
    shared = reduce(np.intersect1d, (each for label, each in keys.items() if label not in few))
    if not len(shared):
        doubt(
            "Some reading days have no scores, because no departure has a forecast from every "
            "model. Use more departures, or compare fewer models."
        )
    kept = {label: np.isin(each, shared) & (label not in few) for label, each in keys.items()}
    return {label: Trials(*(field[kept[label]] for field in trials[label])) for label in trials}


@np.errstate(all="ignore")
def _scores(
    label: str, reading_day: pa.Array, trials: dict[str, Trials], markets: pa.Table | None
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
    }
    first = to_arrow(np.zeros(len(groups), np.int8))
    names = {"model": text_array([label]).take(first), "reading_day": reading_day.take(first)}
    keys = {} if markets is None else arrays_of(decoded(take_keys(markets, groups)))
    table = keyed_table(keys, names | {k: estimates_to_arrow(v) for k, v in figures.items()})
    return table.select([*names, *keys, *figures])
