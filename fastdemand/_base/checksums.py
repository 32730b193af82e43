"""Checksums that a file carries within itself, so that whatever we write is verified when read.

All are CRC-32, which finds every flipped bit and costs little more than a copy.
"""

import json
import struct
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import pyarrow as pa

from fastdemand._base.location import Location

Bytes: TypeAlias = bytes | memoryview | pa.Buffer
MISMATCH = "it does not match its checksum"
_CRC = struct.Struct("<I")
# In Parquet the seal lies just before the footer. No reader looks there, and a program that
# rewrites the file drops it. It holds a mark, the checksum of the pages and that of the footer.
_PARQUET_SEAL, _MARK = struct.Struct("<8sII"), b"fdcrc32\0"
PARQUET_SEAL_BYTES = _PARQUET_SEAL.size
# A Parquet file ends in its footer, the footer's length in four bytes, and four letters.
PARQUET_END_BYTES = 8


class DamageError(Exception):
    """A file's bytes contradict each other. Whoever catches this adds the file's name."""


def sealed(content: Bytes) -> list[Bytes]:
    """The pieces to write: the content, and its checksum."""
    return [content, _CRC.pack(zlib.crc32(content, 1))]


def unsealed(stored: Bytes) -> pa.Buffer:
    buffer, end = pa.py_buffer(stored), len(stored) - _CRC.size
    # Starting from 1, so that a file of zeros does not match.
    if end < 0 or _CRC.unpack_from(buffer, end) != (zlib.crc32(buffer[:end], 1),):
        raise DamageError(MISMATCH)
    return buffer[:end]


def write_sealed(target: Location, content: Bytes) -> None:
    target.write_bytes(*sealed(content))


def read_sealed(source: Location) -> pa.Buffer:
    return unsealed(source.read_buffer())


def intact_records(folder: Location, names: Iterable[str]) -> dict[str, Any]:
    """Sealed files of JSON, by name. Those that are damaged or missing are left out."""

    def read(name: str) -> list[tuple[str, Any]]:
        with suppress(DamageError, FileNotFoundError):
            return [(name, json.loads(read_sealed(folder / name).to_pybytes()))]
        return []

    return dict(pair for found in folder.each(read, names) for pair in found)


def sealed_parquet(content: pa.Buffer, name: str = "") -> list[Bytes]:
    """The pieces to write. With a `name`, the file is intact under that name only."""
    start = len(content) - footer_bytes(content)
    pages, footer = content[:start], content[start:]
    return [pages, _PARQUET_SEAL.pack(_MARK, _named_crc(pages, name), zlib.crc32(footer)), footer]


def check_parquet(content: pa.Buffer, name: str = "") -> None:
    end = len(content) - footer_bytes(content) - PARQUET_SEAL_BYTES
    if check_parquet_footer(content) != _named_crc(content[: max(end, 0)], name):
        raise DamageError(MISMATCH)


def check_parquet_footer(tail: Bytes) -> int | None:
    """Gives the checksum of the pages, or None for a file that has no seal."""
    start = len(tail) - footer_bytes(tail)
    if start < PARQUET_SEAL_BYTES:
        return None
    mark, of_pages, of_footer = _PARQUET_SEAL.unpack_from(tail, start - PARQUET_SEAL_BYTES)
    if mark != _MARK:
        return None
    if of_footer != zlib.crc32(tail[start:]):
        raise DamageError("its footer does not match its checksum")
    return int(of_pages)


def footer_bytes(tail: Bytes) -> int:
    """The length of a Parquet file's footer, with all that follows it."""
    return int.from_bytes(bytes(tail[-PARQUET_END_BYTES:])[:4], "little") + PARQUET_END_BYTES


def checksum(content: Bytes, before: str = "0") -> str:
    """For a file that cannot carry its own. `before` is the checksum of what precedes `content`."""
    return f"{zlib.crc32(content, int(before, 16)):08x}"


def with_checksum(record: dict[str, Any]) -> dict[str, Any]:
    """For JSON that people read too. It covers the values, so the layout may change."""
    values = {key: value for key, value in record.items() if key != "checksum"}
    return values | {"checksum": checksum(json.dumps(values).encode())}


def matches_checksum(record: dict[str, Any]) -> bool:
    """True also of a record that an earlier release wrote, which has none."""
    return "checksum" not in record or with_checksum(record) == record


def _named_crc(pages: Bytes, name: str) -> int:
    return zlib.crc32(pages, zlib.crc32(name.encode()))
