"""What a delimited file and a worksheet have in common: a header, then rows of text."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa

from fastdemand._input.column_names import answers_to, plain_name

# How far down a header is looked for.
HEAD_ROWS = 100
_NAME = re.compile(r"[^\W\d]")


class Header(NamedTuple):
    # Greater for a row that is more surely the header.
    score: tuple[bool, int, int]
    row: int
    names: tuple[str, ...]


class Sheet(ABC):
    """It is pickled to reach a worker, so it holds where the rows are and not the rows."""

    origin: str
    header: Header
    # The separator of a delimited file.
    separator: str | None = None

    def pieces(self) -> Iterator["Sheet"]:
        """Sheets that share out its rows, in order, and can be parsed at the same time."""
        yield self

    def on_its_own(self) -> "Sheet | None":
        """This piece as a worker would read it. None if it can only be reached from the start."""
        return None

    @abstractmethod
    def blocks(self, keys: Sequence[int], numbers: Sequence[int]) -> Iterator[list[pa.Array]]:
        """The columns at these places, keys first, as dictionaries of bytes or of text."""


def find_header(rows: Sequence[Sequence[str]], expected: Sequence[str]) -> Header:
    """The first row with the most expected names, and of those the one with the most words."""
    best, wanted = Header((False, 0, 0), 0, ()), set(map(plain_name, expected))
    for number, row in enumerate(rows):
        names = tuple(" ".join(cell.replace("\ufeff", "").split()) for cell in row)
        words = {name for name in names if _NAME.search(name)}
        # A row of data can say "closed" too.
        known = wanted & {name for word in words for name in answers_to(word)}
        known -= {"closed"} if len(known) == 1 else set()
        if (score := (bool(words), len(known), len(words))) > best.score:
            best = Header(score, number, names)
    return best
