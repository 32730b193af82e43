"""Loops over integer codes and key bytes that NumPy would run slowly or not at all."""

import numpy as np

from fastdemand._kernels.compiler.jit import Ints, kernel
from fastdemand._kernels.compiler.lanes import copy_bytes
from fastdemand._kernels.markets.resampling import scramble
from fastdemand._kernels.maths.sorting import sort_by_code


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
    positions = np.empty(len(codes), np.int32)
    for position in range(len(codes)):
        positions[position] = position
    ordered, offsets = np.empty(len(codes), np.int32), np.empty(n_codes + 1, np.int32)
    offsets[0] = 0
    sort_by_code(positions, codes, offsets[1:], ordered)
    return ordered, offsets


@kernel
def copy_stretches(data: Ints, width: int, firsts: Ints, stops: Ints, copied: Ints) -> None:
    """Copy some stretches of rows, each row being `width` bytes of `data`."""
    filled = 0
    for stretch in range(len(firsts)):
        source = data[firsts[stretch] * width : stops[stretch] * width]
        copy_bytes(source, copied[filled:])
        filled += len(source)
