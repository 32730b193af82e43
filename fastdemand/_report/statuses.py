"""Markets by status, with the commonest reasons for each."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, one_array, raw_values, to_arrow
from fastdemand._base.text import place_in
from fastdemand._report.network import Content, Network, largest, shortened
from fastdemand._status import STATUS_NAMES

_REASONS = 5
_LONGEST_MESSAGE = 700
# What differs between two messages of one kind: a bad row's value and keys, and any count.
_PARTICULARS = r"(?s)(, but is | at [^=]+=).*|\d+"


def status_codes(network: Network) -> np.ndarray:
    statuses = one_array(network.markets["status"]).cast(pa.string())
    return place_in(statuses, STATUS_NAMES)


def messages(network: Network, rows: np.ndarray) -> list[str | None]:
    texts = network.markets["message"].take(to_arrow(rows)).to_pylist()
    return [text and shortened(text, _LONGEST_MESSAGE) for text in texts]


def by_status(network: Network) -> list[Content]:
    codes, kinds = status_codes(network), _message_kinds(network)
    return [
        {
            "status": name,
            "markets": int(chosen.sum()),
            "estimated": int(network.estimated[chosen].sum()),
            "sales": np.nansum(network.sales[chosen]),
            "lost": np.nansum(network.lost[chosen]),
            "noted": int((kinds[chosen] >= 0).sum()),
            "reasons": _reasons(network, np.where(chosen, kinds, -1)),
        }
        for code, name in enumerate(STATUS_NAMES)
        if (chosen := codes == code).any()
    ]


def _message_kinds(network: Network) -> np.ndarray:
    """A number for each market, shared by those whose messages say the same; -1 for none."""
    coded = one_array(network.markets["message"]).cast(pa.string()).dictionary_encode()
    patterns = pc.replace_substring_regex(coded.dictionary, _PARTICULARS, "")
    kinds = patterns.dictionary_encode().indices.take(coded.indices)
    return np.where(null_mask(kinds), -1, raw_values(kinds))


def _reasons(network: Network, kinds: np.ndarray) -> list[Content]:
    """Each reason is given in the words of the market that sold most."""
    counts = np.bincount(kinds[kinds >= 0])
    common = largest(np.where(counts > 0, counts, np.nan), _REASONS)
    sales = np.nan_to_num(network.sales)
    examples = np.array([np.where(kinds == kind, sales, -1.0).argmax() for kind in common], int)
    return [
        {"markets": int(count), "message": message, "example": name}
        for count, message, name in zip(
            counts[common], messages(network, examples), network.names(examples), strict=True
        )
    ]
