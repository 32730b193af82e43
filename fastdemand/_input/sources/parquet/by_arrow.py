"""Arrow's decoding of Parquet pages that have been fetched and checked already.

Arrow reads only whole row groups. To give it part of one, it is shown a file in which each column
chunk starts with the wanted pages.
"""

import io
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import no_columns
from fastdemand._base.text import is_text
from fastdemand._input.sources.base import PART_ROWS, DamageError, validated
from fastdemand._input.sources.parquet.footer import Footer
from fastdemand._input.sources.parquet.pages import StoredColumn, chunk_span
from fastdemand._kernels.reading.parquet import headers

_BUFFER_BYTES = 1 << 20
# Parquet's numbers for DELTA_LENGTH_BYTE_ARRAY and DELTA_BYTE_ARRAY.
_DELTA_TEXT = 6, 7


def arrow_tables(
    stream: pa.NativeFile,
    footer: Footer,
    groups: tuple[int, ...],
    columns: dict[str, StoredColumn],
    rows: int,
) -> Iterator[pa.Table]:
    """The columns' `rows` rows, in one table unless they are too many. Text is in dictionaries."""
    if not (names := list(columns)):
        yield no_columns(rows)
        return
    is_part = any(column.wanted.page_range for column in columns.values())
    texts = [each.name for each in footer.schema if each.name in columns and is_text(each.type)]
    uncoded = [name for name in texts if _has_delta_pages(columns[name])]
    reader = pq.ParquetFile(
        pa.PythonFile(_FetchedFile(stream, list(columns.values())), mode="r"),
        metadata=footer.metadata,
        read_dictionary=[name for name in texts if name not in uncoded],
        coerce_int96_timestamp_unit="us",
        pre_buffer=False,
        # Unbuffered, Arrow would insist on the whole of each chunk.
        buffer_size=_BUFFER_BYTES if is_part else 0,
        page_checksum_verification=any(column.pages is None for column in columns.values()),
    )
    if is_part:
        parts = {name: _part(reader, groups, name, columns[name].skip, rows) for name in names}
        tables = iter([pa.table(parts)])
    elif rows <= 2 * PART_ROWS:
        tables = iter([reader.read_row_groups(groups, names, use_threads=False)])
    else:
        batches = reader.iter_batches(PART_ROWS, groups, names, use_threads=False)
        tables = (pa.Table.from_batches([batch]) for batch in batches)
    for table in tables:
        rows -= table.num_rows
        table = validated(table.select(names))
        for name in uncoded:
            table = table.set_column(names.index(name), name, table[name].dictionary_encode())
        yield table
    if rows:
        raise DamageError("its pages do not have as many rows as its footer says")


def _has_delta_pages(column: StoredColumn) -> bool:
    """Arrow cannot decode these straight into a dictionary."""
    if column.pages is not None:
        return bool(np.isin(column.pages[:, headers.ENCODING], _DELTA_TEXT).any())
    return any("DELTA" in name for chunk in column.wanted.chunks for name in chunk.encodings)


def _part(
    reader: pq.ParquetFile, groups: tuple[int, ...], name: str, skip: int, rows: int
) -> pa.ChunkedArray:
    # Batches end at the last wanted row, so that Arrow never asks for a page beyond it.
    batches = reader.iter_batches(skip + rows, groups, [name], use_threads=False)
    chunks, left = [], skip + rows
    while left > 0 and (batch := next(batches, None)):
        chunks.append(batch[name])
        left -= len(batch)
    return pa.chunked_array(chunks, None if chunks else pa.null()).slice(skip, rows)


class _FetchedFile(io.RawIOBase):
    """Gives the fetched bytes at the start of each chunk, and the file's own elsewhere."""

    def __init__(self, stream: pa.NativeFile, columns: list[StoredColumn]) -> None:
        self._stream, self._place = stream, 0
        # By the place in the file at which a read would ask for them.
        self._unread = {
            chunk_span(chunk, stream.size()).start: pa.py_buffer(column.stored[start:end])
            for column in columns
            for chunk, (start, end) in zip(column.wanted.chunks, column.spans, strict=True)
        }

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (self._stream.size() if whence == io.SEEK_END else 0)
        return self._place

    def tell(self) -> int:
        return self._place

    def read(self, size: int = -1) -> bytes:
        return bytes(self.read_buffer(size))

    def read_buffer(self, size: int) -> pa.Buffer:
        if (fetched := self._unread.pop(self._place, None)) is None:
            self._stream.seek(self._place)
            fetched = self._stream.read_buffer(size)
        elif len(fetched) > size:
            self._unread[self._place + size] = fetched[size:]
        self._place += min(size, len(fetched))
        return fetched[:size]
