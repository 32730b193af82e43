"""Why markets have no demand, or one that is in doubt: their messages, grouped by kind."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import one_array, raw_values, text_array, to_arrow
from fastdemand._base.messages import sentence
from fastdemand._base.text import place_in
from fastdemand._results.tally import Tally
from fastdemand._status import INVALID, OK, STATUS_NAMES

_END = ". "
# In turn, these leave the first plain words of each sentence, without its names and numbers.
_GIST = (
    (r" and \d+ more", ""),
    (r"(^| )[^ ]*[^a-z ,:.][^ .]*", ""),
    (r"((?:^|\. )(?:[^ .]+ ){9})[^.]*", r"\1"),
    (r"[^a-z.]", ""),
)
_SHOWN_REASONS = 3


class _Kind(NamedTuple):
    """Markets whose messages differ only in names and numbers."""

    status: str
    has_demand: bool
    markets: int
    # Each sentence of one of their messages, by its gist.
    sentences: dict[str, str]


def count_reasons(
    markets: pa.Table, has_demand: np.ndarray
) -> tuple[dict[str, int], dict[str, str]]:
    """For each kind of message on markets that are not ok: how many have it, and one example."""
    status = one_array(markets["status"])
    rows = to_arrow(place_in(status, [STATUS_NAMES[OK], STATUS_NAMES[INVALID]]) < 0)
    messages = one_array(markets["message"]).filter(rows).fill_null(text_array([""])[0])
    coded = messages.dictionary_encode()
    gists = pc.replace_substring(coded.dictionary, _END, f"{_END}{_END}")
    for pattern, replacement in _GIST:
        gists = pc.replace_substring_regex(gists, pattern, replacement)
    parts = status.filter(rows), " ", to_arrow(has_demand).filter(rows), " "
    kinds = sentence(len(messages), *parts, gists.take(coded.indices)).dictionary_encode()
    by_text = raw_values(pc.sort_indices(messages))
    found, firsts, counts = np.unique(
        raw_values(kinds.indices)[by_text], return_index=True, return_counts=True
    )
    names = kinds.dictionary.take(to_arrow(found)).to_pylist()
    examples = messages.take(to_arrow(by_text[firsts])).to_pylist()
    return dict(zip(names, counts.tolist(), strict=True)), dict(zip(names, examples, strict=True))


def main_reasons(tally: Tally) -> list[dict[str, Any]]:
    """The commonest reasons for no demand, and then those for a demand that is in doubt."""
    kinds = [_kind(name, tally) for name in sorted(tally.reasons)]
    # What is also said of markets that have a demand cannot be why others have none.
    harmless = {gist for kind in kinds if kind.has_demand for gist in kind.sentences}
    counts: dict[bool, Counter[tuple[str, ...]]] = {False: Counter(), True: Counter()}
    texts: dict[tuple[str, ...], str] = {}
    for kind in kinds:
        gists = [gist for gist in kind.sentences if gist not in harmless] or list(kind.sentences)
        gists = gists[:1] if kind.has_demand else gists
        reason = (kind.status, *gists)
        counts[kind.has_demand][reason] += kind.markets
        texts.setdefault(reason, " ".join(kind.sentences[gist] for gist in gists))
    return [
        {"has_demand": has_demand, "status": reason[0], "markets": count, "message": texts[reason]}
        for has_demand, own_counts in counts.items()
        for reason, count in own_counts.most_common(_SHOWN_REASONS)
    ]


def _kind(name: str, tally: Tally) -> _Kind:
    status, has_demand, gist = name.split(" ")
    gists, example = [each.rstrip(".") for each in gist.split("..")], tally.examples[name]
    texts = [text.removesuffix(".") + "." for text in example.split(_END) if text]
    aligned = len(gists) == len(texts)
    return _Kind(
        status=status,
        has_demand=has_demand == "true",
        markets=tally.reasons[name],
        sentences=dict(zip(gists, texts, strict=True)) if aligned else {gist: example},
    )
