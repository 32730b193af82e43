"""Tidying the text of a sheet, and leaving out the rows that are not data."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._data.arrays import null_mask, text_array, to_arrow
from fastdemand._data.sources.sheets.decoding import western_text
from fastdemand._data.sources.sheets.sheet import Sheet
from fastdemand._data.text import converted, first_where, matches, null_unless, place_in, spread

_TOTAL = r"(?i)(?:grand |sub-? ?)?totals?:?|sum(?:me)?:?|gesamt(?:ergebnis)?:?"
# What SQL clients, Markdown and DOS put around a table.
_FURNITURE = r"[-+=]{2,}|```\w*|\(\d+ rows?(?: affected)?\)|\x1a"


@dataclass
class Remarks:
    """What a user should know of the reading: for each kind of thing, one example."""

    western: str | None = None
    total: str | None = None


@dataclass
class Cells:
    sheet: Sheet
    # The place in the sheet of each column that is read.
    keys: dict[str, int]
    numbers: dict[str, int]
    remarks: Remarks = field(default_factory=Remarks)

    def tables(self) -> Iterator[pa.Table]:
        """Every column as dictionaries of text, in which an empty cell is null."""
        names = [*self.keys, *self.numbers]
        for block in self.sheet.blocks(list(self.keys.values()), list(self.numbers.values())):
            columns = {
                name: converted(column, self._key if name in self.keys else self._trimmed)
                for name, column in zip(names, block, strict=True)
            }
            if (spare := self._not_data(columns)).any():
                rows = to_arrow(np.flatnonzero(~spare))
                columns = {name: _taken(column, rows) for name, column in columns.items()}
            if not spare.all():
                yield pa.table(columns)

    def _trimmed(self, values: pa.Array) -> pa.Array:
        try:
            texts = values.cast(pa.string())
        except pa.ArrowInvalid:
            raws = values.to_pylist()
            decoded = [western_text(raw, self.sheet.origin) for raw in raws]
            changed = (
                text for text, raw in zip(decoded, raws, strict=True) if text.encode() != raw
            )
            self.remarks.western = self.remarks.western or next(changed)
            texts = text_array(decoded)
        texts = pc.utf8_trim(texts, " \t\r\n\0\xa0\u3000\ufeff")
        return null_unless(texts, place_in(texts, [""]) < 0)

    def _key(self, values: pa.Array) -> pa.Array:
        # ="007" is how exports stop a spreadsheet from dropping the zeros.
        texts = pc.replace_substring_regex(self._trimmed(values), '^="(.+)"$', r"\1")
        return pc.utf8_normalize(texts, "NFC")

    def _not_data(self, columns: dict[str, pa.DictionaryArray]) -> np.ndarray:
        """Blank rows, rules, the header repeated where files were joined, and totals."""
        spare = np.ones(len(next(iter(columns.values()))), bool)
        places = self.keys | self.numbers
        for name, column in columns.items():
            title = unicodedata.normalize("NFC", self.sheet.header.names[places[name]])
            texts = column.dictionary
            no_value = matches(texts, _FURNITURE) | (place_in(texts, [title]) == 0)
            if not no_value.any() and not column.null_count:
                spare[:] = False
                break
            spare &= spread(column, no_value, null=True)
        for name in self.keys:
            texts = columns[name].dictionary
            if (says_total := matches(texts, _TOTAL)).any():
                total = spread(columns[name], says_total)
                for other in self.keys.keys() - {name}:
                    total &= null_mask(columns[other].indices)
                if total.any():
                    self.remarks.total = first_where(texts, says_total)
                spare |= total
        return spare


def _taken(column: pa.DictionaryArray, rows: pa.Array) -> pa.DictionaryArray:
    """With no trace in the dictionary of the rows left out, since types are judged by it."""
    used = column.indices.take(rows).dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, column.dictionary.take(used.dictionary))
