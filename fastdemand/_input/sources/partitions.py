"""Columns that a hive tree keeps in its folder names."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import text_array, to_arrow
from fastdemand._input.sources.base import InputFile

# The value of each such column in one file, as an array of length 1.
Constants = dict[str, pa.Array]
Bounds = dict[str, tuple[Any, Any] | None]
# The integers that are written back the same: not 007, and not too long for 64 bits.
INTEGER = r"0|-?[1-9][0-9]{0,17}"


def partition_values(files: list[InputFile]) -> list[Constants]:
    """Values are dates or integers only where every one of them would be written back the same."""
    names = dict.fromkeys(name for file in files for name in file.partitions)
    kinds = {
        name: _kind({text for file in files if (text := file.partitions.get(name)) is not None})
        for name in names
    }
    return [
        {
            name: (pa.nulls(1) if text is None else text_array([text])).cast(kinds[name])
            for name, text in file.partitions.items()
        }
        for file in files
    ]


def unstored(constants: Constants, stored: Sequence[str]) -> Constants:
    """A column of the file itself comes before a folder of the same name."""
    return {name: value for name, value in constants.items() if name not in stored}


def constant_fields(constants: Constants) -> list[pa.Field]:
    return [pa.field(name, value.type) for name, value in constants.items()]


def with_constants(table: pa.Table, constants: Constants, columns: list[str]) -> pa.Table:
    zeros = to_arrow(np.zeros(table.num_rows, np.int32)) if constants else None
    for name in columns:
        if name not in table.column_names:
            value = constants[name]
            if pa.types.is_string(value.type) and not value.null_count:
                column = pa.DictionaryArray.from_arrays(zeros, value, safe=False)
            else:
                column = pa.repeat(value[0], table.num_rows)
            table = table.append_column(name, column)
    return table


def constant_bounds(constants: Constants, key_types: dict[str, pa.DataType]) -> Bounds:
    return {
        name: (value[0].as_py(), value[0].as_py())
        for name, value in constants.items()
        if value.type == key_types.get(name) and not value.null_count
    }


def _kind(texts: set[str]) -> pa.DataType:
    if texts and all(re.fullmatch(INTEGER, text) for text in texts):
        return pa.int64()
    try:
        if texts and all(date.fromisoformat(text).isoformat() == text for text in texts):
            return pa.date32()
    except ValueError:
        pass
    return pa.string()
