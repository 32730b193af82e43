"""Regrouping through files: runs are sorted into buckets by market, and each bucket read back.

A task's file holds one piece for each bucket. A piece is two Arrow streams: the heads of its runs,
with their lengths, and their rows.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, ranges, raw_values, to_arrow, with_used_labels
from fastdemand._base.keys import encode, has_null, key_hashes
from fastdemand._batches import limits
from fastdemand._batches.runs import Runs, starts_from
from fastdemand._engine.journal import Journal
from fastdemand._errors import RunError
from fastdemand._input.history import concat
from fastdemand._input.roles import Roles
from fastdemand._kernels.reading.codes import group_by_code
from fastdemand._results.table_files import writing

_LENGTH = "\x00\x00length"
_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
# A dictionary this small, or with this many rows for each label, is cheaper to copy than to prune.
_SMALL_DICTIONARY, _ROWS_A_LABEL = 256, 8


class Piece(NamedTuple):
    bucket: int
    rows: int
    file: str
    # Byte offsets in the file.
    heads: int
    body: int
    end: int


def market_hashes(heads: pa.Table, roles: Roles) -> np.ndarray:
    """For each run, the hash of its market; 0 for the null market."""
    markets = encode(heads.select(roles.keys["market"]))
    return np.where(has_null(markets.labels), np.uint64(0), key_hashes(markets.labels))[
        markets.codes
    ]


def stage(runs: Runs, buckets: np.ndarray, journal: Journal, file: str) -> list[Piece]:
    """Write each run to its bucket's piece of a new file."""
    order, offsets = group_by_code(buckets.astype(np.int32), int(buckets.max()) + 1)
    runs = runs.take(order)
    heads = runs.heads.append_column(_LENGTH, to_arrow(np.diff(runs.starts))).combine_chunks()
    target, pieces = journal.staged(file), []
    with writing(target), target.create() as stream:
        for bucket, (first, stop) in enumerate(pairwise(offsets.tolist())):
            if stop > first:
                rows = slice(int(runs.starts[first]), int(runs.starts[stop]))
                places = [stream.tell()]
                for table in (heads[first:stop], runs.body[rows]):
                    _write_stream(table, stream)
                    places.append(stream.tell())
                pieces.append(Piece(bucket, rows.stop - rows.start, file, *places))
    return pieces


def by_bucket(pieces: list[Piece]) -> list[list[Piece]]:
    return [list(own) for _, own in groupby(sorted(pieces), lambda piece: piece.bucket)]


def load(pieces: list[Piece], journal: Journal, roles: Roles) -> Runs:
    """A market past the limit on rows is never held: one run of it stands for all."""
    oversized = _oversized_markets(pieces, journal, roles)
    heads, bodies, sizes = [], [], []
    for piece in pieces:
        head, body = _read_streams(journal, piece, piece.heads, piece.body, piece.end)
        if oversized:
            head, body, size = _without(oversized, head, body, roles)
            sizes.append(size)
        heads.append(head)
        bodies.append(body)
    return _as_runs(
        pa.concat_tables(heads), concat(bodies), np.concatenate(sizes) if sizes else None
    )


def _as_runs(heads: pa.Table, body: pa.Table, oversized: np.ndarray | None = None) -> Runs:
    starts = starts_from(raw_values(one_array(heads[_LENGTH])))
    return Runs(heads.select(heads.column_names[:-1]), starts, body, oversized)


def _oversized_markets(pieces: list[Piece], journal: Journal, roles: Roles) -> dict[int, int]:
    """Their rows, by hash."""
    rows: Counter[int] = Counter()
    if sum(piece.rows for piece in pieces) > limits.MAX_ROWS:
        for piece in pieces:
            (heads,) = _read_streams(journal, piece, piece.heads, piece.body)
            hashes, places = np.unique(market_hashes(heads, roles), return_inverse=True)
            counts = np.bincount(places, raw_values(one_array(heads[_LENGTH]))).astype(np.int64)
            rows.update(dict(zip(hashes.tolist(), counts.tolist(), strict=True)))
    return {market: count for market, count in rows.items() if count > limits.MAX_ROWS}


def _without(
    oversized: dict[int, int], heads: pa.Table, body: pa.Table, roles: Roles
) -> tuple[pa.Table, pa.Table, np.ndarray]:
    hashes = market_hashes(heads, roles)
    lengths, sizes = raw_values(one_array(heads[_LENGTH])).copy(), np.zeros(len(hashes), np.int64)
    starts = starts_from(lengths)[:-1]
    for market, rows in oversized.items():
        own = np.flatnonzero(hashes == np.uint64(market))
        lengths[own], lengths[own[:1]], sizes[own[:1]] = 0, 1, rows
    kept = np.flatnonzero(lengths)
    rows_kept = ranges(starts[kept], lengths[kept])
    heads = heads.set_column(heads.num_columns - 1, _LENGTH, to_arrow(lengths))
    return heads.take(to_arrow(kept)), body.take(to_arrow(rows_kept)), sizes[kept]


def _write_stream(table: pa.Table, stream: pa.NativeFile) -> None:
    columns = [_pruned(one_array(column)) for column in table.columns]
    batch = pa.record_batch(columns, names=table.column_names)
    with pa.ipc.new_stream(stream, batch.schema, options=_OPTIONS) as writer:
        writer.write_batch(batch)


def _pruned(column: pa.Array) -> pa.Array:
    """Or every piece would carry the name of every market."""
    if not pa.types.is_dictionary(column.type):
        return column
    if len(column.dictionary) <= max(_SMALL_DICTIONARY, len(column) // _ROWS_A_LABEL):
        return column
    return with_used_labels(column.indices, column.dictionary)


def _read_streams(journal: Journal, piece: Piece, *places: int) -> Iterator[pa.Table]:
    source = journal.staged(piece.file)
    try:
        with source.open() as stream:
            stream.seek(places[0])
            content = stream.read_buffer(places[-1] - places[0])
        for start, stop in pairwise(places):
            options = pa.ipc.IpcReadOptions(use_threads=False)
            part = content.slice(start - places[0], stop - start)
            yield pa.ipc.open_stream(part, options=options).read_all()
    except (OSError, IndexError, pa.ArrowException) as error:
        raise RunError(
            f"Cannot read back {source}: {error}. Run again, without --resume if it is gone."
        ) from error
