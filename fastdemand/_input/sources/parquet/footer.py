"""What the footer of a Parquet file says of its columns."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.checksums import (
    PARQUET_END_BYTES,
    PARQUET_SEAL_BYTES,
    DamageError,
    check_parquet_footer,
    footer_bytes,
)
from fastdemand._base.text import is_text, value_type
from fastdemand._base.urls import reason
from fastdemand._errors import InputError
from fastdemand._input.sources.base import EncryptedError, InputFile
from fastdemand._input.sources.parquet.soundness import Soundness, soundness

_USUAL_TAIL_BYTES = 1 << 16


@dataclass(frozen=True)
class Footer:
    schema: pa.Schema
    metadata: pq.FileMetaData
    # The place among the column chunks of each column that is not nested.
    leaves: dict[str, int]
    sound: Soundness

    def chunk(self, group: int, name: str) -> pq.ColumnChunkMetaData:
        if self.sound.encrypted[group, self.leaves[name]]:
            raise EncryptedError(f"its column {name!r} is")
        if not self.sound.described[group, self.leaves[name]]:
            raise DamageError(f"its footer contradicts itself about the column {name!r}")
        return self.metadata.row_group(group).column(self.leaves[name])

    def ranges(self) -> dict[str, range]:
        """The columns that pandas stored as a range, in a note."""
        if b'"range"' not in (self.schema.metadata or {}).get(b"pandas", b""):
            return {}
        try:
            ranges = {
                index["name"]: range(index["start"], index["stop"], index["step"])
                for index in self.schema.pandas_metadata["index_columns"]
                if isinstance(index, dict) and isinstance(index["name"], str)
            }
        except (ValueError, KeyError, TypeError):
            return {}
        # Tools that rewrite a file keep this note even where it no longer fits the rows.
        return {
            name: index
            for name, index in ranges.items()
            if len(index) == self.metadata.num_rows and name not in self.schema.names
        }

    def ordered_like(self, key_types: dict[str, pa.DataType]) -> list[str]:
        """The columns whose statistics also bound the keys that they become."""
        return [
            each.name for each in self.schema if _orders_alike(each.type, key_types.get(each.name))
        ]

    def bounds(self, group: int, name: str) -> tuple[Any, Any] | None:
        chunk = self.chunk(group, name)
        if not self.sound.bounded[group, self.leaves[name]]:
            return None
        # fastparquet gives a categorical's first and last category, in whatever order they are.
        by_fastparquet = self.metadata.created_by.startswith("fastparquet")
        if by_fastparquet and any("DICTIONARY" in each for each in chunk.encodings):
            return None
        statistics = chunk.statistics
        if statistics is None or not statistics.has_min_max:
            return None
        try:
            low, high = statistics.min, statistics.max
        except (ValueError, OverflowError):
            # Text cut in the middle of a character, or a date past the year 9999.
            return None
        return (low, high) if low <= high else None


def parse_footer(stream: pa.NativeFile) -> Footer:
    tail = _read_tail(stream)
    if tail.endswith(b"PARE"):
        raise EncryptedError("its footer is")
    check_parquet_footer(tail)
    opened = pq.ParquetFile(pa.BufferReader(tail), coerce_int96_timestamp_unit="us")
    metadata, paths = opened.metadata, opened.reader.column_paths
    rows = [metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]
    if min(rows, default=0) < 0 or sum(rows) != metadata.num_rows:
        raise pa.ArrowInvalid("its row groups do not add up to its number of rows")
    leaves = {path[0]: place for place, path in enumerate(paths) if len(path) == 1}
    stored = tail[-footer_bytes(tail) : -PARQUET_END_BYTES]
    return Footer(opened.schema_arrow, metadata, leaves, soundness(stored, metadata))


def _read_tail(stream: pa.NativeFile) -> bytes:
    """The end of the file, with all of its footer and its seal if it has them."""
    size = stream.size()

    def last(count: int) -> bytes:
        stream.seek(size - count)
        return stream.read(count)

    tail = last(min(size, _USUAL_TAIL_BYTES))
    is_longer = len(tail) - PARQUET_SEAL_BYTES < footer_bytes(tail) <= size
    if is_longer and tail.endswith((b"PAR1", b"PARE")):
        return last(min(footer_bytes(tail) + PARQUET_SEAL_BYTES, size))
    return tail


def read_footers(files: list[InputFile]) -> list[Footer]:
    # Footers on an object store are slow to come one by one.
    with ThreadPoolExecutor(1 if files[0].location.is_local else 16) as pool:
        return list(pool.map(read_footer, files))


def read_footer(file: InputFile) -> Footer:
    try:
        with file.open() as stream:
            if file.modified:
                file.note_version(stream)
            return parse_footer(stream)
    except EncryptedError as error:
        raise error.of(str(file.location)) from None
    except (DamageError, OSError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read {file.location} as Parquet: {reason(error)}. "
            "If it is cut short or still being written, replace it or move it out of the input."
        ) from None


def _is_string(kind: pa.DataType) -> bool:
    return value_type(kind) in (pa.string(), pa.large_string(), pa.string_view())


def _orders_alike(stored: pa.DataType, key: pa.DataType | None) -> bool:
    """Whether statistics of the stored type also bound the key that it becomes."""
    if key is None:
        return False
    if is_text(key) or pa.types.is_integer(key):
        return _is_string(stored) if is_text(key) else pa.types.is_integer(stored)
    return stored == key and (
        pa.types.is_date(key) or key in (pa.timestamp("us"), pa.timestamp("ms"))
    )
