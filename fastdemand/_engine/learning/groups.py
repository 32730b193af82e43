"""Finding each market's group, from columns that the fit itself does not read."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastdemand._base.arrays import text_array
from fastdemand._base.keys import encode, has_null, key_hashes, key_text
from fastdemand._base.text import place_in
from fastdemand._batches.read_runs import read_markets
from fastdemand._engine.learning.map_parts import MapParts
from fastdemand._engine.plan import Part
from fastdemand._errors import InputError, suggestion
from fastdemand._input.column_names import match_column
from fastdemand._input.history import History, Reader
from fastdemand._input.roles import ColumnMapping
from fastdemand._models.common.network import NO_GROUP, Groups

# A market whose rows have no value of a group's column.
_UNNAMED = ""
_MOST_NAMES = 100_000


def find_groups(
    history: History,
    reopen: Callable[[ColumnMapping], History],
    map_parts: MapParts,
    columns: tuple[str, ...],
) -> Groups:
    """`reopen` opens the input under another mapping of its columns."""
    names, mapping = _matched(columns, history), history.reader.roles.mapping()
    market = list(history.reader.roles.keys["market"])
    others = {role: [n for n in own if n not in names] for role, own in mapping.items()}
    wider = reopen(others | {"market": list(dict.fromkeys([*market, *names]))})
    if not wider.units:
        raise InputError(
            "groups needs to read the input twice. Give a table or a path, not a stream."
        )
    known: dict[str, int] = {}
    hashes, places = np.empty(0, np.uint64), np.empty(0, np.int64)
    for found in map_parts(wider, partial(_groups_in, market, names)):
        for own in found:
            numbers = np.array([known.setdefault(name, len(known)) for name in own.names])
            hashes, places = _merged(
                np.append(hashes, own.hashes),
                np.append(places, np.append(numbers, NO_GROUP)[own.places]),
            )
        if len(known) > _MOST_NAMES:
            raise InputError(
                f"{', '.join(names)} has over {_MOST_NAMES:,} values, so it cannot name groups. "
                "Give a column such as a region."
            )
    ordered = sorted(known)
    rank = np.append(place_in(text_array(list(known)), ordered), NO_GROUP)
    return Groups(names=ordered, hashes=hashes, places=rank[places].astype(np.int32))


def _matched(columns: tuple[str, ...], history: History) -> list[str]:
    names = []
    for column in columns:
        if (name := match_column(column, history.columns)) is None:
            raise InputError(
                f"The input has no column {column!r} to group by. "
                + suggestion(column, history.columns)
            )
        names.append(name)
    return names


def _groups_in(market: list[str], names: list[str], reader: Reader, part: Part) -> list[Groups]:
    found = []
    for heads in read_markets(reader, part):
        codes, labels = encode(heads.select(names))
        texts = np.where(has_null(labels), _UNNAMED, key_text(labels).to_pylist()).tolist()
        hashes, places = _merged(key_hashes(heads.select(market)), codes.astype(np.int64))
        found.append(Groups(names=texts, hashes=hashes, places=places))
    return found


def _merged(hashes: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One entry for each market. One with several groups has NO_GROUP."""
    distinct, first, market = np.unique(hashes, return_index=True, return_inverse=True)
    merged = places[first]
    merged[market[places != merged[market]]] = NO_GROUP
    return distinct, merged
