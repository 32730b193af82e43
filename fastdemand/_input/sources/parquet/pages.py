"""Fetching the pages of Parquet columns, and checking them before anything decodes them."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import offsets_from, pooled_empty, read_only
from fastdemand._input.sources.base import DamageError
from fastdemand._kernels.reading.parquet import headers
from fastdemand._kernels.reading.parquet.bits import PADDING
from fastdemand._kernels.reading.parquet.contents import levels_fit_headers

# Reading a gap costs less than asking again, above all on an object store.
_LARGEST_GAP_BYTES = 1 << 17
_INDEXING_BYTES = 1 << 22


class Span(NamedTuple):
    start: int
    end: int


class PageRange(NamedTuple):
    """The pages of one column chunk that hold some of its rows."""

    # Where the dictionary page lies in the file. It is empty if there is none.
    dictionary: Span
    data: Span
    # The rows of these pages, and how many of them come before the first that is wanted.
    rows: int
    skip: int


class ColumnRequest(NamedTuple):
    """What to fetch of one column."""

    leaf: pq.ColumnSchema
    # For each row group, its column chunk and its rows.
    chunks: list[pq.ColumnChunkMetaData]
    rows: list[int]
    # Given where only some pages of one row group are wanted.
    page_range: PageRange | None


@dataclass(frozen=True)
class StoredColumn:
    wanted: ColumnRequest
    # Bytes of the file, which end in PADDING, and the start and end in them of each chunk.
    stored: np.ndarray
    spans: np.ndarray
    # As `list_pages` gives them; None if they are not all of a kind that it knows.
    pages: np.ndarray | None

    @property
    def skip(self) -> int:
        return self.wanted.page_range.skip if self.wanted.page_range else 0


def chunk_span(chunk: pq.ColumnChunkMetaData, file_size: int) -> Span:
    start = min(chunk.dictionary_page_offset or chunk.data_page_offset, chunk.data_page_offset)
    span = Span(start, start + chunk.total_compressed_size)
    if not 0 <= span.start < span.end <= file_size:
        raise DamageError(f"its footer places the column {chunk.path_in_schema!r} outside the file")
    return span


def fetch_columns(
    stream: pa.NativeFile, columns: dict[str, ColumnRequest]
) -> dict[str, StoredColumn]:
    size = stream.size()
    whole = {
        name: [chunk_span(chunk, size) for chunk in wanted.chunks]
        for name, wanted in columns.items()
        if wanted.page_range is None
    }
    reads, places = _coalesced([span for spans in whole.values() for span in spans])
    shared, fetched = _read_spans(stream, reads), {}
    for name, wanted in columns.items():
        if wanted.page_range is None:
            stored = shared
            spans = [(places[span], places[span] + span.end - span.start) for span in whole[name]]
        else:
            stored = _read_spans(stream, [wanted.page_range.dictionary, wanted.page_range.data])
            spans = [(0, len(stored) - PADDING)]
        fetched[name] = _checked(name, wanted, stored, np.array(spans, np.int64))
    return fetched


def cut_chunk(
    stream: pa.NativeFile, chunk: pq.ColumnChunkMetaData, cuts: np.ndarray
) -> list[PageRange] | None:
    """The pages that hold the rows between each cut and the next; None if they cannot be told."""
    whole = chunk_span(chunk, stream.size())
    found, place = [], whole.start
    while place < whole.end:
        block = _read_spans(stream, [Span(place, min(place + _INDEXING_BYTES, whole.end))])
        pages, _ = headers.list_pages(block, np.array([[0, len(block) - PADDING]], np.int64))
        if not len(pages):
            return None
        pages[:, headers.END] += place
        found.append(pages)
        place = int(pages[-1, headers.END])
    pages = np.concatenate(found)
    is_data = pages[:, headers.KIND] != headers.DICTIONARY_PAGE
    if place != whole.end or not is_data[1:].all():
        return None
    dictionary = Span(whole.start, whole.start if is_data[0] else int(pages[0, headers.END]))
    places = [dictionary.end, *pages[is_data, headers.END].tolist()]
    rows = offsets_from(pages[is_data, headers.COUNT])
    if rows[-1] != cuts[-1]:
        raise _wrong_rows(chunk.path_in_schema)
    firsts = np.searchsorted(rows, cuts[:-1], side="right") - 1
    return [
        PageRange(
            dictionary=dictionary,
            data=Span(places[first], places[stop]),
            rows=int(rows[stop] - rows[first]),
            skip=int(cut - rows[first]),
        )
        for cut, first, stop in zip(cuts[:-1], firsts, np.searchsorted(rows, cuts[1:]), strict=True)
    ]


def _coalesced(spans: list[Span]) -> tuple[list[Span], dict[Span, int]]:
    """Fewer spans that cover the same bytes, and where each given one starts among their bytes."""
    reads: list[Span] = []
    places, before = {}, 0
    for span in sorted(spans):
        if reads and span.start <= reads[-1].end + _LARGEST_GAP_BYTES:
            reads[-1] = Span(reads[-1].start, max(reads[-1].end, span.end))
        else:
            before += reads[-1].end - reads[-1].start if reads else 0
            reads.append(span)
        places[span] = before + span.start - reads[-1].start
    return reads, places


def _read_spans(stream: pa.NativeFile, spans: Sequence[Span]) -> np.ndarray:
    stored = pooled_empty(sum(end - start for start, end in spans) + PADDING, np.uint8)
    filled = 0
    for start, end in spans:
        stream.seek(start)
        if start < end and stream.readinto(stored[filled : filled + end - start]) != end - start:
            raise DamageError("it ends before its last page does")
        filled += end - start
    stored[filled:] = 0
    return read_only(stored)


def _checked(
    name: str, wanted: ColumnRequest, stored: np.ndarray, spans: np.ndarray
) -> StoredColumn:
    pages, is_whole = headers.list_pages(stored, spans)
    if not is_whole:
        return StoredColumn(wanted, stored, spans, pages=None)
    is_data = pages[:, headers.KIND] != headers.DICTIONARY_PAGE
    rows = np.bincount(pages[:, headers.CHUNK], pages[:, headers.COUNT] * is_data, len(spans))
    if rows.tolist() != ([wanted.page_range.rows] if wanted.page_range else wanted.rows):
        raise _wrong_rows(name)
    if len(summed := pages[pages[:, headers.CHECKSUM] >= 0]):
        content = stored.data
        for start, end, checksum in summed[
            :, [headers.BODY, headers.END, headers.CHECKSUM]
        ].tolist():
            if zlib.crc32(content[start:end]) != checksum:
                raise DamageError(f"a page of the column {name!r} does not match its checksum")
        if not levels_fit_headers(stored, summed, wanted.leaf.max_definition_level > 0):
            raise DamageError(f"a page of the column {name!r} does not match its header")
    return StoredColumn(wanted, stored, spans, pages)


def _wrong_rows(name: str) -> DamageError:
    return DamageError(f"the column {name!r} does not have as many rows as the footer says")
