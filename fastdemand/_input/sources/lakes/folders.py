"""Telling the folder of a lakehouse table from a plain folder of files."""

import re
from collections.abc import Iterable
from contextlib import suppress

from fastdemand._base.location import Location
from fastdemand._errors import InputError
from fastdemand._input.sources.lakes.delta import DELTA_LOG, delta_files
from fastdemand._input.sources.lakes.files import LakeFile
from fastdemand._input.sources.lakes.iceberg import METADATA_FILE, iceberg_files

_MARKER = re.compile(rf"(.*?)/(?:({DELTA_LOG}|\.hoodie)/.*|(metadata)/{METADATA_FILE})")


def table_around(folder: Location) -> dict[str, str]:
    """As `tables_among`, for the table that a folder is, or is a partition of."""
    while "=" in folder.name[1:]:
        folder = folder.parent
    markers: list[str] = []
    # Access to a partition need not bring access to the folders above it.
    with suppress(OSError):
        for name in (DELTA_LOG, ".hoodie"):
            markers += [(folder / name).path + "/"] if (folder / name).is_folder() else []
        if folder.name == "data" and (metadata := folder.parent / "metadata").is_folder():
            markers += [info.path for info in metadata.list()]
    return tables_among(markers)


def tables_among(paths: Iterable[str]) -> dict[str, str]:
    """The folder of each table that has a log among these files, and the name of that log."""
    found = {(m[1], m[2] or m[3]) for path in paths if (m := _MARKER.fullmatch(path))}
    # A Delta table may publish Iceberg metadata too, which lags behind its own log.
    return dict(sorted(found, key=lambda pair: (pair[0], pair[1] == DELTA_LOG)))


def current_files(table: Location, log: str) -> list[LakeFile]:
    if log == ".hoodie":
        raise InputError(
            f"{table} is a Hudi table, and its folder also holds rows that were replaced or "
            "deleted. Export a snapshot of the table to a folder of Parquet files, or pass it to "
            "the library as an Arrow table or a data frame."
        )
    return _by_path(delta_files(table) if log == DELTA_LOG else iceberg_files(table))


def files_named_by(file: Location) -> list[LakeFile] | None:
    """Those of an Iceberg table, if this is one of its metadata files."""
    if not re.fullmatch(METADATA_FILE, file.name):
        return None
    return _by_path(iceberg_files(file.parent.parent, file))


def _by_path(files: list[LakeFile]) -> list[LakeFile]:
    return sorted(files, key=lambda file: file.location.path)
