"""Choosing the source for each kind of file and table. A format is imported only if it is met."""

import sys
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from fastdemand._errors import InputError
from fastdemand._input.options import InputOptions
from fastdemand._input.roles import Roles
from fastdemand._input.sources.base import InputFile, Source, Unit, fetch_versions, reading
from fastdemand._input.sources.lakes.files import LakeFile
from fastdemand._input.sources.listing import lost_prepared_files
from fastdemand._input.sources.memory import MemorySource
from fastdemand._input.sources.partitions import Constants, partition_values

_FIRST_BYTES = {b"PAR1": "parquet", b"ARROW1": "ipc", b"\xff\xff\xff\xff": "ipc"}
_EXTENSIONS = {
    **dict.fromkeys(("parquet", "parq", "pq"), "parquet"),
    **dict.fromkeys(("arrow", "arrows", "feather", "ipc"), "ipc"),
    **dict.fromkeys(("csv", "tsv", "xlsx"), "text"),
}


class CombinedSource(Source):
    """The files of an input, which may be of several formats."""

    def __init__(self, files: list[InputFile], sources: list[Source], notes: list[str]) -> None:
        self.files, self._sources, self.notes = files, sources, notes

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for source in self._sources for name in source.names()))

    def settle(self, roles: Roles) -> None:
        for source in self._sources:
            source.settle(roles)
            self.notes = [*self.notes, *source.notes]

    def schemas(self) -> dict[str, pa.Schema]:
        return {name: each for source in self._sources for name, each in source.schemas().items()}

    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        return [unit for source in self._sources for unit in source.units(key_types)]


def open_files(files: list[InputFile], options: InputOptions, expected: Sequence[str]) -> Source:
    filled, empty = [f for f in files if f.size], [f.location for f in files if not f.size]
    if not filled:
        raise InputError(f"{empty[0]} is empty. If an export wrote it, that export failed.")
    groups: dict[str, tuple[list[InputFile], list[Constants]]] = {}
    plain = [file for file in filled if not isinstance(file, LakeFile)]
    for file, constants in zip(plain, partition_values(plain), strict=True):
        group = groups.setdefault(_format_of(file), ([], []))
        group[0].append(file)
        group[1].append(constants)
    sources = [_open_format(name, *group, options, expected) for name, group in groups.items()]
    if of_tables := [file for file in files if isinstance(file, LakeFile)]:
        from fastdemand._input.sources.lakes.source import lake_sources

        sources += lake_sources(of_tables)
    fetch_versions(files)
    notes = (
        [f"Files of 0 bytes were left out: {len(empty):,}, such as {empty[0]}."] if empty else []
    )
    if lost := lost_prepared_files(files):
        notes.append(
            f"Files of the prepared history are gone: {len(lost):,}, such as {lost[0]}. Their "
            "dates are left out. Run `fastdemand prepare` again to restore them."
        )
    return CombinedSource(files, sources, notes)


def open_table(data: Any) -> Source:
    if _is_a(data, "pandas", "DataFrame") or _is_a(data, "dask.dataframe", "DataFrame"):
        from fastdemand._input.sources.frames import DaskSource, PandasSource

        return PandasSource(data) if _is_a(data, "pandas", "DataFrame") else DaskSource(data)
    return MemorySource(data.collect() if _is_a(data, "polars", "LazyFrame") else data)


def _is_a(data: Any, module: str, name: str) -> bool:
    """Nothing can be of a class whose library has not been imported."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _format_of(file: InputFile) -> str:
    """Hive and Athena write files with no extension, so those are told by their first bytes."""
    if known := _EXTENSIONS.get(file.location.name.rpartition(".")[2].lower()):
        return known
    with reading(str(file.location)), file.location.open() as stream:
        start = stream.read(8)
    return next((name for magic, name in _FIRST_BYTES.items() if start.startswith(magic)), "text")


def _open_format(
    name: str,
    files: list[InputFile],
    constants: list[Constants],
    options: InputOptions,
    expected: Sequence[str],
) -> Source:
    if name == "parquet":
        from fastdemand._input.sources.parquet import ParquetSource

        return ParquetSource(files, constants)
    if name == "ipc":
        from fastdemand._input.sources.ipc import IpcSource

        return IpcSource(files, constants)
    from fastdemand._input.sources.sheets.source import SheetSource

    return SheetSource(files, constants, options, expected)
