"""One table as one Parquet or CSV file."""

import base64
import inspect
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fastdemand._base.arrays import decoded, plain_schema, text_array
from fastdemand._base.location import Location, locate
from fastdemand._base.urls import reason
from fastdemand._errors import RunError, SettingsError

# Without it, Excel reads UTF-8 as the local code page.
BYTE_ORDER_MARK = b"\xef\xbb\xbf"
# An apostrophe is itself guarded, so that reading can take exactly one off again.
_FORMULA_START = r"^(\s*[=+\-@]|[\t\r'])"
_PAGE_ROWS = 65_536
# Newer PyArrow cuts pages short unless told otherwise. Older has no such option.
_PAGE_LIMIT = {
    name: _PAGE_ROWS
    for name in inspect.signature(pq.ParquetWriter).parameters
    if name == "max_rows_per_page"
}


def write_table(table: pa.Table, path: str | os.PathLike[str], filesystem: Any = None) -> None:
    """Write Parquet or CSV, as the name says."""
    target = locate(path, filesystem)
    extension = target.name.rpartition(".")[2].lower()
    if extension not in ("parquet", "csv"):
        raise SettingsError(f"Cannot tell how to write {target}. End its name in .parquet or .csv.")
    with writing(target), target.create() as stream:
        if extension == "parquet":
            write_parquet(table, stream)
        else:
            stream.write(csv_header(table.schema))
            write_csv_rows(table, stream)


@contextmanager
def writing(target: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write {target}: {reason(error)}. Check the free space and the permissions "
            "there."
        ) from error


def write_parquet(table: pa.Table, stream: pa.NativeFile, searched: Collection[str] = ()) -> None:
    """`searched` names the columns that get statistics, for readers to skip files by."""
    # Estimates rarely repeat, so a dictionary or compression would cost time and save nothing.
    repeating = [each.name for each in table.schema if not pa.types.is_floating(each.type)]
    with pq.ParquetWriter(
        stream,
        table.schema,
        # Hashing an integer takes longer than compressing it.
        use_dictionary=[each.name for each in table.schema if not pa.types.is_primitive(each.type)],
        compression=dict.fromkeys(repeating, "snappy"),
        write_statistics=list(searched),
        write_batch_size=_PAGE_ROWS,
        store_schema=False,
        **_PAGE_LIMIT,
    ) as writer:
        writer.write_table(table)
        # Dictionaries are only the quick way to write text: readers get plain strings.
        writer.add_key_value_metadata({"ARROW:schema": schema_to_text(table.schema)})


def schema_to_text(schema: pa.Schema) -> str:
    return base64.b64encode(plain_schema(schema).serialize()).decode()


def schema_from_text(text: str) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(text)))


def csv_header(schema: pa.Schema) -> bytes:
    names = _guarded(text_array(schema.names)).to_pylist()
    quoted = ('"' + name.replace('"', '""') + '"' for name in names)
    return BYTE_ORDER_MARK + ",".join(quoted).encode() + b"\n"


def write_csv_rows(table: pa.Table, stream: pa.NativeFile) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    from pyarrow import csv

    columns = [_guarded(c) if pa.types.is_string(c.type) else c for c in decoded(table).columns]
    guarded = pa.table(columns, names=table.column_names)
    csv.write_csv(guarded, stream, csv.WriteOptions(include_header=False))


def read_csv(stream: pa.NativeFile, schema: pa.Schema) -> pa.Table:
    """The inverse of `csv_header` and `write_csv_rows`."""
    from pyarrow import csv

    table = csv.read_csv(
        stream,
        csv.ReadOptions(column_names=schema.names, skip_rows_after_names=1),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(
            column_types=schema,
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    columns = [
        pc.replace_substring_regex(column, "^'", "", max_replacements=1)
        if pa.types.is_string(column.type)
        else column
        for column in table.columns
    ]
    return pa.table(columns, schema=schema)


def _guarded(texts: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(texts, _FORMULA_START, r"'\1")
