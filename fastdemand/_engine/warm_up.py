"""Compiling ahead, by fitting a tiny table in every way that a model offers."""

import os
import pickle
import sys
import tempfile
import threading
import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import to_arrow
from fastdemand._batches.pack import pack
from fastdemand._batches.read_runs import join_runs, read_runs
from fastdemand._batches.runs import to_long_runs
from fastdemand._engine.estimate import estimate
from fastdemand._engine.regrouping.piece_table import from_pieces, to_pieces
from fastdemand._engine.staging import market_hashes
from fastdemand._input.history import open_history
from fastdemand._input.options import InputOptions
from fastdemand._kernels.compiler.cache import on_miss
from fastdemand._models.base import Model


def warm_up(model: type[Model]) -> None:
    table = tiny_history(markets=2)
    for settings in model._variants():
        for bootstrap in (0, 2):
            with warnings.catch_warnings(action="ignore"):
                estimate(table, model(**settings, bootstrap=bootstrap))


def compile_from_last() -> None:
    """The program of `second_compiler.py`. Its input gives the models, and closes to end it."""
    from fastdemand._kernels.compiler.tracing import kernels_called_by

    def end_with_the_run() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(0)

    models = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_the_run, daemon=True).start()
    table = tiny_history(markets=2)
    kernels = kernels_called_by(lambda: [estimate(table, model) for model in models])
    on_miss.clear()
    for compile_kernel in reversed(kernels):
        compile_kernel()


def warm_up_engine() -> None:
    """Decoding Parquet and regrouping, which only larger inputs reach."""
    table = tiny_history(markets=400)
    table = table.set_column(0, "market", table["market"].cast(pa.string()))
    with tempfile.TemporaryDirectory() as folder:
        pq.write_table(table, f"{folder}/history.parquet")
        history = open_history(folder, None, InputOptions())
        reader = history.reader
        (runs,) = read_runs(reader, history.units)
    market_hashes(runs.heads, reader.roles)
    few = runs.take(np.array([2, 0]))
    for each in (runs, few):
        pieces = to_pieces(each, np.array([0, 1, len(each)]))
        regrouped = from_pieces(pa.Table.from_batches([pieces]))
        list(pack(join_runs([regrouped, few]), reader.roles, reader.options))
    to_long_runs(table.take(to_arrow(np.arange(0, len(table), 50))), reader.roles)


def tiny_history(markets: int) -> pa.Table:
    keys = np.indices((markets, 12, 2, 3)).reshape(4, -1)
    random = np.random.default_rng(0)
    is_open = random.random(keys.shape[1]) < 0.8
    columns: dict[str, Any] = dict(
        zip(("market", "departure", "period", "product"), keys, strict=True)
    )
    # Dates, so that the calendar's kernels are reached.
    columns["departure"] = columns["departure"] + 2026_01_01
    columns["sales"] = random.poisson(3.0 * is_open)
    columns["availability"] = is_open.astype(float)
    columns["price"] = random.uniform(100.0, 200.0, len(is_open))
    return pa.table({name: to_arrow(values) for name, values in columns.items()})
