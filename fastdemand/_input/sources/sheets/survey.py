"""One pass over a sheet, to find what its text means before any task depends on that."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import one_array, text_array, to_arrow
from fastdemand._base.text import first_where, matches
from fastdemand._errors import InputError
from fastdemand._input.roles import Roles
from fastdemand._input.sources.partitions import INTEGER
from fastdemand._input.sources.sheets.cells import SheetCells
from fastdemand._input.spelling.dates import look_like_dates, ordering_days, readings, times_of_day
from fastdemand._input.spelling.numbers import UNREADABLE, parse_numbers, plain_numbers

_MARKS = ("point", "comma")


@dataclass
class SheetSurvey:
    cells: SheetCells
    roles: Roles
    rows: int = 0
    # The key columns that hold something other than integers.
    not_integers: set[str] = field(default_factory=set)
    # The distinct values that look like dates in each key column, and the columns with others.
    dates: dict[str, pa.Array] = field(default_factory=dict)
    not_dates: set[str] = field(default_factory=set)
    # How many numbers can be read with only one decimal mark, by that mark.
    votes: Counter[str] = field(default_factory=Counter)
    # A number such as 1.234, whose value depends on the mark.
    ambiguous: str | None = None
    # Pairs of a numeric column and a mark with which it cannot all be read.
    unreadable: set[tuple[str, str]] = field(default_factory=set)

    def add(self, table: pa.Table) -> None:
        self.rows += table.num_rows
        for name in self.cells.keys:
            self._add_key(name, one_array(table[name]).dictionary)
        for name in self.cells.numbers:
            self._add_numbers(name, one_array(table[name]).dictionary)

    def extend(self, later: "SheetSurvey") -> None:
        """Take in the survey of the rows that follow."""
        self.rows += later.rows
        self.not_integers |= later.not_integers
        self.not_dates |= later.not_dates
        for name, texts in later.dates.items():
            self._add_dates(name, texts)
        self.votes.update(later.votes)
        self.ambiguous = self.ambiguous or later.ambiguous
        self.unreadable |= later.unreadable
        self.cells.remarks = later.cells.remarks | self.cells.remarks

    def _add_key(self, name: str, texts: pa.Array) -> None:
        in_time = name in self.cells.times
        # pandas writes 12.0 where a column of integers has a gap. In a name it may be meant.
        if not matches(texts, rf"(?:{INTEGER})(?:\.0+)?" if in_time else INTEGER).all():
            self.not_integers.add(name)
        dated = look_like_dates(texts) if in_time else matches(texts, r"\d{4}-\d\d-\d\d")
        if not dated.all():
            self.not_dates.add(name)
        self._add_dates(name, texts.filter(to_arrow(dated)))

    def _add_dates(self, name: str, texts: pa.Array) -> None:
        self.dates[name] = pa.concat_arrays([self.dates.get(name, text_array([])), texts]).unique()

    def _add_numbers(self, name: str, texts: pa.Array) -> None:
        if self.cells.sheet.separator == "," and plain_numbers(texts) is not None:
            if points := pc.sum(pc.match_substring(texts, ".")).as_py():
                self.votes["point"] += points
                self.unreadable.add((name, "comma"))
            return
        role = self.roles.role_of_number(name)
        point, comma = (parse_numbers(texts, mark, role) for mark in _MARKS)
        for mark, own, other in (("point", point, comma), ("comma", comma, point)):
            self.votes[mark] += int(((own != UNREADABLE) & (other == UNREADABLE)).sum())
            if (own == UNREADABLE).any():
                self.unreadable.add((name, mark))
        differing = np.isfinite(point) & np.isfinite(comma) & (point != comma)
        self.ambiguous = self.ambiguous or first_where(texts, differing)


def decimal_mark(survey: SheetSurvey, everywhere: Counter[str]) -> str:
    """By the sheet's own numbers, or where those do not tell, by those of all the sheets."""
    votes = +survey.votes or +everywhere
    if survey.cells.sheet.separator == "," and not (survey.votes["comma"] > survey.votes["point"]):
        return "point"
    if len(votes) != 1 and survey.ambiguous:
        raise InputError(
            f"{survey.cells.sheet.origin} has numbers such as {survey.ambiguous!r}, which may have "
            "decimals or thousands. Name the decimal mark with --decimal point or --decimal comma."
        )
    return max(_MARKS, key=votes.__getitem__)


def key_form(
    name: str, surveys: list[SheetSurvey], order: str | None
) -> tuple[pa.DataType, str | None]:
    """A type that loses nothing of any value, and for dates the order in which to read them."""
    if not any(name in survey.not_integers for survey in surveys):
        return pa.int64(), None
    texts = pa.concat_arrays([survey.dates[name] for survey in surveys]).unique()
    if not len(texts):
        return pa.string(), None
    # Asks now, if it must, what would otherwise stop a task.
    days = ordering_days(texts, order)
    orders = list(readings(texts, order))
    whole_days = times_of_day(texts).null_count == len(texts) and not np.isnan(days).any()
    if len(orders) > 1 or not whole_days or any(name in survey.not_dates for survey in surveys):
        return pa.string(), None
    return pa.date32(), orders[0]
