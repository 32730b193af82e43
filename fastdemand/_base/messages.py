"""Messages for many markets at once, built in Arrow so that no Python runs per market."""

from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, raw_values, text_array, to_arrow

Part: TypeAlias = str | np.ndarray | pa.Array


def sentence(size: int, *parts: Part) -> pa.Array:
    """Join text with arrays of `size` values, element by element. A null reads `null`."""
    pieces = [_as_text(part) for part in parts]
    blank = text_array([""]).take(to_arrow(np.zeros(size, np.int8)))
    return pc.binary_join_element_wise(
        blank, *pieces, _as_text(""), null_handling="replace", null_replacement="null"
    )


def note(applies: np.ndarray, *parts: Part) -> pa.Array:
    """A sentence for each market where `applies`, else null. Arrays hold a value per market."""
    where = np.flatnonzero(applies)
    if not len(where):
        return pa.nulls(len(applies), pa.string())
    chosen = [part if isinstance(part, str) else _take(part, where) for part in parts]
    place = to_arrow(np.cumsum(applies, dtype=np.int32) - 1, valid=applies)
    return sentence(len(where), *chosen).take(place)


def join_notes(first: pa.Array, *others: pa.Array, separator: str = " ") -> pa.Array:
    """The notes of each market as one message; null where there is none."""
    message = first
    for other in others:
        if other.null_count < len(other):
            both = pc.binary_join_element_wise(message, other, _as_text(separator))
            message = pc.coalesce(both, message, other)
    return message


def first_texts(texts: pa.Array, group: np.ndarray, size: int) -> pa.Array:
    """Each group's first text in alphabetical order, which no order of rows can change."""
    known = np.flatnonzero(~null_mask(texts))
    coded = texts.take(to_arrow(known)).dictionary_encode()
    labels = coded.dictionary.sort()
    first = np.full(size, len(labels))
    rank = raw_values(pc.index_in(coded.dictionary, labels))
    np.minimum.at(first, group[known], rank[raw_values(coded.indices)])
    return labels.take(to_arrow(first, valid=first < len(labels)))


def _take(values: np.ndarray | pa.Array, where: np.ndarray) -> np.ndarray | pa.Array:
    return values[where] if isinstance(values, np.ndarray) else values.take(to_arrow(where))


def _as_text(part: Part) -> pa.Array | pa.Scalar:
    if isinstance(part, str):
        return text_array([part])[0]
    return (to_arrow(part) if isinstance(part, np.ndarray) else part).cast(pa.string())
