"""Eight numbers that move through the processor together.

LLVM unrolls a plain loop to thirty-two values a turn and guards it with overlap checks, so a loop
over eight or fifteen products spends its time in the scalar remainder. Arithmetic on `Lanes` is one
vector instruction, or as few as the processor allows. Comparing gives a `Mask`.

Those instructions are in `intrinsics.py`. The bodies here, on NumPy arrays of eight, are what runs
with the JIT off, and what is compiled for a Numba on which the instructions fail.
"""

import numpy as np

from fastdemand._kernels.compiler.constants import LANES, MANTISSA_BITS, OCTAVE_START
from fastdemand._kernels.compiler.jit import Flags, Floats, Ints, intrinsic

Lanes = Floats
Mask = Flags


@intrinsic
def keep_loops_short() -> None:
    """Stop LLVM unrolling in this `step`, whose loops turn too few times to repay the set-up.

    Its callers must not be `inlined`: Numba would pass that on to it.
    """


@intrinsic
def prefetch(values: Floats, place: int) -> None:
    """Start bringing memory into the cache. Any place is safe, since nothing is read."""


@intrinsic
def copy_bytes(source: Ints, target: Ints) -> None:
    """To the start of `target`."""
    for place in range(len(source)):
        target[place] = source[place]


@intrinsic
def spread(value: float) -> Lanes:
    return np.full(LANES, np.float64(value))


@intrinsic
def load(values: Floats, start: int) -> Lanes:
    lanes = np.empty(LANES)
    for n in range(LANES):
        lanes[n] = values.flat[np.int64(start) + n]
    return lanes


@intrinsic
def store(values: Floats, start: int, lanes: Lanes | float) -> None:
    filled = lanes * spread(1.0)
    for n in range(LANES):
        values.flat[np.int64(start) + n] = filled[n]


@intrinsic
def load_part(values: Floats, start: int, beyond: float) -> Lanes:
    """From an array that is not padded: lanes past its end hold `beyond`."""
    lanes = spread(beyond)
    for n in range(min(LANES, values.size - int(np.int64(start)))):
        lanes[n] = values.flat[np.int64(start) + n]
    return lanes


@intrinsic
def store_part(values: Floats, start: int, lanes: Lanes) -> None:
    for n in range(min(LANES, values.size - int(np.int64(start)))):
        values.flat[np.int64(start) + n] = lanes[n]


@intrinsic
def gather(values: Floats, places: Ints, start: int) -> Lanes:
    lanes = np.empty(LANES)
    for n in range(LANES):
        lanes[n] = values[places.flat[np.int64(start) + n]]
    return lanes


@intrinsic
def scatter_add(sums: Floats, places: Ints, start: int, lanes: Lanes) -> None:
    """`sums` has a row for each lane, so that no addition waits for its neighbour's."""
    for n in range(LANES):
        sums[n, places.flat[np.int64(start) + n]] += lanes[n]


@intrinsic
def where(mask: Mask, chosen: Lanes | float, otherwise: Lanes | float) -> Lanes:
    return np.where(mask, chosen, otherwise)


@intrinsic
def bits(mask: Mask) -> int:
    """A bit for each lane, so 0 if none is set."""
    word = 0
    for n in range(LANES):
        if mask[n]:
            word |= 1 << n
    return word


@intrinsic
def lowest_bit(word: int) -> int:
    """Of a word that is not 0."""
    place = 0
    while not (np.int64(word) >> place) & 1:
        place += 1
    return place


@intrinsic
def total(lanes: Lanes) -> float:
    return lanes.sum()


@intrinsic
def lane(lanes: Lanes, place: int) -> float:
    return lanes[place]


@intrinsic
def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


@intrinsic
def size_of(lanes: Lanes) -> Lanes:
    return np.abs(lanes)


@intrinsic
def split_octaves(lanes: Lanes) -> tuple[Lanes, Lanes]:
    """`(n, rest)`, where `rest * 2**n` is the value and `rest` is within half an octave of 1."""
    words = lanes.view(np.int64)
    octaves = (words - OCTAVE_START) >> MANTISSA_BITS
    return octaves.astype(np.float64), (words - (octaves << MANTISSA_BITS)).view(np.float64)
