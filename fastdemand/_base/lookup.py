"""Matching the keys of one table against another's, such as a result against a table of fares."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, raw_values, text_array, to_arrow
from fastdemand._base.keys import encode, key_text
from fastdemand._base.messages import sentence
from fastdemand._base.text import tidied
from fastdemand._errors import InputError

# Between the parts of a key that is held as one text.
PART = "\x1f"
# Between two keys that are held as one text.
PAIR = "\x1d"


def match_rows(keys: pa.Table, table: pa.Table, what: str) -> np.ndarray:
    """For each row of `keys`, the row of `table` with the same values in those columns, or -1.

    Keys match by their text, so a file that typed market 7 as a number still matches "7". Those
    that are left match if they differ only as `tidied` allows. `what` names `table` in errors, as
    in "the fares".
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
    texts, known_texts = key_text(wanted.labels, PART), key_text(known.labels, PART)
    found = _places(texts, known_texts)
    # Labels include combinations that no row has, and those must not take a match.
    is_wanted = np.bincount(wanted.codes, minlength=len(texts)) > 0
    found[(row_of_label[found] < 0) | ~is_wanted] = -1
    if len(left := np.flatnonzero((found < 0) & is_wanted)):
        spare = np.setdiff1d(known.codes, found)
        tidy = (tidy_keys(texts.take(to_arrow(left))), tidy_keys(known_texts.take(to_arrow(spare))))
        found[left] = np.append(spare, -1)[_places(*tidy)]
    return row_of_label[found][wanted.codes]


def stray_warning(keys: pa.Table, table: pa.Table, what: str, things: str) -> str | None:
    """A warning if `table` has rows that match nothing while some `keys` have no row.

    Either alone is usual: a table may cover a larger network, or only some products.
    """
    rows = match_rows(keys, table, what)
    strays = np.setdiff1d(np.arange(len(table)), rows)
    if not len(strays) or (rows >= 0).all():
        return None
    given = key_text(table.select(keys.column_names)).take(to_arrow(strays)).sort()
    lacking = key_text(keys).take(to_arrow(np.flatnonzero(rows < 0))).unique().sort()
    # The best example is a pair that differs only in case.
    twins = _places(pc.utf8_lower(given), pc.utf8_lower(lacking))
    stray = int((twins >= 0).argmax())
    return (
        f"{len(given):,} of the {len(table):,} rows of {what} match nothing, such as "
        f"{quoted(given[stray].as_py())}, while {len(lacking):,} of the {things} have no row, "
        f"such as {quoted(lacking[max(int(twins[stray]), 0)].as_py())}. Write the keys as the "
        "history does."
    )


def tidy_keys(texts: pa.Array) -> pa.Array:
    """`tidied`, for each part of keys that are joined by PART."""
    parts = pc.split_pattern(texts, PART)
    flat = parts.flatten()
    if (tidy := tidied(flat)) is flat:
        return texts
    return pc.binary_join(pa.ListArray.from_arrays(parts.offsets, tidy), text_array([PART])[0])


def look_alikes(
    texts: pa.Array, codes: np.ndarray | None = None, groups: np.ndarray | None = None
) -> str | None:
    """The first two distinct keys that differ only as tidying allows or in case, joined by PAIR.

    With `codes`, only those keys count, and only beside others of the same entry of `groups`.
    """
    tidy = tidy_keys(texts)
    if (capitals := pc.utf8_upper(tidy)).equals(texts):
        return None
    if len((coded := capitals.dictionary_encode()).dictionary) == len(texts):
        return None
    codes = np.arange(len(texts)) if codes is None else codes
    kinds = raw_values(coded.indices)[codes].astype(np.int64)
    kinds += 0 if groups is None else groups.astype(np.int64) * len(texts)
    rank = raw_values(pc.rank(texts, tiebreaker="min"))[codes]
    order = np.lexsort((rank, kinds))
    firsts, seconds = order[:-1], order[1:]
    alike = (kinds[firsts] == kinds[seconds]) & (rank[firsts] != rank[seconds])
    pairs = np.unique(np.stack([codes[firsts[alike]], codes[seconds[alike]]], axis=1), axis=0)
    firsts, seconds = (texts.take(to_arrow(np.ascontiguousarray(each))) for each in pairs.T)
    return pc.min(sentence(len(pairs), firsts, PAIR, seconds)).as_py()


def _places(texts: pa.Array, known: pa.Array) -> np.ndarray:
    found = pc.index_in(texts, known)
    return np.where(null_mask(found), -1, raw_values(found))


def quoted(key: str) -> str:
    return repr(key.replace(PART, "/"))


def among(labels: pa.Table, texts: tuple[str, ...]) -> np.ndarray:
    """Which keys are in a list that a user typed, with the parts of a key joined by '/'."""
    return raw_values(pc.is_in(key_text(labels), text_array(texts))).view(bool)
