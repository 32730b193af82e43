"""Fitting in the calling process."""

import warnings
from typing import Any

import pyarrow as pa

from fastdemand._base.arrays import decoded
from fastdemand._batches.read_runs import join_runs, read_runs
from fastdemand._engine.learning.priors import fit_priors
from fastdemand._engine.learning.sampler import InputSampler
from fastdemand._engine.opening import checked_models, open_work
from fastdemand._engine.stopwatch import Stopwatch
from fastdemand._errors import FastdemandWarning
from fastdemand._input.options import input_options
from fastdemand._input.roles import ColumnMapping
from fastdemand._models.base import Model
from fastdemand._results.manifest import build_manifest
from fastdemand._results.network_tables import network_tables
from fastdemand._results.result import Result
from fastdemand._results.tally import Tally


def estimate(
    data: Any,
    model: Model | None = None,
    *,
    columns: ColumnMapping | None = None,
    detail: bool = False,
    shares: Any = None,
    itineraries: Any = None,
    holidays: Any = None,
    events: Any = None,
    filesystem: Any = None,
    **options: Any,
) -> Result:
    """Fit a model to every market of a table that fits in memory.

    Args:
        data: A PyArrow, pandas, Polars or DuckDB table, or a path, glob or list of paths.
        model: Such as `SellUp()`. Default: `Auto()`, which chooses one.
        columns: The column, or columns, of each role that is not named after it.
        detail: Also give demand for each input row.
        shares: A table or path, keyed by market, with the column that `market_share` names.
        itineraries: A table or path with the legs of each market, as `prepare` takes. Markets
            that share a leg tell of one another's busy dates. Default: any that `prepare` kept.
        holidays: Codes of countries, such as `["GB", "ES"]`, whose public holidays move demand.
        events: A table or path with a row for each time that an event occurs, past or to come:
            `event`, `first` and `last`, and optionally the market's keys or a column of `groups`.
        filesystem: An Arrow or fsspec filesystem for paths that are URLs.
        options: How to read the input, such as `absent`, `period_order` and `since`.
    """
    work, history = open_work(
        data,
        checked_models(None if model is None else [model]),
        columns,
        input_options(options),
        detail=detail,
        shares=shares,
        itineraries=itineraries,
        holidays=holidays,
        events=events,
        filesystem=filesystem,
    )
    work = fit_priors(work, InputSampler(data, work, history, filesystem))
    (model,) = work.models
    read = list(read_runs(history.reader, history.units))
    parts = [fitted for (fitted,) in work.fit(join_runs(read), Stopwatch())] if read else []
    tally = sum((part.tally for part in parts), Tally())
    manifest = build_manifest(history, model, tally)
    for warning in manifest["warnings"]:
        if warning not in history.notes:
            warnings.warn(warning, FastdemandWarning, stacklevel=2)
    joined = {
        name: pa.concat_tables(decoded(part.tables[name]) for part in parts)
        for name in parts[0].tables
    }
    return Result(model=model, manifest=manifest, **joined, **network_tables(history, model, tally))
