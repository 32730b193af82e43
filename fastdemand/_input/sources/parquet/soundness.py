"""Which column chunks of a footer PyArrow can be asked about.

Asked about one that is encrypted or contradicts the schema, it ends the process.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.arrays import read_only
from fastdemand._kernels.reading.parquet import chunks, thrift
from fastdemand._kernels.reading.parquet.bits import PADDING

# In the order of Parquet's numbers for them, with the fewest bytes that a value takes.
_WIDTHS = {
    "BOOLEAN": 1,
    "INT32": 4,
    "INT64": 8,
    "INT96": 12,
    "FLOAT": 4,
    "DOUBLE": 8,
    "BYTE_ARRAY": 0,
    "FIXED_LEN_BYTE_ARRAY": 0,
}
_TYPES, _CODECS = list(_WIDTHS), 8


class Soundness(NamedTuple):
    """By row group and column."""

    described: np.ndarray
    bounded: np.ndarray
    encrypted: np.ndarray


def soundness(stored: bytes, metadata: pq.FileMetaData) -> Soundness:
    """`stored` is the footer that `metadata` was read from."""
    shape = metadata.num_row_groups, metadata.num_columns
    table = np.full((shape[0] * shape[1], chunks.COLUMNS), thrift.ABSENT)
    padded = read_only(np.frombuffer(stored + bytes(PADDING), np.uint8))
    if not chunks.list_chunks(padded, len(stored), table):
        raise pa.ArrowInvalid("its footer does not describe each column of each row group")
    said = table.T.reshape(chunks.COLUMNS, *shape)
    leaves = list(metadata.schema)
    kinds = np.array([leaf.physical_type for leaf in leaves])

    def fit(lengths: np.ndarray, highest_levels: list[int]) -> np.ndarray:
        return (lengths <= 0) | (lengths - 1 == highest_levels)

    described = (
        (said[chunks.TYPE] == [_TYPES.index(each) if each in _TYPES else -1 for each in kinds])
        & (said[chunks.CODEC] >= 0)
        & (said[chunks.CODEC] < _CODECS)
        & ((said[chunks.TEXT_BYTES] == thrift.ABSENT) | (kinds == "BYTE_ARRAY"))
        & fit(said[chunks.REPETITIONS], [leaf.max_repetition_level for leaf in leaves])
        & fit(said[chunks.DEFINITIONS], [leaf.max_definition_level for leaf in leaves])
    )
    return Soundness(
        described=described,
        bounded=said[chunks.SHORTEST_BOUND] >= [_WIDTHS.get(kind, 0) for kind in kinds],
        encrypted=said[chunks.ENCRYPTION] != thrift.ABSENT,
    )
