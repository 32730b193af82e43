"""A data file of a lakehouse table, with what the table's log says of it."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.location import Location
from fastdemand._base.urls import parse_url, reason
from fastdemand._errors import InputError
from fastdemand._input.sources.base import InputFile
from fastdemand._input.sources.partitions import Constants

EXPORT = "Export the table to a folder of Parquet files."
NO_ROWS = np.empty(0, np.int64)


class TableColumn(NamedTuple):
    name: str
    # Where it has an id, that finds it in the files. Names serve in files that have no ids.
    id: int | None
    stored_names: tuple[str, ...]
    # Its one value in a file that lacks it.
    default: pa.Array


@dataclass(frozen=True, kw_only=True)
class LakeFile(InputFile):
    columns: list[TableColumn]
    # The file's partition values, by the table's column names.
    constants: Constants
    # The rows, in order, that are deleted from the table though the file still has them.
    deleted: np.ndarray = field(compare=False)

    @property
    def version(self) -> str:
        """Rows are deleted and columns renamed without a change to the file."""
        values = {name: value.to_pylist() for name, value in self.constants.items()}
        meaning = repr(([each[:3] for each in self.columns], values)).encode()
        digest = hashlib.sha256(meaning + self.deleted.tobytes())
        return f"{super().version}-{digest.hexdigest()[:16]}"


class TableFolder:
    """Make it after the log is read, so that its listing has every file that the log names."""

    def __init__(self, folder: Location, kind: str) -> None:
        self._folder, self._kind = folder, kind
        self.listed = {info.path: info for info in folder.list(recursive=True) if info.is_file}

    def file(
        self,
        location: Location,
        columns: list[TableColumn],
        constants: Constants,
        deleted: np.ndarray,
    ) -> LakeFile:
        if not (info := self.listed.get(location.path) or location.info()).is_file:
            raise InputError(
                f"The log of the {self._kind} table {self._folder} names {location}, which is "
                "gone. Restore the file, or repair the table."
            )
        return LakeFile(
            location=location,
            size=info.size,
            modified=info.mtime_ns or 0,
            columns=columns,
            constants=constants,
            deleted=deleted,
        )


def on_same_store(url: str, folder: Location) -> Location:
    """A file that a log names by its URL, as a shallow clone names those of another table."""
    if url.startswith(("file:", "/")) and folder.is_local:
        return folder.at("/" + url.removeprefix("file:").lstrip("/"))
    links = parse_url(url)
    if not links or links[0].scheme.replace("s3a:", "s3:") != folder.scheme:
        raise InputError(f"The table {folder} has files on another store. {EXPORT}")
    return folder.at(links[0].path)


@contextmanager
def reading_log(folder: Location, kind: str, package: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ImportError:
        raise InputError(
            f"Reading the {kind} table {folder} needs the {package} package: "
            f"pip install 'fastdemand[{kind.lower()}]'."
        ) from None
    except Exception as error:
        # The errors of these packages share no class.
        raise InputError(
            f"Cannot read the log of the {kind} table {folder}: {reason(error)}. If the log is "
            f"not damaged, upgrade {package} or export the table to a folder of Parquet files."
        ) from None
