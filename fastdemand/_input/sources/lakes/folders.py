"""Telling the folder of a lakehouse table from a plain folder of files."""

import re
from collections.abc import Iterable
from contextlib import suppress

from fastdemand._base.location import Location
from fastdemand._errors import InputError

DELTA_LOG = "_delta_log"
_MARKER = re.compile(
    rf"(.*?)/(?:({DELTA_LOG}|\.hoodie)/.*|(metadata)/[^/]*\.metadata\.json(?:\.gz)?)"
)
_REFUSALS = {
    "metadata": "{} is an Iceberg table, and its folder also holds rows that were replaced or "
    "deleted. Export the table to a folder of Parquet files, or pass PyIceberg's "
    "table.scan().to_arrow() to the library.",
    ".hoodie": "{} is a Hudi table, and its folder also holds rows that were replaced or deleted. "
    "Export a snapshot of the table to a folder of Parquet files, or pass it to the library as an "
    "Arrow table or a data frame.",
}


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
    return {match[1]: match[2] or match[3] for path in paths if (match := _MARKER.fullmatch(path))}


def refuse_unless_delta(table: Location, log: str) -> None:
    if log != DELTA_LOG:
        raise InputError(_REFUSALS[log].format(table))
