"""Tidying the text of a sheet, and leaving out the rows that are not data."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, text_array, to_arrow, with_used_labels
from fastdemand._base.text import (
    TEXT,
    converted,
    first_where,
    matches,
    null_unless,
    place_in,
    spread,
)
from fastdemand._input.sources.sheets.decoding import western_text
from fastdemand._input.sources.sheets.sheet import Sheet
from fastdemand._input.spelling.numbers import plain_numbers

_TOTAL = r"(?i)(?:grand |sub-? ?)?totals?:?|sum(?:me)?:?|gesamt(?:ergebnis)?:?"
# What SQL clients, Markdown and DOS put around a table.
_FURNITURE = r"[-+=]{2,}|```\w*|\(\d+ rows?(?: affected)?\)|\x1a"
# What a user should know of the reading, given the sheet and an example.
REMARKS = {
    "western": "{} is not UTF-8. It was read as cp1252, which gives {!r}. If that is wrong, name "
    "the encoding with --encoding.",
    "total": "Rows of totals were left out of {}. They are marked {!r}.",
    "named total": "{} has a market or product named {!r}. If its rows add up others, remove them.",
}


@dataclass
class SheetCells:
    sheet: Sheet
    # The place in the sheet of each column that is read.
    keys: dict[str, int]
    numbers: dict[str, int]
    # The columns of departures and periods.
    times: list[str]
    remarks: dict[str, str | None] = field(default_factory=dict)

    def tables(self) -> Iterator[pa.Table]:
        """Every column as dictionaries of text, in which an empty cell is null."""
        names = [*self.keys, *self.numbers]
        for block in self.sheet.blocks(list(self.keys.values()), list(self.numbers.values())):
            columns = {
                name: converted(column, self._key) if name in self.keys else self._numbers(column)
                for name, column in zip(names, block, strict=True)
            }
            if (spare := self._not_data(columns) | self._totals(columns)).any():
                rows = to_arrow(np.flatnonzero(~spare))
                # Types are judged by the labels, so those of the rows left out must go too.
                columns = {
                    name: with_used_labels(column.indices.take(rows), column.dictionary)
                    for name, column in columns.items()
                }
            if not spare.all():
                yield pa.table(columns)

    def _numbers(self, column: pa.DictionaryArray) -> pa.DictionaryArray:
        # Fractions are nearly all distinct, so tidying them for nothing would be dear.
        if plain_numbers(column.dictionary) is None:
            return converted(column, self._trimmed)
        return column.cast(TEXT)

    def _trimmed(self, values: pa.Array) -> pa.Array:
        try:
            texts = values.cast(pa.string())
        except pa.ArrowInvalid:
            raws = values.to_pylist()
            decoded = [western_text(raw, self.sheet.origin) for raw in raws]
            changed = (
                text for text, raw in zip(decoded, raws, strict=True) if text.encode() != raw
            )
            self.remarks.setdefault("western", next(changed))
            texts = text_array(decoded)
        texts = pc.utf8_trim(texts, " \t\r\n\0\xa0\u3000\ufeff")
        return null_unless(texts, place_in(texts, [""]) < 0)

    def _key(self, values: pa.Array) -> pa.Array:
        # ="007" is how exports stop a spreadsheet from dropping the zeros.
        texts = pc.replace_substring_regex(self._trimmed(values), '^="(.+)"$', r"\1")
        return pc.utf8_normalize(texts, "NFC")

    def _not_data(self, columns: dict[str, pa.DictionaryArray]) -> np.ndarray:
        """Blank rows, rules, and the header repeated where files were joined."""
        spare = np.ones(len(next(iter(columns.values()))), bool)
        places = self.keys | self.numbers
        for name, column in columns.items():
            title = unicodedata.normalize("NFC", self.sheet.header.names[places[name]])
            texts = column.dictionary
            no_value = matches(texts, _FURNITURE) | (place_in(texts, [title]) == 0)
            if not no_value.any() and not column.null_count:
                return np.zeros_like(spare)
            spare &= spread(column, no_value, null=True)
        return spare

    def _totals(self, columns: dict[str, pa.DictionaryArray]) -> np.ndarray | bool:
        """Total may be the name of a market or a product, but then the other keys are there."""
        found: np.ndarray | bool = False
        for name in self.keys:
            texts = columns[name].dictionary
            if (says_total := matches(texts, _TOTAL)).any():
                rows = spread(columns[name], says_total)
                if name not in self.times and (others := self.keys.keys() - {name}):
                    gaps = np.any([null_mask(columns[other].indices) for other in others], axis=0)
                    if (rows & ~gaps).any():
                        self.remarks["named total"] = first_where(texts, says_total)
                    rows &= gaps
                if rows.any():
                    self.remarks["total"] = first_where(texts, says_total)
                found |= rows
        return found
