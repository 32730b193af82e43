"""Matching the keys of one table against another's, such as a result against a table of fares."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, raw_values, text_array
from fastdemand._base.keys import encode, key_text
from fastdemand._errors import InputError


def match_rows(keys: pa.Table, table: pa.Table, what: str) -> np.ndarray:
    """For each row of `keys`, the row of `table` with the same values in those columns, or -1.

    Keys match by their text, so a file that typed market 7 as a number still matches "7". `what`
    names `table` in errors, as in "the fares".
    """
    for name in keys.column_names:
        if name not in table.column_names:
            raise InputError(
                f"There is no key column {name!r} in {what}, only: "
                f"{', '.join(table.column_names)}. Name the keys as the history does."
            )
    wanted, known = encode(keys), encode(table.select(keys.column_names))
    counts = np.bincount(known.codes, minlength=known.labels.num_rows)
    if (counts > 1).any():
        example = key_text(known.labels)[int(counts.argmax())].as_py()
        which = f" for {example!r}" if keys.num_columns else ""
        raise InputError(f"There is more than one row{which} in {what}. Keep one.")
    row_of_label = np.full(known.labels.num_rows + 1, -1)
    row_of_label[known.codes] = np.arange(len(known.codes))
    found = pc.index_in(key_text(wanted.labels, "\x1f"), key_text(known.labels, "\x1f"))
    return row_of_label[np.where(null_mask(found), -1, raw_values(found))][wanted.codes]


def among(labels: pa.Table, texts: tuple[str, ...]) -> np.ndarray:
    """Which keys are in a list that a user typed, with the parts of a key joined by '/'."""
    return raw_values(pc.is_in(key_text(labels), text_array(texts))).view(bool)
