"""Surveying sheets on every core, be they many small ones or one large one."""

import threading
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import pyarrow as pa

from fastdemand._input.roles import Roles
from fastdemand._input.sources.base import PART_ROWS, reading
from fastdemand._input.sources.sheets.cells import SheetCells
from fastdemand._input.sources.sheets.survey import SheetSurvey

# Up to this many rows are kept from the survey, so that a small input is parsed once.
HELD_ROWS = 2 * PART_ROWS
_MOST_THREADS = 16


class Stretch(NamedTuple):
    """Rows that one task can read."""

    cells: SheetCells
    rows: int
    held: list[pa.Table] | None


class FirstPass:
    """One thread cuts each sheet into pieces, and any thread parses them."""

    def __init__(self, roles: Roles) -> None:
        self._roles, self._rows = roles, 0
        self._threads = min(pa.cpu_count(), _MOST_THREADS)
        self._parsers = ThreadPoolExecutor(self._threads)
        # Bounds the pieces that wait in memory to be parsed.
        self._room = threading.Semaphore(2 * self._threads)

    def over(self, sheets: list[SheetCells]) -> list[tuple[SheetSurvey, list[Stretch]]]:
        with self._parsers, ThreadPoolExecutor(self._threads) as cutters:
            return list(cutters.map(self._of_sheet, sheets))

    def _of_sheet(self, cells: SheetCells) -> tuple[SheetSurvey, list[Stretch]]:
        survey, pieces = SheetSurvey(cells, self._roles), []
        with reading(cells.sheet.origin):
            for own, held in self._in_order(cells):
                survey.extend(own)
                pieces += [Stretch(own.cells, own.rows, held)] if own.rows else []
        if all(piece.cells.sheet is not cells.sheet for piece in pieces):
            return survey, pieces
        tables = list(chain.from_iterable(piece.held or () for piece in pieces))
        is_held = all(piece.held for piece in pieces)
        return survey, [Stretch(cells, survey.rows, tables if is_held else None)]

    def _in_order(self, cells: SheetCells) -> Iterator[tuple[SheetSurvey, list[pa.Table] | None]]:
        pending: deque[Future[tuple[SheetSurvey, list[pa.Table] | None]]] = deque()
        for piece in cells.sheet.pieces():
            self._room.acquire()
            own = replace(cells, sheet=piece, remarks={})
            pending.append(self._parsers.submit(self._of_piece, own, cells))
            pending[-1].add_done_callback(lambda _: self._room.release())
            while pending and pending[0].done():
                yield pending.popleft().result()
        yield from (each.result() for each in pending)

    def _of_piece(
        self, piece: SheetCells, whole: SheetCells
    ) -> tuple[SheetSurvey, list[pa.Table] | None]:
        survey = SheetSurvey(piece, self._roles)
        held: list[pa.Table] = []
        for table in piece.tables():
            survey.add(table)
            self._rows += table.num_rows
            held = [*held, table] if self._rows <= HELD_ROWS else []
        piece.sheet = piece.sheet.on_its_own() or whole.sheet
        return survey, held if sum(map(len, held)) == survey.rows else None
