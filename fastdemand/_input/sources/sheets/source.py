"""Delimited files and workbooks as a source. A unit is a worksheet, a file or a part of one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import to_arrow
from fastdemand._base.text import converted_chunks
from fastdemand._errors import InputError
from fastdemand._input.column_names import match_column, plain_name
from fastdemand._input.options import InputOptions
from fastdemand._input.roles import Roles
from fastdemand._input.sources.base import InputFile, Source, Unit, reading
from fastdemand._input.sources.conform import check_column
from fastdemand._input.sources.partitions import (
    Bounds,
    Constants,
    constant_bounds,
    constant_fields,
    with_constants,
)
from fastdemand._input.sources.sheets.archives import unpacked
from fastdemand._input.sources.sheets.cells import REMARKS, SheetCells
from fastdemand._input.sources.sheets.decoding import open_text
from fastdemand._input.sources.sheets.delimited import open_delimited
from fastdemand._input.sources.sheets.first_pass import FirstPass
from fastdemand._input.sources.sheets.sheet import Sheet
from fastdemand._input.sources.sheets.survey import SheetSurvey, decimal_mark, key_form
from fastdemand._input.spelling.dates import exact_days

KeyForms = dict[str, tuple[pa.DataType, str | None]]


@dataclass(frozen=True)
class SheetRows(Unit):
    cells: SheetCells
    origin: str
    rows: int
    key_forms: KeyForms
    constants: Constants
    known_bounds: Bounds
    held: list[pa.Table] | None
    decimal: str | None = None

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        for table in self.cells.tables() if self.held is None else self.held:
            table = table.select([name for name in columns if name not in self.constants])
            for place, name in enumerate(table.column_names):
                kind, order = self.key_forms.get(name, (pa.string(), None))
                if kind != pa.string():
                    convert = _integers if kind == pa.int64() else partial(_dates, order=order)
                    typed = converted_chunks(table[name], convert, kind)
                    table = table.set_column(place, name, typed)
            yield with_constants(table, self.constants, columns)

    def bounds(self, column: str) -> tuple[Any, Any] | None:
        return self.known_bounds.get(column)

    def __getstate__(self) -> dict[str, Any]:
        """A worker reads the file itself."""
        return vars(self) | {"held": None}


class SheetSource(Source):
    def __init__(
        self,
        files: list[InputFile],
        constants: list[Constants],
        options: InputOptions,
        expected: Sequence[str],
    ) -> None:
        self.files, self._options = files, options
        self._sheets = [
            (sheet, _unstored(values, sheet))
            for file, values in zip(files, constants, strict=True)
            for sheet in _open(file, options, expected)
        ]
        self._schemas: dict[str, pa.Schema] = {}
        self._units: list[SheetRows] = []

    def names(self) -> list[str]:
        """Where files spell a name differently, as the first of them does."""
        names: list[str] = []
        for sheet, constants in self._sheets:
            known = set(map(plain_name, names))
            own = dict.fromkeys((*sheet.header.names, *constants))
            names += [name for name in own if name and plain_name(name) not in known]
        return names

    def settle(self, roles: Roles) -> None:
        cells = [_cells(sheet, constants, roles) for sheet, constants in self._sheets]
        passes = FirstPass(roles).over(cells)
        surveys = [survey for survey, _ in passes if survey.rows]
        votes = sum((survey.votes for survey in surveys), Counter[str]())
        forms = {
            name: key_form(name, holders, self._options.date_order)
            for name in roles.key_columns()
            if (holders := [survey for survey in surveys if name in survey.cells.keys])
        }
        for (survey, stretches), (sheet, constants) in zip(passes, self._sheets, strict=True):
            if survey.rows:
                mark = self._options.decimal or decimal_mark(survey, votes)
                self._schemas[sheet.origin] = _schema(survey, forms, mark, constants)
                self._units += [
                    SheetRows(
                        cells=each.cells,
                        origin=sheet.origin,
                        rows=each.rows,
                        key_forms=forms,
                        constants=constants,
                        known_bounds={},
                        held=each.held,
                        decimal=mark,
                    )
                    for each in stretches
                ]
        self.notes = _notes(surveys)

    def schemas(self) -> dict[str, pa.Schema]:
        return self._schemas

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        return [
            replace(unit, known_bounds=constant_bounds(unit.constants, key_types))
            for unit in self._units
        ]


def _open(file: InputFile, options: InputOptions, expected: Sequence[str]) -> list[Sheet]:
    sheets: Sequence[Sheet]
    with reading(str(file.location)):
        if (texts := unpacked(file)) is None:
            from fastdemand._input.sources.sheets.workbook import open_workbook

            sheets = open_workbook(file, options.sheet, expected)
        else:
            sheets = [open_delimited(open_text(each, options.encoding), expected) for each in texts]
    if not sheets or not all(sheet.header.names for sheet in sheets):
        raise InputError(f"{file.location} has no header. Put a row of column names at its top.")
    return list(sheets)


def _unstored(constants: Constants, sheet: Sheet) -> Constants:
    stored = set(map(plain_name, sheet.header.names))
    return {name: value for name, value in constants.items() if plain_name(name) not in stored}


def _cells(sheet: Sheet, constants: Constants, roles: Roles) -> SheetCells:
    header = sheet.header.names
    keys: dict[str, int] = {}
    numbers: dict[str, int] = {}
    for name in roles.columns():
        if name not in constants:
            own = match_column(name, list(dict.fromkeys(header)))
            count = 0 if own is None else header.count(own)
            check_column(sheet.origin, name, count, header)
            (keys if name in roles.key_columns() else numbers)[name] = header.index(own)
    return SheetCells(sheet, keys, numbers, roles.key_columns("departure", "period"))


def _schema(survey: SheetSurvey, forms: KeyForms, mark: str, constants: Constants) -> pa.Schema:
    keys = [(name, forms[name][0]) for name in survey.cells.keys]
    numbers = [
        (name, pa.string() if (name, mark) in survey.unreadable else pa.float64())
        for name in survey.cells.numbers
    ]
    return pa.schema([*keys, *numbers, *constant_fields(constants)])


def _notes(surveys: list[SheetSurvey]) -> list[str]:
    """One sentence for each kind of remark, about the first sheet that has it."""
    notes: dict[str, str] = {}
    for survey in surveys:
        for kind, example in survey.cells.remarks.items():
            notes.setdefault(kind, REMARKS[kind].format(survey.cells.sheet.origin, example))
    return list(notes.values())


def _integers(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, r"\.0+$", "").cast(pa.int64())


def _dates(texts: pa.Array, order: str | None) -> pa.Array:
    days = exact_days(texts, order)
    return to_arrow(np.nan_to_num(days).astype(np.int32), ~np.isnan(days)).view(pa.date32())
