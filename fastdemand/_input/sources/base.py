"""What every source of history offers."""

from __future__ import annotations

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
from pyarrow import fs

from fastdemand._base.checksums import DamageError
from fastdemand._base.location import Location
from fastdemand._base.text import is_text, value_type
from fastdemand._base.urls import reason
from fastdemand._errors import InputError
from fastdemand._input.roles import Roles
from fastdemand._input.sources.coded import Columns

# What one task holds at a time: large enough to hide Python, small enough to bound memory.
PART_ROWS = 2_000_000
_DIGEST_BLOCK_BYTES, _TAIL_BYTES = 1 << 22, 1 << 16
# A store may give a time to the second in one answer, and more finely in another.
_STORE_TIME_NANOSECONDS = 10**9


class EncryptedError(Exception):
    """Its text says what is encrypted, as in "its footer is"."""

    def of(self, origin: str) -> InputError:
        return InputError(
            f"Cannot read {origin}: {self} encrypted. Export it without encryption, or decrypt "
            "it with PyArrow and pass the table to the library."
        )


@dataclass(frozen=True)
class InputFile:
    location: Location
    size: int
    # In nanoseconds; 0 where the store does not say.
    modified: int
    # Values from hive folder names such as `departure=2026-01-31`, as text.
    partitions: dict[str, str | None] = field(default_factory=dict)

    _version: list[str] = field(default_factory=list, init=False, repr=False, compare=False)

    @property
    def version(self) -> str:
        """Differs if the content does, even where a copy has kept the size and the time."""
        # Not a cached_property, which before Python 3.12 lets in one thread at a time.
        if not self._version:
            with reading(str(self.location)), self.open() as stream:
                self.note_version(stream)
        return self._version[0]

    def note_version(self, stream: pa.NativeFile) -> None:
        """While the file is open anyway, which saves a request."""
        self._version[:] = [f"{self.size}-{self.modified}-{self._tag(stream)}"]

    def _tag(self, stream: pa.NativeFile) -> str:
        if etag := self.location.etag(stream):
            return etag
        # Its end holds any footer. Where the store gives no time, all of the file is read.
        stream.seek(max(self.size - _TAIL_BYTES, 0) if self.modified else 0)
        digest = hashlib.sha256()
        while block := stream.read_buffer(min(self.size, _DIGEST_BLOCK_BYTES)):
            digest.update(block)
        if self.location.is_local:
            # No program can set this time back.
            digest.update(str(os.stat(self.location.path).st_ctime_ns).encode())
        return digest.hexdigest()[:16]

    @contextmanager
    def open(self) -> Iterator[pa.NativeFile]:
        """On leaving, this checks that the file is still the one that was listed."""
        try:
            with self.location.open() as stream:
                yield stream
        except Exception:
            # A change is the likelier cause of whatever went wrong.
            self._confirm()
            raise
        self._confirm()

    def _confirm(self) -> None:
        now = self.location.info()
        slack = 0 if self.location.is_local else _STORE_TIME_NANOSECONDS
        if now.type == fs.FileType.NotFound:
            change = "deleted"
        elif now.size != self.size or (
            self.modified and now.mtime_ns and abs(now.mtime_ns - self.modified) > slack
        ):
            change = "changed"
        else:
            return
        raise InputError(
            f"{self.location} was {change} during the run. Run again once nothing is writing to "
            "the input."
        ) from None


def fetch_versions(files: list[InputFile]) -> None:
    """Ask a store about all its files at once, since one by one they are slow to come."""
    if remote := [file for file in files if file.modified and not file.location.is_local]:
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(lambda file: file.version, remote))


class Unit(ABC):
    """The smallest piece that can be read on its own. It is pickled to reach a worker."""

    # For messages: the file, never with credentials.
    origin: str
    # An estimate will do. It sizes parts and buckets.
    rows: int
    # A Dask collection that must be computed first, and its value given to `bound`.
    dependency: Any = None
    # The decimal mark of numbers that are written as text, where the source has worked it out.
    decimal: str | None = None

    @abstractmethod
    def read(self, columns: list[str]) -> Iterator[pa.Table]:
        """These columns, in tables of about PART_ROWS rows at most, with text as dictionaries."""

    def read_coded(self, columns: list[str], runs: Collection[str] = ()) -> Iterator[Columns]:
        """The same rows, but a column may come in the codes that it is stored as.

        Those named in `runs` may come as runs of equal codes.
        """
        for table in self.read(columns):
            yield {name: table[name] for name in columns}

    def bounds(self, column: str) -> tuple[Any, Any] | None:
        """Values that no non-null value of a key column lies outside, if known without reading."""
        return None

    def joined(self, following: Unit) -> Unit | None:
        """One unit that reads this and the next more cheaply than two would."""
        return None

    def bound(self, value: Any) -> Unit:
        """The unit to read, given the computed value of its dependency."""
        return self


class Source(ABC):
    files: list[InputFile]
    # What was left out or assumed in reading, as sentences for the user.
    notes: Sequence[str] = ()

    def names(self) -> list[str]:
        """The columns of any file."""
        return list(dict.fromkeys(name for each in self.schemas().values() for name in each.names))

    def settle(self, roles: Roles) -> None:  # noqa: B027
        """Learn which columns are read. Types are asked for only after this."""

    @abstractmethod
    def schemas(self) -> dict[str, pa.Schema]:
        """The columns of each file that has rows, by its name for messages."""

    @abstractmethod
    def units(self, key_types: dict[str, pa.DataType]) -> list[Unit]:
        """Every row once, in a fixed order. Bounds are given only in the types of `key_types`."""


@contextmanager
def reading(origin: str) -> Iterator[None]:
    try:
        yield
    except EncryptedError as error:
        raise error.of(origin) from None
    except DamageError as error:
        raise InputError(
            f"{origin} is damaged: {error}. Replace it, or move it out of the input."
        ) from None
    except (OSError, UnicodeError, pa.ArrowException) as error:
        raise InputError(
            f"Cannot read {origin}: {reason(error)}. Replace it, or move it out of the input."
        ) from None


def validated(table: pa.Table) -> pa.Table:
    """Arrow's readers trust the dictionary codes and the offsets in a file. Kernels must not."""
    for name, column in zip(table.column_names, table.columns, strict=True):
        try:
            column.validate(full=True)
            if is_text(column.type) and value_type(column.type) != pa.string():
                for chunk in column.chunks:
                    getattr(chunk, "dictionary", chunk).cast(pa.large_string())
        except (pa.ArrowInvalid, pa.ArrowIndexError) as error:
            if "utf8" in str(error).lower():
                raise pa.ArrowInvalid(
                    f"the column {name!r} has text that is not UTF-8, so it is damaged or was "
                    "written in another encoding"
                ) from None
            raise DamageError(
                f"the column {name!r} points to values that it does not have"
            ) from None
    return table
