"""Writing a simulated network to Parquet, a few markets at a time."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import decoded, one_array, raw_values, to_arrow
from fastdemand._base.location import Location
from fastdemand._errors import SettingsError
from fastdemand._results.layout import delete_own, files_in, is_own
from fastdemand._results.table_files import schema_to_text, writing
from fastdemand._settings import require
from fastdemand._simulation.designs import block_of, simulator
from fastdemand._simulation.sample import Sample

# Readers skip names that start with an underscore, so the truth can lie beside the history.
TRUTH = "_truth"
_OWN = (
    rf"(?:(?:{TRUTH}|snapshots|tickets|availability|_?itineraries|rates|capacity|fares)/)?"
    r"(?:departure=[\d-]+/)?simulated-\d+\.parquet"
)
_FILE_ROWS = 2_000_000
# Drawn together where each departure has its own files, to give their row groups a fair size.
_DATED_ROWS = 4_000_000
_PROBED_MARKETS, _MOST_THREADS = 64, 4


def write_network(
    folder: Location,
    markets: int,
    *,
    design: str = "airline",
    seed: int = 0,
    by: str = "market",
    form: str = "long",
    as_of: date | None = None,
    overwrite: bool = False,
    progress: Callable[[int], object] = lambda markets_done: None,
    **settings: Any,
) -> int:
    """Write the history and its truth, and give the number of rows. A raw table gets a folder."""
    require(by in ("market", "date"), f"by is {by!r}. Give market or date.")
    simulate = simulator(design, settings, form, as_of)
    probe = simulate(range(min(markets, _PROBED_MARKETS)), seed)
    rows_wanted = _FILE_ROWS if by == "market" else _DATED_ROWS
    probe_rows = max(sum(map(len, probe.tables.values())), len(probe.history), 1)
    block = block_of(design)
    step = max(rows_wanted * len(probe.truth) // probe_rows // block, 1) * block
    rows = 0
    with writing(folder), ExitStack() as stack:
        _make_room(folder, overwrite)
        writers: dict[str, pq.ParquetWriter] = {}
        for number, sample in enumerate(_samples(simulate, markets, step, seed)):
            name = f"simulated-{number:05}.parquet"
            for kind, table in sample.tables.items():
                place = folder / kind if kind else folder
                if by == "date" and "departure" in table.column_names and len(table):
                    _append_by_date(place, table, writers, stack)
                else:
                    with _writer(place / name, table.schema) as writer:
                        writer.write(table)
                rows += len(table)
            with (folder / TRUTH / name).create() as stream:
                pq.write_table(sample.truth, stream)
            progress(min((number + 1) * step, markets))
    return rows


def read_truth(folder: Location) -> pa.Table:
    return decoded(pq.read_table((folder / TRUTH).path, filesystem=folder.filesystem))


def _make_room(folder: Location, overwrite: bool) -> None:
    if folder.exists() and not folder.is_folder():
        raise SettingsError(f"{folder} is a file. Give a new or empty folder.")
    names = files_in(folder)
    for name in names:
        require(
            is_own(name, _OWN),
            f"{folder} holds {name}, which is not simulated history. Give a new or empty folder.",
        )
    require(overwrite or not names, f"{folder} holds a network. Add --overwrite to replace it.")
    if names:
        delete_own(folder, _OWN)


def _samples(
    simulate: Callable[[range, int], Sample], markets: int, step: int, seed: int
) -> Iterator[Sample]:
    """In order, with a few drawn ahead on other threads."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    ahead: deque[Future[Sample]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for start in range(0, markets, step):
            ahead.append(pool.submit(simulate, range(start, min(start + step, markets)), seed))
            if len(ahead) >= threads:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


@contextmanager
def _writer(file: Location, schema: pa.Schema) -> Iterator[pq.ParquetWriter]:
    """With PyArrow's defaults, so that the files are like those of any other export."""
    with file.create() as stream, pq.ParquetWriter(stream, schema, store_schema=False) as writer:
        writer.add_key_value_metadata({"ARROW:schema": schema_to_text(schema)})
        yield writer


def _append_by_date(
    folder: Location, history: pa.Table, writers: dict[str, pq.ParquetWriter], stack: ExitStack
) -> None:
    days = raw_values(one_array(history["departure"]))
    order = np.argsort((days - days.min()).astype(np.uint16), kind="stable")
    distinct, firsts = np.unique(days[order], return_index=True)
    history = history.drop_columns("departure")
    for day, rows in zip(distinct.tolist(), np.split(order, firsts[1:]), strict=True):
        file = folder / f"departure={np.datetime64(day, 'D')}" / "simulated-00000.parquet"
        if file.path not in writers:
            writers[file.path] = stack.enter_context(_writer(file, history.schema))
        writers[file.path].write(history.take(to_arrow(rows)))
