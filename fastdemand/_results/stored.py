"""Reading a result that a job wrote."""

import json
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from fastdemand._base.arrays import decoded, ranges, to_arrow
from fastdemand._base.checksums import MISMATCH, DamageError, check_parquet, checksum
from fastdemand._base.location import Location, locate
from fastdemand._base.urls import reason
from fastdemand._errors import InputError, SettingsError, suggestion
from fastdemand._models.registry import model_from_settings
from fastdemand._results.layout import MANIFEST, PREVIOUS, WORK, Manifest, standing_manifest
from fastdemand._results.result import TABLE_NAMES, Result
from fastdemand._results.table_files import read_csv, schema_from_text
from fastdemand._version import FORMAT_VERSION

ResultPath = str | os.PathLike[str] | Location


def read(
    path: ResultPath, *, tables: Collection[str] | None = None, filesystem: Any = None
) -> Result:
    """Load a finished result, with its rows in order of market.

    Args:
        path: `OUTPUT/<name>`, or `OUTPUT` where it holds one result.
        tables: The tables to load besides `markets`. Default: all.
        filesystem: An Arrow or fsspec filesystem for a path that is a URL.
    """
    wanted = {"markets", *(TABLE_NAMES if tables is None else tables)}
    for name in wanted.difference(TABLE_NAMES):
        raise SettingsError(f"There is no table {name!r}. {suggestion(name, TABLE_NAMES)}")
    folder, *others = find_results(path, filesystem)
    if others:
        names = ", ".join(each.name for each in (folder, *others))
        raise InputError(f"{folder.parent} holds several results: {names}. Add one to the path.")
    while True:
        manifest = _readable_manifest(folder)
        try:
            loaded = {
                name: _read_table(folder, manifest, name)
                for name in manifest["files"]
                if name in wanted
            }
        except InputError:
            if _readable_manifest(folder)["run"] == manifest["run"]:
                raise
            # A newer run replaced the files while they were being read.
            continue
        return Result(model=model_from_settings(manifest["settings"]), manifest=manifest, **loaded)


def as_result(result: Result | ResultPath, tables: Collection[str] | None = None) -> Result:
    if isinstance(result, Result):
        return result
    if not isinstance(result, str | os.PathLike | Location):
        raise SettingsError(
            f"A {type(result).__name__} is not a result. Give what estimate returns, or a path."
        )
    return read(result, tables=tables)


def find_results(path: ResultPath, filesystem: Any = None) -> list[Location]:
    """The folder itself if it is a result, finished or not; otherwise the results within it."""
    folder = path if isinstance(path, Location) else locate(path, filesystem)
    try:
        if not folder.is_folder():
            raise InputError(f"There is no folder {folder}. Give the output of a finished run.")
        if _is_result(folder):
            return [folder]
        within = [folder.at(i.path) for i in folder.list() if i.type == fs.FileType.Directory]
        if found := list(filter(_is_result, within)):
            return found
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error}") from None
    raise InputError(f"{folder} holds no result. Give the output of a finished run.")


def _is_result(folder: Location) -> bool:
    """A job keeps its prepared history beside its results, and that has a manifest too."""
    with suppress(OSError, ValueError, TypeError):
        manifest = json.loads((folder / MANIFEST).read_bytes())
        if "prepared" in manifest and "settings" not in manifest:
            return False
    return any((folder / name).exists() for name in (MANIFEST, WORK, PREVIOUS))


def _readable_manifest(folder: Location) -> Manifest:
    if (manifest := standing_manifest(folder)) is None:
        raise InputError(
            f"{folder} is not a finished result: it has no _SUCCESS. "
            "Wait for its run, or finish it with --resume."
        )
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {manifest['format_version']}, from fastdemand "
            f"{manifest.get('package_version')}. Upgrade fastdemand to read it."
        )
    return manifest


def read_parts(folder: Location, manifest: Manifest, name: str) -> Iterator[pa.Table]:
    """A table's files, one at a time. Each holds whole markets, whose text keys may be coded."""
    for file in manifest["files"][name]:
        with _reading(folder / name / file):
            content = _verified(folder, manifest, f"{name}/{file}")
            if file.endswith(".csv"):
                table = read_csv(content, schema_from_text(manifest["schemas"][name]))
            else:
                keys = _market_keys(manifest, name)
                table = pq.ParquetFile(pa.BufferReader(content), read_dictionary=keys).read()
        yield table


def is_intact(folder: Location, manifest: Manifest) -> bool:
    """Whether every file of a result is there, and matches its checksum."""
    names = [f"{table}/{file}" for table, files in manifest["files"].items() for file in files]
    try:
        folder.each(lambda name: len(_verified(folder, manifest, name)), names)
    except (DamageError, FileNotFoundError):
        return False
    return True


def _market_keys(manifest: Manifest, name: str) -> list[str] | None:
    """None for a table of the whole network, which has no market."""
    keys, schema = manifest["columns"].get("market"), schema_from_text(manifest["schemas"][name])
    return keys if keys and set(keys) <= set(schema.names) else None


def _read_table(folder: Location, manifest: Manifest, name: str) -> pa.Table:
    with _reading(folder / MANIFEST):
        keys = _market_keys(manifest, name)
    with _reading(folder / name):
        table = pa.concat_tables(read_parts(folder, manifest, name))
    is_scattered = len(table) and manifest["parts"] > 1
    return decoded(_by_market(table, keys) if keys and is_scattered else table)


def _verified(folder: Location, manifest: Manifest, name: str) -> pa.Buffer:
    try:
        content = (folder / name).read_buffer()
    except FileNotFoundError:
        content = (folder / PREVIOUS / name).read_buffer()
    # The results of earlier releases have no checksums.
    if "checksums" in manifest:
        if not name.endswith(".csv"):
            check_parquet(content, name)
        elif checksum(content) != manifest["checksums"][name]:
            raise DamageError(MISMATCH)
    return content


@contextmanager
def _reading(file: Location) -> Iterator[None]:
    try:
        yield
    except (DamageError, OSError, KeyError, ValueError, pa.ArrowException) as error:
        why = "it is missing" if isinstance(error, FileNotFoundError) else reason(error)
        raise InputError(
            f"Cannot read {file}: {why}. Restore it, or run again with --overwrite."
        ) from None


def _by_market(table: pa.Table, keys: list[str]) -> pa.Table:
    from fastdemand._base.keys import encode
    from fastdemand._batches.runs import find_runs

    heads, starts = find_runs(table.select(keys))
    codes = encode(heads).codes
    if (codes[:-1] <= codes[1:]).all():
        return table
    order = np.argsort(codes, kind="stable")
    return table.take(to_arrow(ranges(starts[order], np.diff(starts)[order])))
