"""Which results a report is on, and where it may be written."""

import os
from typing import Any

from pyarrow import fs

from fastdemand._data.location import Location, locate
from fastdemand._data.result import Result
from fastdemand._errors import RunError, SettingsError
from fastdemand._report.render import MARK

_FILE_NAME = "report.html"


def load(
    output: Result | str | os.PathLike[str], tables: tuple[str, ...], filesystem: Any
) -> tuple[list[Result], Location]:
    """The results, and the folder that holds them."""
    if isinstance(output, Result):
        return [output], locate(".")
    raise NotImplementedError


def destination(path: str | os.PathLike[str] | None, home: Location, filesystem: Any) -> Location:
    target = home / _FILE_NAME if path is None else locate(path, filesystem)
    try:
        if path is not None and target.info().type == fs.FileType.Directory:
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
        if (folder / "_manifest.json").exists():
            raise SettingsError(
                f"{target} is inside the result {folder}, which holds only its tables. "
                "Give a path outside it."
            )
    if target.exists() and not _is_report(target):
        raise SettingsError(
            f"{target} exists and is not a fastdemand report, so it was left alone. "
            "Give another path, or remove the file."
        )


def _is_report(target: Location) -> bool:
    if not target.info().is_file:
        return False
    with target.open() as file:
        return MARK in file.read(512)


def _unwritable(target: Location, error: OSError) -> RunError:
    return RunError(f"Cannot write the report to {target}: {error}. Give another path.")
