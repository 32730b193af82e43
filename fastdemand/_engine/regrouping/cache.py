"""The history cache: staged files that outlive a run, and a catalogue of what they hold.

A source is one input file, or a stretch of a large one. Its identity covers all that its rows
depend on, so a file that changes is simply another source. Each source lies in one layer. The
catalogue is replaced whole, after the files that it adds are written and before those that it drops
are deleted, so a run that is killed leaves at worst some files that the next one deletes.
"""

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields
from itertools import groupby
from typing import NamedTuple

from fastdemand._base.location import Location
from fastdemand._batches.read_runs import with_every_departure
from fastdemand._engine.journal import digest
from fastdemand._engine.plan import PARTS_PER_REGROUPING, Part, cut
from fastdemand._engine.regrouping.layers import Layer, StagedFile
from fastdemand._engine.regrouping.piece_files import read_blocks
from fastdemand._errors import RunError
from fastdemand._input.history import History
from fastdemand._input.sources.base import PART_ROWS
from fastdemand._results.layout import is_own
from fastdemand._results.lease import Lease
from fastdemand._results.table_files import writing
from fastdemand._version import __version__

# Every name starts with an underscore, so that none is ever read as input.
_CATALOGUE = "_catalogue.json"
_STAGED = r"_[0-9a-f]{16}-\d+\.\d+\.pieces"
_FORMAT = 2
_SAVING_SECONDS = 5.0


class CachedInput(NamedTuple):
    identity: int
    units: Part

    @property
    def rows(self) -> int:
        return sum(unit.rows for unit in self.units)


def sources_of(history: History) -> list[CachedInput]:
    reader, files = (
        with_every_departure(history.reader),
        {str(file.location): file for file in history.files},
    )
    settings = [getattr(reader, each.name) for each in fields(reader)]
    # A set lists its members in another order in each process.
    settings = [sorted(each) if isinstance(each, frozenset) else each for each in settings]
    how = digest(repr((_FORMAT, __version__, settings)).encode())
    dated_by, found = reader.roles.keys["departure"][:1], []
    for origin, members in groupby(history.units, lambda unit: unit.origin):
        units = list(members)
        # The origin of a workbook's sheet ends in its file.
        file = files.get(origin) or next(f for name, f in files.items() if origin.endswith(name))
        parts = cut(units, PARTS_PER_REGROUPING * PART_ROWS)
        # The date window picks units by their bounds, so the bounds tell which ones it picked.
        picked = sorted(
            {repr((unit.bounds(name), unit.decimal)) for unit in units for name in dated_by}
        )
        sizes = [unit.rows for unit in units] if len(parts) > 1 else []
        content = repr((how, origin, file.version, file.partitions, picked, sizes))
        for number, part in enumerate(parts):
            found.append(CachedInput(int(digest(f"{content}{number}".encode()), 16) >> 1, part))
    return found


class HistoryCache:
    def __init__(self, folder: Location, lease: Lease) -> None:
        self._folder, self._lease, self._saved = folder, lease, time.monotonic()
        self.prefix = f"_{uuid.uuid4().hex[:16]}-"
        sizes = {info.base_name: info.size for info in folder.list()}
        self.layers = [
            layer
            for layer in _read_catalogue(folder / _CATALOGUE)
            if all(sizes.get(file.name) == file.size for file in layer.files)
        ]

    def drop_damaged(self) -> None:
        """Read every file, and forget the layers that have a damaged one."""
        self.layers = [each for each in self.layers if all(map(self._is_intact, each.files))]

    def _is_intact(self, file: StagedFile) -> bool:
        with_schema = range(len(file.hashes.cut(file.piece_bits)) + 1)
        try:
            read_blocks(self._folder / file.name, file.size, with_schema)
        except RunError:
            return False
        return True

    def add(self, layer: Layer) -> None:
        self.layers.append(layer)
        if time.monotonic() > self._saved + _SAVING_SECONDS:
            self.save()

    def save(self) -> None:
        self._lease.confirm()
        layers = [
            {"files": each.files, "sources": list(each.sources.items())} for each in self.layers
        ]
        with writing(self._folder):
            (self._folder / _CATALOGUE).write_bytes(
                json.dumps(
                    {"format": _FORMAT, "checksum": _checksum(layers), "layers": layers}
                ).encode()
            )
        self._saved = time.monotonic()

    def keep_only(self, layers: list[Layer]) -> None:
        """No task may be writing to the cache meanwhile."""
        self.layers = list(layers)
        self.save()
        named = {_CATALOGUE} | {file.name for layer in layers for file in layer.files}
        names = {info.base_name for info in self._folder.list()} - named
        unused = [name for name in names if is_own(name, f"{_STAGED}|{_CATALOGUE}")]
        with writing(self._folder):
            self._folder.each(lambda name: (self._folder / name).delete(), unused)


@contextmanager
def open_cache(folder: Location) -> Iterator[HistoryCache]:
    """One run at a time may use it. What a run that fails has regrouped is kept."""
    with ExitStack() as stack:
        with writing(folder):
            cache = HistoryCache(folder, stack.enter_context(Lease([folder])))
        try:
            yield cache
        except BaseException:
            with suppress(RunError):
                cache.save()
            raise


def _read_catalogue(file: Location) -> list[Layer]:
    """One that is missing, damaged or of another format lists nothing: all can be made again."""
    with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
        catalogue = json.loads(file.read_bytes())
        if catalogue["format"] == _FORMAT and catalogue["checksum"] == _checksum(
            catalogue["layers"]
        ):
            return [
                Layer([StagedFile(*each) for each in layer["files"]], dict(layer["sources"]))
                for layer in catalogue["layers"]
            ]
    return []


def _checksum(layers: object) -> str:
    return digest(json.dumps(layers).encode())
