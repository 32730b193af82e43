"""Several models on one history, side by side."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import (
    decoded,
    estimates_to_arrow,
    take_keys,
    text_array,
    to_arrow,
    to_floats,
)
from fastdemand._base.lookup import match_rows
from fastdemand._base.tables import values_at
from fastdemand._batches.batch import MarketBatch
from fastdemand._batches.fit import Fit
from fastdemand._batches.pack import Packed
from fastdemand._batches.read_runs import join_runs, read_runs
from fastdemand._decisions.backtest.scores import Backtest
from fastdemand._decisions.holdout import (
    LIMIT,
    Score,
    learned_before,
    score_holdout,
    without_latest,
)
from fastdemand._engine.learning.priors import fit_priors
from fastdemand._engine.learning.sampler import InputSampler
from fastdemand._engine.opening import checked_models, open_work
from fastdemand._engine.stopwatch import Stopwatch
from fastdemand._engine.work import FittedTables, Work
from fastdemand._errors import FastdemandWarning, InputError
from fastdemand._input.numbers import floats_of
from fastdemand._input.options import input_options
from fastdemand._input.roles import ColumnMapping
from fastdemand._input.side_tables.reading import read_table
from fastdemand._models.base import Model
from fastdemand._models.registry import compared_by_default, model_from_settings
from fastdemand._results.manifest import build_manifest
from fastdemand._results.tally import Tally
from fastdemand._settings import require

_HELD_OUT = [f"holdout_{name}" for name in Score._fields]
_ESTIMATES = ["status", "message", "sales", "demand", "lost_sales", "lost_sales_fraction"]


def compare(
    data: Any,
    models: Sequence[Model] | None = None,
    *,
    market_share: float | str | None = None,
    holdout: float = 0.2,
    truth: Any = None,
    by_market: bool = False,
    backtest: bool = False,
    reading_days: Sequence[Any] | None = None,
    horizons: Sequence[int] | None = None,
    columns: ColumnMapping | None = None,
    shares: Any = None,
    holidays: Any = None,
    events: Any = None,
    filesystem: Any = None,
    **options: Any,
) -> pa.Table:
    """Set models' lost sales side by side, and score each on departures that it has not seen.

    Args:
        data: The history, as `estimate` takes it. It must fit in memory.
        models: Default: every model that the input has the columns for, with several methods
            of primary-demand if there is a share.
        market_share: For the default models.
        holdout: The share of each market's departures, the latest, to predict the sales of.
        truth: A table or path, keyed by market, with the true `demand` of a simulated history.
        by_market: Give a row for each model and market, not for each model.
        backtest: Score forecasts instead: of what the held-out departures sold after each reading
            day, given their bookings until then. The plain mean is scored beside the models.
        reading_days: The periods at whose ends to forecast, which implies `backtest`. Default:
            those a quarter, half and three quarters of the way to departure.
        horizons: Backtest whole departures instead, by how many days ahead they were forecast:
            up to each of these numbers. It is the default for a dated history with no periods.
        columns, shares, holidays, events, filesystem, options: As for `estimate`.
    """
    require(
        isinstance(holdout, float) and 0 < holdout < 1,
        f"holdout is {holdout!r}. Give a share of the departures above 0 and below 1, such as 0.2.",
    )
    require(
        models is None or market_share is None,
        "market_share applies only to the default models. Set it on your own instead, as in "
        "PrimaryDemand(market_share=0.5).",
    )
    require(
        reading_days is None or horizons is None,
        "reading_days and horizons ask for different backtests. Give one of them at a time.",
    )
    backtest = backtest or reading_days is not None or horizons is not None
    require(
        not backtest or truth is None, "A backtest scores forecasts of sales. Leave the truth out."
    )
    by_default = models is None
    if models is None:
        models = [model_from_settings(each) for each in compared_by_default(market_share)]
    labelled = _labelled(models)
    work, history = open_work(
        data,
        tuple(labelled.values()),
        columns,
        input_options(options),
        shares=shares,
        holidays=holidays,
        events=events,
        filesystem=filesystem,
        not_all=by_default,
    )
    labelled = {label: model for label, model in labelled.items() if model in work.models}
    network = InputSampler(data, work, history, filesystem)
    with_priors = dict(zip(labelled, fit_priors(work, network).models, strict=True))
    keys = list(work.reader.roles.keys["market"])
    if truth is not None:
        truth = read_table(truth, keys, ["demand"], "the truth", filesystem=filesystem)
    read = list(read_runs(history.reader, history.units))
    kept = {label: _BatchRecorder(model) for label, model in with_priors.items()}
    stand_ins: Any = tuple(kept.values())
    fitting = _MarketsOnly(**vars(replace(work, models=stand_ins)))
    fitted = list(fitting.fit(join_runs(read), Stopwatch())) if read else []
    markets, batches, to_warn = {}, {label: each.batches for label, each in kept.items()}, []
    for place, (label, model) in enumerate(with_priors.items()):
        tally = sum((each[place].tally for each in fitted), Tally())
        manifest = build_manifest(history, model, tally)
        to_warn += manifest["warnings"]
        markets[label] = pa.concat_tables(decoded(each[place].tables["markets"]) for each in fitted)
    rows = tally.row_counts
    if rows["closed_with_sales"] > 0.1 * rows["closed"] and (backtest or not fitting.knows_limits):
        remedy = "a fractional availability" if backtest else "a capacity"
        to_warn.append(
            "Held-out scores leave out the rows that sold out, so they favour models that "
            f"understate demand. Give {remedy} column if you have one."
        )
    if backtest:
        rolling = Backtest(
            models=labelled,
            batches=batches,
            network=network,
            events=work.events,
            manifest=manifest,
            holdout=holdout,
            by_market=by_market,
            warn=to_warn.append,
        )
        only_dates = reading_days is None and len(rolling.periods) < 2 and len(rolling.dates) > 1
        if horizons is not None or only_dates:
            table = rolling.by_horizon(horizons)
        else:
            table = rolling.by_reading_day(reading_days)
    else:
        tables = {
            label: _with_scores(
                markets[label],
                keys,
                learned_before(model, network, partial(without_latest, holdout)),
                batches[label],
                holdout,
            )
            for label, model in labelled.items()
        }
        true_demand = None if truth is None else _true_demand(tables[label].select(keys), truth)
        if by_market:
            table = pa.concat_tables(
                _by_market(*each, keys, true_demand) for each in tables.items()
            )
        else:
            table = _summary(tables, true_demand, to_warn)
    for message in dict.fromkeys(to_warn):
        warnings.warn(message, FastdemandWarning, stacklevel=2)
    return table


def _labelled(given: Any) -> dict[str, Model]:
    """Each model under its name, or else its kind and method."""
    listed = given if isinstance(given, list | tuple) and given else [given]
    labelled: dict[str, Model] = {}
    for (model,) in map(checked_models, listed):
        label = model._label
        require(label not in labelled, f"Two models are called {label!r}. Give each its own name.")
        labelled[label] = replace(model, bootstrap=0)
    return labelled


@dataclass(frozen=True)
class _BatchRecorder:
    """Stands in for a model, and keeps the batches that it fits."""

    model: Model
    batches: list[MarketBatch] = field(default_factory=list)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.model, name)

    def _fit(self, batch: MarketBatch, detail: bool) -> Fit:
        self.batches.append(batch)
        return self.model._fit(batch, detail)


class _MarketsOnly(Work):
    @property
    def knows_limits(self) -> bool:
        """The capacity of a cumulative history limits all periods together."""
        return self.reader.roles.status == "capacity" and not self.reader.options.cumulative

    def _fit_model(self, model: Model, packed: Packed, watch: Stopwatch) -> FittedTables:
        if self.knows_limits:
            limits = np.append(floats_of(packed.rows.runs.numbers("capacity")), np.nan)
            packed.batch.values[LIMIT] = limits[packed.batch.source_rows]
        fitted = super()._fit_model(model, packed, watch)
        return fitted._replace(tables={"markets": fitted.tables["markets"]})


def _with_scores(
    markets: pa.Table, keys: list[str], model: Model, batches: list[MarketBatch], holdout: float
) -> pa.Table:
    scores = np.hstack([score_holdout(model, batch, holdout) for batch in batches])
    codes = np.concatenate([batch.coded_keys["market"].codes for batch in batches])
    scored = take_keys(batches[0].coded_keys["market"].labels, codes)
    rows = match_rows(markets.select(keys), scored, "the markets")
    for name, values in zip(_HELD_OUT, scores, strict=True):
        markets = markets.append_column(name, estimates_to_arrow(values_at(values, rows)))
    return markets


def _true_demand(markets: pa.Table, truth: pa.Table) -> np.ndarray:
    found = match_rows(markets, truth, "the truth") if markets.num_columns else np.array([0])
    if (found < 0).all():
        raise InputError("The truth has none of the history's markets. Check its path.")
    return np.where(found < 0, np.nan, to_floats(truth["demand"])[found])


@np.errstate(all="ignore")
def _by_market(
    label: str, markets: pa.Table, keys: list[str], true_demand: np.ndarray | None
) -> pa.Table:
    score = Score(*(to_floats(markets[name]) for name in _HELD_OUT))
    figures = {
        "holdout_rmse": np.sqrt(score.squares / score.rows),
        "holdout_bias": score.predicted / score.sales - 1.0,
    }
    if true_demand is not None:
        figures["demand_error"] = to_floats(markets["demand"]) / true_demand - 1.0
    if clash := {"model", *figures} & set(keys):
        raise InputError(
            f"The key column {min(clash)!r} has the name of an output column. Rename it."
        )
    labels = text_array([label]).take(to_arrow(np.zeros(len(markets), np.int8)))
    table = markets.select(keys + _ESTIMATES).add_column(0, "model", labels)
    for name, values in figures.items():
        table = table.append_column(name, estimates_to_arrow(values))
    return table


@np.errstate(all="ignore")
def _summary(
    tables: dict[str, pa.Table], true_demand: np.ndarray | None, to_warn: list[str]
) -> pa.Table:
    """Every figure is over the same markets, or models would win by leaving out the hard ones."""
    sales, demand, *held_out = (
        np.array([to_floats(markets[name]) for markets in tables.values()])
        for name in ("sales", "demand", *_HELD_OUT)
    )
    score, estimated = Score(*held_out), np.isfinite(demand)
    n_estimated = estimated.sum(1)
    ranked = 2 * n_estimated >= n_estimated.max()
    if not ranked.all():
        few = ", ".join(label for label, kept in zip(tables, ranked, strict=True) if not kept)
        to_warn.append(
            f"Left out of the comparison: {few}. Another model estimated more than twice as many "
            "markets."
        )
    compared = ranked[:, None] & estimated[ranked].all(0)
    scored = compared & (score.rows[ranked] > 0).all(0)
    if not scored.any():
        to_warn.append(
            "No market has held-out sales that every model can predict, so there are no scores. "
            "Use more departures, or compare fewer models."
        )

    def total(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        return np.where(among.any(1), np.where(among, values, 0.0).sum(1), np.nan)

    # Where every model is exact, all are alike.
    relative = np.nan_to_num(score.squares / score.squares[ranked].mean(0), nan=1.0)
    figures = {
        "markets_estimated": n_estimated,
        "markets_compared": compared.sum(1),
        "markets_scored": scored.sum(1),
        "sales": total(sales, compared),
        "demand": total(demand, compared),
        "lost_sales": total(demand - sales, compared),
        "lost_sales_fraction": total(demand - sales, compared) / total(demand, compared),
        "holdout_rmse": np.sqrt(total(score.squares, scored) / total(score.rows, scored)),
        "holdout_relative": np.sqrt(total(relative, scored) / scored.sum(1)),
        "holdout_bias": total(score.predicted, scored) / total(score.sales, scored) - 1.0,
    }
    if true_demand is not None:
        known = compared & (true_demand > 0)
        errors = np.ma.masked_array(np.abs(demand / true_demand - 1.0), ~known)
        figures["demand_error"] = np.ma.filled(np.ma.median(errors, axis=1), np.nan)
        figures["demand_bias"] = total(demand, known) / total(true_demand, known) - 1.0
    columns = {name: estimates_to_arrow(values) for name, values in figures.items()}
    return pa.table({"model": text_array(list(tables)), **columns})
