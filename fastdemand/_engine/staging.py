"""Regrouping through files: runs are sorted by the hash of their market, and read back by it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import arrays_of, one_array, raw_values, to_arrow
from fastdemand._base.keys import has_null, key_hashes
from fastdemand._base.location import Location
from fastdemand._batches import limits
from fastdemand._batches.read_runs import select_runs
from fastdemand._batches.runs import Runs, join_runs
from fastdemand._engine.regrouping.layers import (
    HashRange,
    Selection,
    StagedFile,
    piece_bits,
    prefixes,
)
from fastdemand._engine.regrouping.piece_files import read_blocks, write_pieces
from fastdemand._engine.regrouping.piece_table import from_pieces, to_pieces
from fastdemand._input.history import Reader
from fastdemand._input.roles import Roles
from fastdemand._kernels.reading.codes import group_by_code

# In the history cache, this column of the heads says which source each run came from.
_SOURCE = "\x00\x00source"
_FILES_AT_ONCE = 32


def market_hashes(heads: pa.Table, roles: Roles) -> np.ndarray:
    """For each run, the hash of its market; 0 for the null market."""
    markets = heads.select(roles.keys["market"])
    return np.where(has_null(markets), np.uint64(0), key_hashes(markets))


def with_source(runs: Runs, identity: int) -> Runs:
    sources = to_arrow(np.full(len(runs), identity, np.int64))
    return replace(runs, heads=pa.table(arrays_of(runs.heads) | {_SOURCE: sources}))


def stage(
    runs: Runs, hashes: np.ndarray, target: Location, within: HashRange, wanted_bits: int
) -> StagedFile:
    """Write runs whose `hashes` lie `within` a range, for tasks that read by `wanted_bits` bits."""
    bits = piece_bits(runs.body.num_rows, within, wanted_bits)
    numbers = within.cut(bits)
    piece = (prefixes(hashes, bits) - numbers.start).astype(np.int32)
    order, first_runs = group_by_code(piece, len(numbers))
    runs = runs.take(order)
    rows = np.diff(runs.starts[first_runs]).tolist()
    return StagedFile(
        name=target.name,
        size=write_pieces(target, to_pieces(runs, first_runs), rows),
        rows=runs.body.num_rows,
        bits=within.bits,
        prefix=within.prefix,
        piece_bits=bits,
    )


def read_staged(
    folder: Location, selection: Selection, roles: Roles, most_rows: int
) -> Iterator[Runs]:
    """The selected runs, about `most_rows` rows at a time. No `Runs` is empty."""
    if not selection.files:
        return
    first = selection.files[0]
    after_last = len(first.hashes.cut(first.piece_bits))
    ((text, _),) = read_blocks(folder / first.name, first.size, range(after_last, after_last + 1))
    schema, rows = pa.ipc.read_schema(text), 0
    held: list[pa.Buffer] = []
    for content, count in _blocks(folder, selection):
        if held and rows + count > most_rows:
            yield from filter(len, [_selected(held, schema, selection, roles)])
            held, rows = [], 0
        held.append(content)
        rows += count
    if held:
        yield from filter(len, [_selected(held, schema, selection, roles)])


def load(folder: Location, selection: Selection, reader: Reader) -> Runs | None:
    """The whole markets of a selection. One past the limit on rows is never held, but for a row."""
    roles = reader.roles

    def read() -> Iterator[Runs]:
        for runs in read_staged(folder, selection, roles, limits.MAX_ROWS // 2):
            markets = replace(runs, heads=runs.heads.select(roles.keys["market"]))
            # What was staged in this run has been through the date window already.
            yield select_runs(markets, reader) if _SOURCE in runs.heads.column_names else markets

    held: list[Runs] = []
    for runs in filter(len, read()):
        held.append(runs)
        if sum(each.body.num_rows for each in held) > limits.MAX_ROWS:
            held.clear()
            oversized = _oversized_markets(read(), roles)
            return _without(oversized, read(), roles)
    return join_runs(held) if held else None


def _blocks(folder: Location, selection: Selection) -> Iterator[tuple[pa.Buffer, int]]:
    files = {file.name: file for file in selection.files}

    def fetch(name: str) -> list[tuple[pa.Buffer, int]]:
        file = files[name]
        own, wanted = file.hashes.cut(file.piece_bits), selection.hashes.cut(file.piece_bits)
        numbers = range(
            max(wanted.start, own.start) - own.start, min(wanted.stop, own.stop) - own.start
        )
        return read_blocks(folder / name, file.size, numbers)

    names = list(files)
    # A store is slow to answer one request at a time.
    step = 1 if folder.is_local else _FILES_AT_ONCE
    for start in range(0, len(names), step):
        for blocks in folder.each(fetch, names[start : start + step]):
            yield from blocks


def _selected(held: list[pa.Buffer], schema: pa.Schema, selection: Selection, roles: Roles) -> Runs:
    batches = [pa.ipc.read_record_batch(content, schema) for content in held]
    pieces = pa.Table.from_batches(batches, schema).combine_chunks()
    pieces.validate(full=True)
    runs = from_pieces(pieces)
    keep, hashes = np.ones(len(runs), bool), selection.hashes
    if any(file.piece_bits < hashes.bits for file in selection.files):
        keep = prefixes(market_hashes(runs.heads, roles), hashes.bits) == hashes.prefix
    if len(selection.gone):
        keep &= ~np.isin(raw_values(one_array(runs.heads[_SOURCE])), selection.gone)
    return runs if keep.all() else runs.take(np.flatnonzero(keep))


def _oversized_markets(read: Iterator[Runs], roles: Roles) -> dict[int, int]:
    """Their rows, by hash."""
    rows: Counter[int] = Counter()
    for runs in read:
        hashes, places = np.unique(market_hashes(runs.heads, roles), return_inverse=True)
        counts = np.bincount(places, np.diff(runs.starts)).astype(np.int64)
        rows.update(dict(zip(hashes.tolist(), counts.tolist(), strict=True)))
    return {market: count for market, count in rows.items() if count > limits.MAX_ROWS}


def _without(oversized: dict[int, int], read: Iterator[Runs], roles: Roles) -> Runs:
    """The other markets, and of each of these one row, whose run says how many it stands for."""
    held, sizes, unseen = [], [], dict(oversized)
    for runs in filter(len, read):
        hashes = market_hashes(runs.heads, roles)
        ordinary = ~np.isin(hashes, np.array(list(oversized), np.uint64))
        keep, size = np.repeat(ordinary, np.diff(runs.starts)), np.zeros(len(runs), np.int64)
        for market in list(unseen):
            if len(own := np.flatnonzero(hashes == np.uint64(market))):
                keep[runs.starts[own[0]]], size[own[0]] = True, unseen.pop(market)
        if keep.any():
            held.append(runs.filter(keep))
            sizes.append(size[ordinary | (size > 0)])
    return replace(join_runs(held), oversized=np.concatenate(sizes))
