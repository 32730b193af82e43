"""CSV, TSV and their kin, parsed by Arrow a block at a time."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from fastdemand._base.arrays import one_array
from fastdemand._errors import InputError
from fastdemand._input.sources.sheets.decoding import TextFile, western_text
from fastdemand._input.sources.sheets.sheet import HEAD_ROWS, Header, Sheet, find_header

BLOCK_BYTES = 8 << 20
_HEAD_BYTES = 1 << 17
_SEPARATORS = ",;\t|"
_BYTES = pa.dictionary(pa.int32(), pa.binary())
# A cell in quotes is taken to hold at most this many line breaks.
_MOST_LINES = 1000


@dataclass(frozen=True)
class Delimited(Sheet):
    file: TextFile
    origin: str
    header: Header
    # Where the rows start in the decoded file.
    start: int
    separator: str = ","
    # For a piece, where its rows end, and while it is being surveyed, the rows themselves.
    stop: int | None = None
    content: bytes | None = field(default=None, repr=False)

    def pieces(self) -> Iterator[Sheet]:
        start = self.start
        for block in self._whole_lines():
            yield replace(self, start=start, stop=start + len(block), content=block)
            start += len(block)

    def on_its_own(self) -> Sheet | None:
        return replace(self, content=None) if self.file.can_seek else None

    def blocks(self, keys: Sequence[int], numbers: Sequence[int]) -> Iterator[list[pa.Array]]:
        places = [str(place) for place in (*keys, *numbers)]
        if self.stop is None:
            blocks = self._whole_lines()
        else:
            blocks = iter([self.content or self.file.between(self.start, self.stop)])
        for block in blocks:
            if block and not block.isspace():
                table = self._parse_any(block, places)
                yield [one_array(table[place]) for place in places]

    def _whole_lines(self) -> Iterator[bytes]:
        rest, skip = b"", self.start
        for piece in self.file.utf8_pieces(BLOCK_BYTES):
            block, skip = rest + piece[skip:], max(skip - len(piece), 0)
            cut = _end_of_last_row(block)
            if cut:
                yield block[:cut]
            rest = block[cut:]
        if (
            any(1 < len(row) < len(self.header.names) for row in self._rows(rest)[-1:])
            and rest[-1:] not in b"\r\n"
        ):
            raise InputError(
                f"{self.origin} ends in the middle of a row: {_excerpt(rest)}. "
                "If it is cut short or still being written, replace it."
            )
        if rest:
            yield rest

    def _parse_any(self, block: bytes, places: list[str]) -> pa.Table:
        quoted, table = b'"' in block, None
        # Arrow takes a quote that follows a space as part of the text.
        if not quoted or f'{self.separator} "'.encode() not in block:
            with suppress(pa.ArrowInvalid):
                table = self._parse(block, places)
        if table is None:
            block = self._evened(block)
            table = self._parse(block, places)
        if quoted and table.num_rows < max(block.count(b"\n"), block.count(b"\r")):
            self._refuse_open_quote(block)
        return table

    def _parse(self, block: bytes, places: list[str]) -> pa.Table:
        return arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(
                column_names=[str(place) for place in range(len(self.header.names))],
                block_size=len(block) + 1,
                use_threads=False,
            ),
            arrow_csv.ParseOptions(delimiter=self.separator, newlines_in_values=True),
            arrow_csv.ConvertOptions(
                include_columns=places, column_types=dict.fromkeys(places, _BYTES)
            ),
        )

    def _evened(self, block: bytes) -> bytes:
        """The slow way: every row rewritten with as many cells as the header has."""
        width, evened = len(self.header.names), io.StringIO()
        writer = csv.writer(evened, delimiter=self.separator)
        rows = [row for row in self._rows(block) if "".join(row).strip()]
        # Empty cells past the header are harmless if every row has them. In a few rows only, they
        # were pushed there by a separator within a value.
        allowed = max(width, min((len(row) for row in rows if len(row) > 1), default=0))
        for row in rows:
            if len(row) > allowed or "".join(row[width:]).strip():
                raise InputError(
                    f"{self.origin} has a row with {len(row)} cells under a header with {width}: "
                    f"{_excerpt(self.separator.join(row).encode('latin-1'))}. "
                    f"Put quotes around any value that holds {self.separator!r}."
                )
            writer.writerow(row[:width] + [""] * (width - len(row)))
        return evened.getvalue().encode("latin-1") + b"\n"

    def _rows(self, block: bytes) -> list[list[str]]:
        try:
            return list(csv.reader(_lines(block), delimiter=self.separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"Cannot read {self.origin}: {error}. Is a quote left open?") from None

    def _refuse_open_quote(self, block: bytes) -> None:
        """A quote that is never closed swallows the rows after it, and the parser does not mind."""
        width = len(self.header.names)
        separator = re.escape(self.separator)
        whole_row = rf"[\r\n](?:[^\r\n{separator}]*{separator}){{{min(width - 1, 100)}}}"
        for column in self._parse(block, [str(place) for place in range(width)]).columns:
            values = one_array(column).dictionary
            if len(swallowing := values.filter(pc.match_substring_regex(values, whole_row))):
                raise InputError(
                    f"{self.origin} has a quote that is not closed, before "
                    f"{_excerpt(swallowing[0].as_py())}. Close it or remove it."
                )


def open_delimited(file: TextFile, expected: Sequence[str]) -> Delimited:
    head = next(file.utf8_pieces(_HEAD_BYTES), b"")
    if head[:1024].count(0) > 0.05 * len(head[:1024]):
        raise InputError(
            f"{file.origin} is not Parquet, Arrow, CSV or xlsx. Save it as one of those, or "
            "move it out of the input."
        )
    lines = _lines(head)
    declared = re.fullmatch(r'"?sep=([ -~\t])"?\s*', lines[0]) if lines else None
    sheets = []
    for separator in declared[1] if declared else _SEPARATORS:
        rows, ends = [], []
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        # The head may end within a quoted cell.
        with suppress(csv.Error):
            for row in islice(reader, HEAD_ROWS):
                rows.append([_head_text(cell) for cell in row])
                ends.append(reader.line_num)
        header = find_header(rows, expected)
        start = sum(map(len, lines[: ends[header.row]])) if header.names else 0
        sheets.append(Delimited(file, file.origin, header, start, separator))
    best = max(sheets, key=lambda sheet: sheet.header.score)
    # With one column there is no separator, and a comma is part of a number.
    return sheets[-1] if len(best.header.names) == 1 else best


def _lines(block: bytes) -> list[str]:
    """As Latin-1, in which each character is one byte of whatever the encoding is."""
    return io.StringIO(block.decode("latin-1"), newline="").readlines()


def _head_text(cell: str) -> str:
    raw = cell.encode("latin-1")
    try:
        return western_text(raw, "")
    except InputError:
        # A title, or a column that is not read, may be in any code page.
        return raw.decode(errors="replace")


def _excerpt(raw: bytes) -> str:
    return repr(raw[:100].decode(errors="replace"))


def _end_of_last_row(block: bytes) -> int:
    """After the last line end that is outside quotes."""

    def line_end(before: int) -> int:
        newline = block.rfind(b"\n", 0, before)
        return max(newline, block.rfind(b"\r", newline + 1, before))

    last = end = line_end(len(block))
    quotes = block.count(b'"', 0, end + 1) if b'"' in block else 0
    for _ in range(_MOST_LINES):
        if quotes % 2 == 0:
            return end + 1
        earlier = line_end(end)
        quotes, end = quotes - block.count(b'"', earlier + 1, end + 1), earlier
    # A lone quote within a value, as in 12" pizza, opens nothing.
    return last + 1
