"""Cabins where only the tickets, or only the availability, name them: each class has its own."""

from collections import Counter

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array, text_array, to_arrow
from fastdemand._base.lookup import PART
from fastdemand._base.text import converted, place_in
from fastdemand._prepare.findings import Findings
from fastdemand._prepare.raw.columns import CABIN_LABEL

# Upgrades put a few of a class's tickets in another cabin.
_USUAL_SHARE = 0.9


def cabins_of_classes(counts: Counter[str], findings: Findings) -> dict[str, str]:
    """From the rows of each pair of class and cabin. Empty if the class does not tell the cabin."""
    by_class: dict[str, Counter[str]] = {}
    for pair, rows in sorted(counts.items()):
        name, _, cabin = pair.rpartition(PART)
        by_class.setdefault(name, Counter())[cabin] = rows
    mixed = [n for n, own in by_class.items() if max(own.values()) < _USUAL_SHARE * own.total()]
    if mixed:
        example = f"{mixed[0]}, in {' and '.join(by_class[mixed[0]])}"
        findings.note("unmatched_cabins", len(mixed), example)
        return {}
    return {name: own.most_common(1)[0][0] for name, own in by_class.items()}


def with_cabins(
    history: pa.Table, key: str, cabins: dict[str, str], findings: Findings
) -> pa.Table:
    """`key` is the column of the class. Rows of a class with no known cabin are left out."""

    def cabin_of(classes: pa.Array) -> pa.Array:
        places = place_in(classes.cast(pa.string()), list(cabins))
        return text_array(list(cabins.values())).take(to_arrow(places, places >= 0))

    column = converted(one_array(history[key]), cabin_of)
    history = history.add_column(history.column_names.index(key), CABIN_LABEL, column)
    if not column.null_count:
        return history
    unknown = history.filter(column.is_null())
    findings.note("unknown_cabins", len(unknown), str(unknown[key][0].as_py()))
    findings.total(rows=-len(unknown), sales=-np.sum(unknown["sales"].to_numpy()))
    return history.filter(column.is_valid())
