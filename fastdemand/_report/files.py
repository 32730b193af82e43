"""Which results a report is on, and where it may be written."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from fastdemand._base.location import Location, locate
from fastdemand._errors import InputError, RunError, SettingsError
from fastdemand._report.render import MARK
from fastdemand._results.layout import MANIFEST, SUCCESS, standing_manifest
from fastdemand._results.result import Result
from fastdemand._results.stored import as_result, find_results, read_parts

Source = Result | str | os.PathLike[str]
_FILE_NAME = "report.html"
_PART_ROWS = 1_000_000


class LoadedResults(NamedTuple):
    results: list[Result]
    # The folder of each, or None for one in memory.
    folders: Sequence[Location | None]
    # The folder that holds them.
    home: Location
    # A sentence on each result there whose run has not finished.
    left_out: list[str]


def load(output: Source, tables: tuple[str, ...], filesystem: Any) -> LoadedResults:
    if not isinstance(output, str | os.PathLike):
        needed = tuple(name for name in tables if name in ("markets", "products"))
        result = require_tables(as_result(output), needed, "The report")
        return LoadedResults(results=[result], folders=[None], home=locate("."), left_out=[])
    folders = find_results(output, filesystem)
    # With none finished, reading the first gives the error.
    finished = [folder for folder in folders if standing_manifest(folder)] or folders[:1]
    left_out = [
        f"The result {folder.name} is left out, since its run has not finished."
        for folder in folders
        if folder not in finished
    ]
    results = [as_result(folder, tables) for folder in finished]
    return LoadedResults(
        results=results, folders=finished, home=folders[0].parent, left_out=left_out
    )


def table_parts(
    result: Result, folder: Location | None, name: str, may_cut: bool = True
) -> Iterator[pa.Table]:
    """A table that is many times the size of `markets`, in pieces. None if the result lacks it.

    A stored part holds whole markets or legs. With `may_cut`, a table in memory is cut anywhere.
    """
    if folder is not None:
        if name in result.manifest["files"]:
            yield from read_parts(folder, result.manifest, name)
    elif (table := getattr(result, name)) is not None:
        step = _PART_ROWS if may_cut else len(table) + 1
        for start in range(0, len(table), step):
            yield table.slice(start, step)


def require_tables(result: Result, tables: tuple[str, ...], user: str) -> Result:
    for name in tables:
        if getattr(result, name) is None:
            remedy = "Fit with detail=True (--detail)" if name == "detail" else "Read all tables"
            raise InputError(f"{user} needs the {name} table, which the result lacks. {remedy}.")
    return result


def destination(path: str | os.PathLike[str] | None, home: Location, filesystem: Any) -> Location:
    target = home / _FILE_NAME if path is None else locate(path, filesystem)
    try:
        if path is not None and target.is_folder():
            target /= _FILE_NAME
        _check_free(target)
    except OSError as error:
        raise _unwritable(target, error) from None
    return target


def write(target: Location, page: bytes) -> None:
    try:
        target.write_bytes(page)
    except OSError as error:
        raise _unwritable(target, error) from None


def _check_free(target: Location) -> None:
    # A stray file among a table's parts would stop other tools from reading the table.
    for folder in (target.parent, target.parent.parent):
        if _holds_result(folder):
            raise SettingsError(
                f"{target} is inside the result {folder}, which holds only its tables. "
                "Give a path outside it."
            )
    if target.exists() and not _is_report(target):
        raise SettingsError(
            f"{target} exists and is not a fastdemand report, so it was left alone. "
            "Give another path, or remove the file."
        )


def _holds_result(folder: Location) -> bool:
    try:
        return (folder / MANIFEST).exists() and (folder / SUCCESS).exists()
    except (OSError, ValueError):
        # Above a bucket, or above the part of one that the user may read.
        return False


def _is_report(target: Location) -> bool:
    if not target.info().is_file:
        return False
    with target.open() as file:
        return MARK in file.read(512)


def _unwritable(target: Location, error: OSError) -> RunError:
    return RunError(f"Cannot write the report to {target}: {error}. Give another path.")
