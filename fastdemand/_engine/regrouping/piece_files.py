"""A staged file: an index, the compressed pieces, and last their schema.

Each entry of the index has a checksum of itself and its piece, since the history cache may lie on
disk for months.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa

from fastdemand._base.location import Location
from fastdemand._errors import RunError
from fastdemand._results.table_files import writing

# Where a piece starts, its stored and its own size, its rows, and the checksum.
_FIELDS, _CHECKSUM = struct.Struct("<4Q"), struct.Struct("<I")
_ENTRY_BYTES = _FIELDS.size + _CHECKSUM.size
_CODEC = pa.Codec("lz4_raw")


class DamagedPiecesError(RunError):
    """A staged file is gone, or did not match its checksums and has been deleted."""


def write_pieces(target: Location, pieces: pa.RecordBatch, rows: Iterable[int]) -> int:
    """Write each row of `pieces` so that it can be read alone. Gives the size of the file."""
    place, index, blocks = _ENTRY_BYTES * (pieces.num_rows + 1), [], []
    for number, count in enumerate([*rows, 0]):
        if number == pieces.num_rows:
            content = pieces.schema.serialize()
        else:
            content = pieces.slice(number, 1).serialize() if count else b""
        blocks.append(_CODEC.compress(content, asbytes=True))
        fields = _FIELDS.pack(place, len(blocks[-1]), len(content), count)
        index += [fields, _CHECKSUM.pack(zlib.crc32(blocks[-1], zlib.crc32(fields)))]
        place += len(blocks[-1])
    with writing(target), target.create() as stream:
        stream.writelines([b"".join(index), *blocks])
    return place


def read_blocks(source: Location, size: int, numbers: range) -> list[tuple[pa.Buffer, int]]:
    """The content and the rows of some pieces. The number after the last piece is the schema's."""
    with _reading_back(source), source.open() as stream:
        index = stream.read_at(_ENTRY_BYTES * len(numbers), _ENTRY_BYTES * numbers.start)
        if len(index) < _ENTRY_BYTES * len(numbers):
            raise _discarded(source)
        entries = [_FIELDS.unpack_from(index, at) for at in range(0, len(index), _ENTRY_BYTES)]
        first, stop = entries[0][0], sum(entries[-1][:2])
        if not first <= stop <= size:
            raise _discarded(source)
        stored = memoryview(stream.read_at(stop - first, first))
    found = []
    for number, (place, length, own_size, rows) in enumerate(entries):
        block, at = stored[place - first : place - first + length], number * _ENTRY_BYTES
        checksum = zlib.crc32(block, zlib.crc32(index[at : at + _FIELDS.size]))
        if (checksum,) != _CHECKSUM.unpack_from(index, at + _FIELDS.size):
            raise _discarded(source)
        if own_size:
            found.append((_CODEC.decompress(block, own_size), rows))
    return found


@contextmanager
def _reading_back(source: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # Another task may have just found it damaged.
        kind = DamagedPiecesError if isinstance(error, FileNotFoundError) else RunError
        raise kind(
            f"Cannot read back {source}: {error}. Run again, without --resume if it is gone."
        ) from error


def _discarded(source: Location) -> RunError:
    """The history cache regroups again whatever a missing file held."""
    with suppress(OSError):
        source.delete()
    return DamagedPiecesError(
        f"{source}, which held regrouped history, was damaged and has been discarded. "
        "Run again without --resume."
    )
