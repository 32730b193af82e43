"""A column as the dictionary codes that a file stores it in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa


class Coded(NamedTuple):
    # The dictionaries of several row groups, joined, so values may repeat. One may be null.
    values: pa.Array
    # Places in `values`, all checked to be in range. The type is `code_type(len(values))`.
    codes: np.ndarray
    # None where there is a code for each row. Otherwise there is one for each run of equal
    # values, and these are the rows at which the runs start, followed by the number of rows.
    starts: np.ndarray | None = None

    @classmethod
    def constant(cls, value: pa.Array, rows: int) -> Coded:
        return cls(value, np.zeros(1, code_type(1)), np.array([0, rows], np.int32))

    def row_codes(self) -> np.ndarray:
        return self.codes if self.starts is None else np.repeat(self.codes, np.diff(self.starts))


Columns = dict[str, Coded | pa.ChunkedArray]


def code_type(values: int) -> type[np.uint16 | np.uint32]:
    return np.uint16 if values <= np.iinfo(np.uint16).max else np.uint32
