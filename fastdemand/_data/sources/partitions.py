"""Columns that a hive tree keeps in its folder names."""

import re
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from fastdemand._data.arrays import text_array, to_arrow
from fastdemand._data.sources.base import InputFile

# The value of each such column in one file, as an array of length 1.
Constants = dict[str, pa.Array]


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


def constant_bounds(value: pa.Array) -> tuple[Any, Any] | None:
    return None if value.null_count else (value[0].as_py(), value[0].as_py())


def _kind(texts: set[str]) -> pa.DataType:
    if texts and all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) for text in texts):
        return pa.int64()
    try:
        if texts and all(date.fromisoformat(text).isoformat() == text for text in texts):
            return pa.date32()
    except ValueError:
        pass
    return pa.string()
