"""Arrow IPC files and streams, Feather among them. A unit is a file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from fastdemand._base.urls import reason
from fastdemand._errors import InputError
from fastdemand._input.sources.base import PART_ROWS, InputFile, Source, Unit, validated
from fastdemand._input.sources.partitions import (
    Bounds,
    Constants,
    constant_bounds,
    constant_fields,
    unstored,
    with_constants,
)

_FILE_MAGIC = b"ARROW1"


@dataclass(frozen=True)
class IpcFile(Unit):
    file: InputFile
    origin: str
    rows: int
    constants: Constants
    known_bounds: Bounds

    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        stored = [name for name in columns if name not in self.constants]
        held: list[pa.Table] = []
        rows = 0
        with self.file.open() as stream:
            for batch in _open(stream)[1]:
                table = validated(pa.Table.from_batches([batch.select(stored)]))
                for start in range(0, batch.num_rows, PART_ROWS):
                    held.append(table.slice(start, PART_ROWS))
                    rows += held[-1].num_rows
                    if rows >= PART_ROWS:
                        yield with_constants(pa.concat_tables(held), self.constants, columns)
                        held, rows = [], 0
        if held:
            yield with_constants(pa.concat_tables(held), self.constants, columns)

    def bounds(self, column: str) -> tuple[Any, Any] | None:
        return self.known_bounds.get(column)


class IpcSource(Source):
    def __init__(self, files: list[InputFile], constants: list[Constants]) -> None:
        self.files = files
        self._opened = [_inspect(*each) for each in zip(files, constants, strict=True)]

    def schemas(self) -> dict[str, pa.Schema]:
        any_rows = any(unit.rows for unit, _ in self._opened)
        return {unit.origin: schema for unit, schema in self._opened if unit.rows or not any_rows}

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        return [
            replace(unit, known_bounds=constant_bounds(unit.constants, key_types))
            for unit, _ in self._opened
            if unit.rows
        ]


def _open(stream: pa.NativeFile) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    is_file = stream.read(len(_FILE_MAGIC)) == _FILE_MAGIC
    stream.seek(0)
    if not is_file:
        reader = pa.ipc.open_stream(stream)
        return reader.schema, iter(reader)
    reader = pa.ipc.open_file(stream)
    return reader.schema, map(reader.get_batch, range(reader.num_record_batches))


def _inspect(file: InputFile, constants: Constants) -> tuple[IpcFile, pa.Schema]:
    try:
        with file.location.open() as stream:
            schema, batches = _open(stream)
            first = next((batch for batch in batches if batch.num_rows), None)
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read {file.location} as Arrow: {reason(error)}. "
            "If it is cut short or still being written, replace it or move it out of the input."
        ) from None
    # Only reading it all would count the rows. Compression seldom leaves fewer bytes than this.
    rows = 0 if first is None else max(first.num_rows, file.size // (2 * len(schema)))
    constants = unstored(constants, schema.names)
    unit = IpcFile(file, str(file.location), rows, constants, {})
    return unit, pa.schema([*schema, *constant_fields(constants)], schema.metadata)
