"""Thrift's compact protocol, in which Parquet writes its page headers and its footer."""

from fastdemand._kernels.compiler.jit import Ints, inlined
from fastdemand._kernels.reading.parquet.bits import byte_at

STOP, TRUE, FALSE, BYTE, INT16, INT32, INT64, DOUBLE, BINARY, LIST, SET = range(11)
STRUCT = 12
# Stands for the value of a field that is left out.
ABSENT = -(2**62)


@inlined
def halves_at(data: Ints, place: int) -> tuple[int, int]:
    """The byte that opens a field or a list: a step in field id or a length, and then a type."""
    return byte_at(data, place) >> 4, byte_at(data, place) & 15


@inlined
def signed(value: int) -> int:
    """A number whose sign is stored in its lowest bit."""
    return (value >> 1) ^ -(value & 1)
