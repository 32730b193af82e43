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
from fastdemand._base.checksums import (
    Bytes,
    DamageError,
    check_parquet,
    checksum,
    read_sealed,
    sealed,
    sealed_parquet,
    unsealed,
)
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
    if extension == "parquet":
        # Such a file may come back as an input, of which only some columns are read.
        pieces = sealed_parquet(_parquet(table, write_page_checksum=True))
    else:
        pieces = [csv_header(table.schema), csv_rows(table)]
    with writing(target):
        target.write_bytes(*pieces)


def write_part(table: pa.Table, target: Location, searched: Collection[str] = ()) -> None:
    """One file of a result's table. In CSV it is a draft, for `join_csv`.

    `searched` names the columns that get statistics, for readers to skip files by.
    """
    if target.name.endswith(".csv"):
        pieces = sealed(csv_rows(table))
    else:
        pieces = sealed_parquet(_parquet(table, searched), part_name(target))
    with writing(target):
        target.write_bytes(*pieces)


def read_part(source: Location, schema: pa.Schema) -> pa.Table:
    """The inverse of `write_part`."""
    content = source.read_buffer()
    if source.name.endswith(".csv"):
        return read_csv(csv_header(schema) + unsealed(content).to_pybytes(), schema)
    check_parquet(content, part_name(source))
    return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)


def join_csv(parts: list[str], schema: pa.Schema, target: Location) -> str:
    """Make one file of some drafts that lie beside it, and give its checksum."""
    crc = checksum(header := csv_header(schema))
    with writing(target), target.open_output() as stream:
        stream.write(header)
        for part in parts:
            with reading_back(target.parent / part):
                rows = read_sealed(target.parent / part)
            stream.write(rows)
            crc = checksum(rows, crc)
    return crc


def part_name(file: Location) -> str:
    """As in `markets/part-00000-<run>.parquet`. It stays the same when the file is committed."""
    return f"{file.parent.name}/{file.name}"


@contextmanager
def reading_back(source: Location) -> Iterator[None]:
    """For what an unfinished run has written."""
    try:
        yield
    except (DamageError, OSError, pa.ArrowException) as error:
        raise RunError(
            f"Cannot read back {source}: {reason(error)}. Run again, without --resume if it is "
            "gone or damaged."
        ) from error


@contextmanager
def writing(target: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write {target}: {reason(error)}. Check the free space and the permissions "
            "there."
        ) from error


def _parquet(table: pa.Table, searched: Collection[str] = (), **options: Any) -> pa.Buffer:
    # Estimates rarely repeat, so a dictionary or compression would cost time and save nothing.
    repeating = [each.name for each in table.schema if not pa.types.is_floating(each.type)]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        # Hashing an integer takes longer than compressing it.
        use_dictionary=[each.name for each in table.schema if not pa.types.is_primitive(each.type)],
        compression=dict.fromkeys(repeating, "snappy"),
        write_statistics=list(searched),
        write_batch_size=_PAGE_ROWS,
        store_schema=False,
        **_PAGE_LIMIT,
        **options,
    ) as writer:
        writer.write_table(table)
        # Dictionaries are only the quick way to write text: readers get plain strings.
        writer.add_key_value_metadata({"ARROW:schema": schema_to_text(table.schema)})
    return sink.getvalue()


def schema_to_text(schema: pa.Schema) -> str:
    return base64.b64encode(plain_schema(schema).serialize()).decode()


def schema_from_text(text: str) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(text)))


def csv_header(schema: pa.Schema) -> bytes:
    names = _guarded(text_array(schema.names)).to_pylist()
    quoted = ('"' + name.replace('"', '""') + '"' for name in names)
    return BYTE_ORDER_MARK + ",".join(quoted).encode() + b"\n"


def csv_rows(table: pa.Table) -> pa.Buffer:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    from pyarrow import csv

    columns = [_guarded(c) if pa.types.is_string(c.type) else c for c in decoded(table).columns]
    guarded = pa.table(columns, names=table.column_names)
    sink = pa.BufferOutputStream()
    csv.write_csv(guarded, sink, csv.WriteOptions(include_header=False))
    return sink.getvalue()


def read_csv(content: Bytes, schema: pa.Schema) -> pa.Table:
    """The inverse of `csv_header` and `csv_rows`."""
    from pyarrow import csv

    table = csv.read_csv(
        pa.BufferReader(content),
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
