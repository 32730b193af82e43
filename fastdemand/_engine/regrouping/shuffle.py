"""Staging runs by a hash, reading a range of hashes back, and merging in between."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import arrays_of, one_array, raw_values, to_arrow
from fastdemand._base.location import Location
from fastdemand._batches.runs import Runs
from fastdemand._engine.regrouping.layers import (
    HashRange,
    Layer,
    Selection,
    StagedFile,
    merging_bits,
    piece_bits,
    prefixes,
    selections,
    to_merge,
)
from fastdemand._engine.regrouping.piece_files import read_blocks, write_pieces
from fastdemand._engine.regrouping.piece_table import from_pieces, to_pieces
from fastdemand._kernels.reading.codes import group_by_code

# Columns of the heads: each run's hash, and in the history cache the source that it came from.
_HASH, SOURCE = "\x00\x00hash", "\x00\x00source"
# A task that regroups more than it can hold writes a file each time it has this many rows.
FILE_ROWS = 8_000_000
_FILES_AT_ONCE = 32
# Runs `merge` for each selection, and gives the files that each wrote.
RunMerges = Callable[[list[Selection]], list[list[StagedFile]]]


def stage(
    runs: Runs, hashes: np.ndarray, target: Location, within: HashRange, wanted_bits: int
) -> StagedFile:
    """Write runs whose `hashes` lie `within` a range, for tasks that read by `wanted_bits` bits."""
    bits = piece_bits(runs.body.num_rows, within, wanted_bits)
    numbers = within.cut(bits)
    piece = (prefixes(hashes, bits) - numbers.start).astype(np.int32)
    order, first_runs = group_by_code(piece, len(numbers))
    runs = replace(runs, heads=pa.table(arrays_of(runs.heads) | {_HASH: to_arrow(hashes)}))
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


def read_staged(folder: Location, selection: Selection, most_rows: float) -> Iterator[Runs]:
    """The selected runs, about `most_rows` rows at a time. No `Runs` is empty."""
    if not selection.files:
        return
    schema, rows = staged_schema(folder, selection.files[0]), 0
    held: list[pa.Buffer] = []
    for content, count in _blocks(folder, selection):
        if held and rows + count > most_rows:
            yield from filter(len, [_selected(held, schema, selection)])
            held, rows = [], 0
        held.append(content)
        rows += count
    if held:
        yield from filter(len, [_selected(held, schema, selection)])


def staged_schema(folder: Location, file: StagedFile) -> pa.Schema:
    after_last = len(file.hashes.cut(file.piece_bits))
    ((text, _),) = read_blocks(folder / file.name, file.size, range(after_last, after_last + 1))
    return pa.ipc.read_schema(text)


def merge(folder: Location, name: str, selection: Selection, bits: int) -> list[StagedFile]:
    """Make the pieces of many files into one file, which is cut more finely."""
    return [
        stage(runs, _hashes(runs), folder / f"{name}.{turn}.pieces", selection.hashes, bits)
        for turn, runs in enumerate(read_staged(folder, selection, FILE_ROWS))
    ]


def merge_round(
    layers: list[Layer], bits: int, task_rows: int, run: RunMerges, wanted: Collection[int] = ()
) -> list[Layer] | None:
    """The layers after one round of merging, or None if 2 ** bits tasks can read them as they are.

    `wanted` are the sources of the history cache that are still in the input.
    """
    groups, layers = to_merge(layers, bits, wanted)
    if not groups:
        return None
    shares = [selections(group, merging_bits(group, bits, task_rows), wanted) for group in groups]
    written = iter(run([each for share in shares for each in share]))
    for group, share in zip(groups, shares, strict=True):
        files = [file for own in islice(written, len(share)) for file in own]
        sources = {s: n for layer in group for s, n in layer.sources.items() if s in wanted}
        layers.append(Layer(files, sources))
    return layers


def without_hashes(runs: Runs) -> Runs:
    return replace(runs, heads=runs.heads.drop_columns(_HASH))


def _hashes(runs: Runs) -> np.ndarray:
    return raw_values(one_array(runs.heads[_HASH]))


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


def _selected(held: list[pa.Buffer], schema: pa.Schema, selection: Selection) -> Runs:
    batches = [pa.ipc.read_record_batch(content, schema) for content in held]
    pieces = pa.Table.from_batches(batches, schema).combine_chunks()
    pieces.validate(full=True)
    runs = from_pieces(pieces)
    keep = prefixes(_hashes(runs), selection.hashes.bits) == selection.hashes.prefix
    if len(selection.gone):
        keep &= ~np.isin(raw_values(one_array(runs.heads[SOURCE])), selection.gone)
    return runs if keep.all() else runs.take(np.flatnonzero(keep))
