"""Classes as columns, and strings such as `Y9 B4 M0`, turned into a row for each class."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import (
    null_mask,
    one_array,
    raw_values,
    text_array,
    to_arrow,
    to_floats,
)
from fastdemand._base.keys import encode
from fastdemand._base.text import matches, place_in
from fastdemand._input.numbers import floats_of
from fastdemand._input.spelling.numbers import UNREADABLE

# Closed, on request, waiting list and so on. A is available, with no count.
_NO_SEATS, _AVAILABLE = "CLNRSUX-", "A"
_VALUE = rf"-?\d+(?:\.\d+)?|[{_AVAILABLE}{_NO_SEATS}]"
# A class of one letter may touch its count. A longer one, such as Y0, needs a sign between.
_ENTRY = rf"([A-Z]\w*) ?[:=] ?({_VALUE})|([A-Z])({_VALUE})\+?"
_GAP = r"[\s,;/|]*"
_MANY_SEATS = 9.0


def are_class_strings(texts: pa.Array) -> bool:
    """Whether most of some distinct values are. `NA` and `null` would be read as such."""
    texts = pc.utf8_upper(texts.drop_null())
    fits = matches(texts, rf"{_GAP}(?:(?:{_ENTRY}){_GAP})+") & matches(texts, r".*\d.*")
    return bool(len(texts)) and fits.mean() >= 0.5


def by_class(table: pa.Table, strings: tuple[str, ...], class_column: str) -> pa.Table:
    """The columns `role=class`, and the roles in `strings`, become plain numbers of each row.

    Where the table has its `class_column` already, each row takes its own class's number.
    """
    wide = [name for name in table.column_names if "=" in name]
    parsed = {role: _parse(one_array(table[role])) for role in strings}
    classes = sorted(
        {name.partition("=")[2] for name in wide}.union(*(own for own, _ in parsed.values()))
    )
    grids = {role: np.full((len(table), len(classes)), np.nan) for role in parsed}
    for role, (own, values) in parsed.items():
        grids[role][:, [classes.index(label) for label in own]] = values
    for name in wide:
        role, _, label = name.partition("=")
        grid = grids.setdefault(role, np.full((len(table), len(classes)), np.nan))
        grid[:, classes.index(label)] = floats_of(table[name])
    others = table.drop_columns([*wide, *strings])
    if class_column in table.column_names:
        labels = encode(table.select([class_column]))
        texts = one_array(labels.labels.column(0)).cast(pa.string())
        rows, places = np.arange(len(table)), place_in(texts, classes)[labels.codes]
    else:
        rows, places = np.nonzero(_offered(others, grids))
        column = pa.DictionaryArray.from_arrays(
            to_arrow(places.astype(np.int32)), text_array(classes)
        )
        others = others.take(to_arrow(rows)).append_column(class_column, column)
    for role, grid in grids.items():
        values = np.pad(grid, ((0, 0), (0, 1)), constant_values=np.nan)[rows, places]
        if role in strings and role != "price":
            # Displays leave out the classes that are closed.
            values[np.isnan(values) & ~null_mask(one_array(table[role]))[rows]] = 0.0
        others = others.append_column(role, to_arrow(values, ~np.isnan(values)))
    return others


def _offered(keys: pa.Table, grids: dict[str, np.ndarray]) -> np.ndarray:
    """For each row, the classes that have a value in some row of its flight and departure."""
    given = np.any([~np.isnan(grid) for grid in grids.values()], axis=0)
    flights = encode(keys.select([name for name in keys.column_names if name[-1].isdigit()]))
    offered = np.zeros((flights.labels.num_rows, given.shape[1]), bool)
    rows, places = np.nonzero(given)
    offered[flights.codes[rows], places] = True
    offered = offered[flights.codes]
    # A row that cannot be read is reported once, and not for each class.
    unreadable = np.any([(grid == UNREADABLE).all(axis=1) for grid in grids.values()], axis=0)
    offered[unreadable, 1:] = False
    return offered


def _parse(column: pa.DictionaryArray) -> tuple[list[str], np.ndarray]:
    """The classes, and each row's number for each: NaN where its string does not name it."""
    texts = pc.utf8_upper(column.dictionary)
    readable = matches(texts, rf"{_GAP}(?:(?:{_ENTRY}){_GAP})*")
    spaced = pc.replace_substring_regex(texts, rf"{_GAP}(?:{_ENTRY}){_GAP}", r"\1\3=\2\4 ")
    entries = pc.split_pattern(spaced, " ")
    parts = pc.extract_regex(pc.list_flatten(entries), r"^(?P<label>\w+)=(?P<value>.+)$")
    owner = raw_values(pc.list_parent_indices(entries))
    kept = ~null_mask(parts) & readable[owner]
    parts = parts.filter(to_arrow(kept))
    labels, counts = parts.field("label").dictionary_encode(), parts.field("value")
    counts = pc.replace_substring_regex(counts, f"^[{_NO_SEATS}]$", "0")
    counts = pc.replace_substring(counts, _AVAILABLE, str(_MANY_SEATS))
    # The last row stands for a null.
    values = np.full((len(texts) + 1, len(labels.dictionary)), np.nan)
    values[owner[kept], raw_values(labels.indices)] = to_floats(counts.cast(pa.float64()))
    values[np.flatnonzero(~readable)] = UNREADABLE
    rows = np.where(null_mask(column), -1, raw_values(column.indices))
    return labels.dictionary.to_pylist(), values[rows]
