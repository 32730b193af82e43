"""Loops over integer codes and key bytes that NumPy would run slowly or not at all."""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, kernel
from fastdemand._kernels.compiler.lanes import copy_bytes
from fastdemand._kernels.markets.resampling import scramble

_BLOCK = 2_048


@kernel
def recode(codes: Ints, mapping: Ints, recoded: Ints) -> None:
    for row in range(len(codes)):
        recoded[row] = mapping[np.uint32(codes[row])]


@kernel
def hash_texts(offsets: Ints, data: Ints, seed: np.uint64, hashes: Ints) -> None:
    """FNV-1a over each text's bytes, scrambled so that every bit is usable."""
    for text in range(len(hashes)):
        bits = np.uint64(0xCBF29CE484222325) ^ scramble(seed)
        for place in range(offsets[text], offsets[text + 1]):
            bits = (bits ^ np.uint64(data[place])) * np.uint64(0x100000001B3)
        hashes[text] = scramble(bits)


@kernel
def group_by_code(codes: Ints, n_codes: int) -> tuple[Ints, Ints]:
    """The positions of `codes` in stable order of code, and the offsets of each code among them."""
    offsets = np.zeros(n_codes + 2, np.int32)
    counts, next_places = offsets[2:], offsets[1:]
    for code in codes:
        counts[np.uint32(code)] += 1
    for code in range(1, n_codes):
        counts[code] += counts[code - 1]
    ordered, places = np.empty(len(codes), np.int32), np.empty(_BLOCK, np.uint32)
    # Finding places apart from storing to them keeps the processor from waiting for each store.
    for start in range(0, len(codes), _BLOCK):
        block = codes[start : start + _BLOCK]
        for position in range(len(block)):
            own = np.uint32(block[position])
            places[position] = next_places[own]
            next_places[own] += 1
        for position in range(len(block)):
            ordered[places[position]] = start + position
    return ordered, offsets[:-1]


@kernel
def copy_stretches(data: Ints, width: int, firsts: Ints, stops: Ints, copied: Ints) -> None:
    """Copy some stretches of rows, each row being `width` bytes of `data`."""
    filled = 0
    for stretch in range(len(firsts)):
        source = data[firsts[stretch] * width : stops[stretch] * width]
        copy_bytes(source, copied[filled:])
        filled += len(source)
