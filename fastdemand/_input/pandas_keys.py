"""Keys that hold pandas Periods or Intervals, which Arrow keeps in extension types."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, raw_values, to_arrow
from fastdemand._base.messages import sentence
from fastdemand._base.text import null_unless, value_type
from fastdemand._input.spelling.dates import MONTH_NAMES

_FREQUENCY = re.compile(r"\d*(?P<unit>[A-Za-z]+)(?:-(?P<end>[A-Z]{3}))?")
_SECONDS = {"h": 3600, "H": 3600, "min": 60, "T": 60, "s": 1, "S": 1}
_MONTHS = {"M": 1, "Q": 3, "Y": 12, "A": 12}
_WEEKDAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
# In days since 1970: the Monday of the week in which that year began.
_FIRST_MONDAY = -3


@dataclass(frozen=True)
class PandasKey:
    """A Period is read as its start, and an Interval as text such as `(0, 7]`."""

    # Of a Period: pandas' name for its length, and the weekday or month in which it ends.
    unit: str = ""
    end: str | None = None
    # Of an Interval: the ends that belong to it.
    closed: str | None = None

    @property
    def plain_type(self) -> pa.DataType:
        if self.closed:
            return pa.string()
        if self.unit in (*_MONTHS, "W", "B", "D"):
            return pa.date32()
        return pa.timestamp("s") if self.unit in _SECONDS else pa.timestamp(_finer_unit(self.unit))

    def plain(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        chunks = [self._plain(chunk) for chunk in column.chunks]
        return pa.chunked_array(chunks) if chunks else pa.chunked_array([], self.plain_type)

    def _plain(self, values: pa.Array) -> pa.Array:
        if isinstance(values, pa.DictionaryArray):
            labels = self._plain(values.dictionary)
            return pa.DictionaryArray.from_arrays(values.indices, labels, safe=False)
        values = values.storage if isinstance(values, pa.ExtensionArray) else values
        if pa.types.is_struct(values.type):
            return self._interval_text(values)
        if not pa.types.is_integer(values.type):
            # Another file of the input holds plain dates.
            return values
        starts = self._starts(raw_values(values)).astype(f"i{self.plain_type.byte_width}")
        return to_arrow(starts, ~null_mask(values)).view(self.plain_type)

    def _starts(self, ordinals: np.ndarray) -> np.ndarray:
        if self.unit in _MONTHS:
            early = 12 - MONTH_NAMES[(self.end or "dec").lower()]
            months = ordinals * _MONTHS[self.unit] - early
            return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        if self.unit == "W":
            return 7 * (ordinals - 1) + _FIRST_MONDAY + _days_to_week_start(self.end or "SUN")
        if self.unit == "B":
            weeks, weekday = np.divmod(ordinals - _FIRST_MONDAY, 5)
            return 7 * weeks + weekday + _FIRST_MONDAY
        return ordinals * _SECONDS.get(self.unit, 1)

    def _interval_text(self, values: pa.StructArray) -> pa.Array:
        opening = "[" if self.closed in ("left", "both") else "("
        closing = "]" if self.closed in ("right", "both") else ")"
        left, right = (pc.struct_field(values, end) for end in ("left", "right"))
        texts = sentence(len(values), opening, left, ", ", right, closing)
        return null_unless(texts, ~null_mask(values))


def pandas_keys(schemas: Iterable[pa.Schema], names: Sequence[str]) -> dict[str, PandasKey]:
    fields = (each for schema in schemas for each in schema if each.name in names)
    return {each.name: key for each in fields if (key := _pandas_key(each))}


def with_plain_keys(
    schemas: dict[str, pa.Schema], keys: dict[str, PandasKey]
) -> dict[str, pa.Schema]:
    def plain(each: pa.Field) -> pa.Field:
        is_special = each.name in keys and _pandas_key(each)
        return each.with_type(keys[each.name].plain_type) if is_special else each

    return (
        {name: pa.schema(map(plain, each)) for name, each in schemas.items()} if keys else schemas
    )


def _pandas_key(field: pa.Field) -> PandasKey | None:
    kind, notes = value_type(field.type), field.metadata or {}
    # Arrow knows these types only once pandas has used them. Until then they are notes on a field.
    if isinstance(kind, pa.ExtensionType):
        name, details = kind.extension_name, kind.__arrow_ext_serialize__()
    else:
        name = notes.get(b"ARROW:extension:name", b"").decode(errors="replace")
        details = notes.get(b"ARROW:extension:metadata", b"{}")
    if name == "pandas.interval":
        return PandasKey(closed=json.loads(details).get("closed", "right"))
    if name == "pandas.period" and (found := _FREQUENCY.match(json.loads(details).get("freq", ""))):
        return PandasKey(unit=found["unit"], end=found["end"])
    return None


def _days_to_week_start(last_day: str) -> int:
    """From a Monday to the first day of the week that pandas gives the same number."""
    return (_WEEKDAYS.index(last_day) + 1) % 7


def _finer_unit(unit: str) -> str:
    return {"L": "ms", "U": "us", "N": "ns"}.get(unit, unit)
