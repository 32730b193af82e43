"""Worksheets of an xlsx file, with each cell turned into the text that a CSV would hold."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, time
from itertools import islice
from typing import Any

import pyarrow as pa

from fastdemand._base.arrays import text_array
from fastdemand._errors import InputError, suggestion
from fastdemand._input.column_names import match_column
from fastdemand._input.sources.base import InputFile
from fastdemand._input.sources.sheets.sheet import HEAD_ROWS, Header, Sheet, find_header

_BLOCK_ROWS = 50_000


@dataclass(frozen=True)
class Worksheet(Sheet):
    file: InputFile
    origin: str
    header: Header
    title: str

    def blocks(self, keys: Sequence[int], numbers: Sequence[int]) -> Iterator[list[pa.Array]]:
        spellings = [(p, _as_typed) for p in keys] + [(p, _as_number) for p in numbers]
        with _opened(self.file) as book:
            rows = islice(_rows(book[self.title]), self.header.row + 1, None)
            while block := list(islice(rows, _BLOCK_ROWS)):
                yield [
                    text_array(
                        [spell(row[place]) if place < len(row) else "" for row in block]
                    ).dictionary_encode()
                    for place, spell in spellings
                ]


def open_workbook(
    file: InputFile, titles: Sequence[str], expected: Sequence[str]
) -> list[Worksheet]:
    """The sheets that were asked for, or else the one that has the expected columns."""
    sheets = {}
    with _opened(file) as book:
        for each in book.worksheets:
            head = [list(map(_as_typed, row)) for row in islice(_rows(each), HEAD_ROWS)]
            origin = f"sheet {each.title!r} of {file.location}"
            sheets[each.title] = Worksheet(file, origin, find_header(head, expected), each.title)
    for title in titles:
        if not match_column(title, list(sheets)):
            raise InputError(f"{file.location} has no sheet {title!r}. {suggestion(title, sheets)}")
    if titles:
        asked = {match_column(title, list(sheets)) for title in titles}
        return [sheet for title, sheet in sheets.items() if title in asked]
    ranked = sorted(sheets.values(), key=lambda sheet: sheet.header.score, reverse=True)
    tied = [each.title for each in ranked if each.header.score[1] == ranked[0].header.score[1] > 0]
    if len(tied) > 1:
        raise InputError(
            f"The sheets {' and '.join(map(repr, tied))} of {file.location} have the same columns. "
            "Name each one to read with --sheet."
        )
    return ranked[:1]


@contextmanager
def _opened(file: InputFile) -> Iterator[Any]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            f"Reading {file.location} needs openpyxl: pip install openpyxl. Or save it as CSV."
        ) from None
    with file.open() as stream:
        content = io.BytesIO(stream.read())
    # It warns of styles and extensions that it would not write back.
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        with closing(load_workbook(content, read_only=True, data_only=True)) as book:
            yield book
    except Exception as error:
        # A damaged workbook raises whatever its zip, XML or number parser does.
        raise InputError(
            f"Cannot read {file.location} as an xlsx workbook: {error}. Save it again as xlsx or "
            "CSV, with no password."
        ) from None


def _rows(sheet: Any) -> Iterator[Any]:
    # Some programs state a wrong size, beyond which rows would be lost.
    sheet.reset_dimensions()
    return sheet.iter_rows()


def _as_typed(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) and float(value).is_integer():
        # The format 000 is how a spreadsheet keeps flight 007.
        padded = re.fullmatch("0+", cell.number_format)
        return f"{int(value):0{len(padded[0]) if padded else 1}}"
    return "" if value is None else str(value)


def _as_number(cell: Any) -> str:
    """In the one spelling that means the same whatever decimal mark the cells of text use."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _as_typed(cell)
    digits, exponent = f"{value:.16e}".split("e")
    if cell.number_format.endswith("%"):
        return f"{digits}e{int(exponent) + 2}%"
    return f"{digits}e{exponent}"
