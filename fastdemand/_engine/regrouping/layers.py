"""What is staged where, and when files are merged so that no task handles too many pieces.

Markets are shared out by the first bits of their hash. A file holds one range of hashes, cut into
at most 2 ** PIECE_BITS pieces by the bits that follow. A layer is files that together hold some of
the input, whatever its hashes. A task reads a piece of each layer, so layers are merged until at
most MOST_LAYERS are left. The driver knows only of files, never of pieces.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from itertools import compress
from typing import NamedTuple

import numpy as np

PIECE_BITS, MOST_LAYERS = 8, 128
# A smaller piece would cost more to handle than its rows do to read several times over.
LEAST_PIECE_ROWS = 2_048


class HashRange(NamedTuple):
    """The hashes whose first `bits` bits are `prefix`."""

    bits: int
    prefix: int

    def cut(self, bits: int) -> range:
        """The prefixes of that many bits that this range has hashes of."""
        if bits < self.bits:
            first = self.prefix >> (self.bits - bits)
            return range(first, first + 1)
        return range(self.prefix << (bits - self.bits), (self.prefix + 1) << (bits - self.bits))


ALL_HASHES = HashRange(bits=0, prefix=0)


class StagedFile(NamedTuple):
    name: str
    size: int
    rows: int
    # Its `HashRange`, and the first bits that the hashes of one piece have in common.
    bits: int
    prefix: int
    piece_bits: int

    @property
    def hashes(self) -> HashRange:
        return HashRange(self.bits, self.prefix)


class Layer(NamedTuple):
    files: list[StagedFile]
    # In the history cache: the rows of each source that it holds, by the source's identity.
    sources: dict[int, int]

    @property
    def rows(self) -> int:
        return sum(file.rows for file in self.files)

    @property
    def width(self) -> float:
        """How many of its files hold a typical hash. It is 1 unless a task wrote several."""
        return sum(2.0**-file.bits for file in self.files)


class Selection(NamedTuple):
    """What one task reads: a range of hashes from some files, less the sources that are `gone`."""

    hashes: HashRange
    files: list[StagedFile]
    gone: np.ndarray


def prefixes(hashes: np.ndarray, bits: int) -> np.ndarray:
    # In two steps, since a shift by all 64 bits is undefined.
    return (hashes >> np.uint64(1) >> np.uint64(63 - bits)).astype(np.int64)


def bits_for(rows: int, task_rows: int) -> int:
    """The power of two that cuts `rows` nearest to `task_rows` each."""
    return round(math.log2(max(rows / task_rows, 1.0)))


def piece_bits(rows: int, hashes: HashRange, wanted: int) -> int:
    """How finely to cut a file that tasks will read by the first `wanted` bits."""
    most = min(bits_for(rows, LEAST_PIECE_ROWS), PIECE_BITS)
    return hashes.bits + min(max(wanted - hashes.bits, 0), most)


def selections(layers: list[Layer], bits: int, wanted: Collection[int]) -> list[Selection]:
    """One for each prefix of that many bits. `wanted` are the sources that are in the input."""
    gone = np.array(
        [each for layer in layers for each in layer.sources if each not in wanted], np.int64
    )
    found = [Selection(HashRange(bits, prefix), [], gone) for prefix in range(2**bits)]
    for layer in layers:
        for file in layer.files:
            for prefix in file.hashes.cut(bits):
                found[prefix].files.append(file)
    return found


def to_merge(
    layers: list[Layer], bits: int, wanted: Collection[int]
) -> tuple[list[list[Layer]], list[Layer]]:
    """Groups of layers that should each become one before 2 ** bits tasks read, and the others."""
    chosen = [_is_coarse(layer, bits) or _is_half_gone(layer, wanted) for layer in layers]
    others = [place for place in range(len(layers)) if not chosen[place]]
    width = sum(layers[place].width for place in others)
    if width > MOST_LAYERS:
        # The smallest, and enough of them that the next nights need no merging.
        for place in sorted(others, key=lambda place: layers[place].rows):
            chosen[place] = width > MOST_LAYERS / 2
            width -= layers[place].width
    merged = list(compress(layers, chosen))
    # Neighbours stay together, since they will leave the date window together.
    count = min(math.ceil(sum(layer.width for layer in merged) / MOST_LAYERS), len(merged))
    groups = [
        merged[len(merged) * n // count : len(merged) * (n + 1) // count] for n in range(count)
    ]
    return groups, [layer for layer, taken in zip(layers, chosen, strict=True) if not taken]


def merging_bits(group: list[Layer], bits: int, task_rows: int) -> int:
    """2 ** this many tasks merge a group: enough to hold it, and to cut it as finely as wanted."""
    rows = sum(layer.rows for layer in group)
    fine_enough = min(bits, bits_for(rows, LEAST_PIECE_ROWS)) - PIECE_BITS
    return max(bits_for(rows, task_rows), fine_enough)


def _is_coarse(layer: Layer, bits: int) -> bool:
    """Whether each of several tasks would have to read the same large piece."""
    return any(
        file.piece_bits < bits and file.rows >> (file.piece_bits - file.bits) > 4 * LEAST_PIECE_ROWS
        for file in layer.files
    )


def _is_half_gone(layer: Layer, wanted: Collection[int]) -> bool:
    gone = [rows for source, rows in layer.sources.items() if source not in wanted]
    return bool(gone) and 2 * sum(gone) >= sum(layer.sources.values())
