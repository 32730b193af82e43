"""Numbers as people and spreadsheets write them."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._base.arrays import null_mask, text_array, to_arrow, to_floats
from fastdemand._base.text import matches, null_unless, place_in

# What text that is not a number becomes. It fails every check, and unlike NaN it is not a null.
UNREADABLE = -np.inf

_NULLS = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "(null)", "none", "\\n")
_TRUTHS = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai", "verdadero"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "faux", "falso"), 0.0),
}
_OPEN = {"open": 1.0, "o": 1.0, "closed": 0.0, "c": 0.0, "sold out": 0.0}
# Displays count no further.
_MANY_SEATS = 9.0
_WORDS = {
    "availability": _TRUTHS | _OPEN,
    "closed": _TRUTHS | {word: 1.0 - value for word, value in _OPEN.items()},
    # As a display writes a class: available, closed, waiting list, on request and so on.
    "seats": {"a": _MANY_SEATS, "open": _MANY_SEATS, "available": _MANY_SEATS}
    | dict.fromkeys((*"clnrsux", "closed", "sold out", "wl", "waitlist"), 0.0),
    "cancelled": _TRUTHS
    | dict.fromkeys(("x", "xx", "cxl", "cancelled", "canceled", "refunded", "void"), 1.0)
    | dict.fromkeys(("-", "nat", "hk", "ok", "active", "confirmed", "flown", "0000-00-00"), 0.0)
    | dict.fromkeys(("booked", "ticketed", "issued", "open", "used", "no-show", "no show"), 0.0)
    | {"0000-00-00 00:00:00": 0.0},
    "no_show": _TRUTHS
    | dict.fromkeys(("x", "ns", "no-show", "no show", "noshow", "no_show"), 1.0)
    | dict.fromkeys(("show", "boarded", "flown"), 0.0),
    **{role: {} for role in ("capacity", "price", "duration")},
}

_SPACE = r"[ \x{a0}\x{2009}\x{202f}]"
_FULL_WIDTH = r"[\x{ff01}-\x{ff5e}]+"
_GAP = rf"(?:{_SPACE}|['\x{{2019}}])"
# With an exponent a point can only be the decimal mark, so this is read under any convention.
_SCIENTIFIC = r"\d+\.\d+e[+-]?\d+|inf|infinity"
_SIGNS_AND_UNITS = (
    (rf"{_SPACE}*\p{{Sc}}{_SPACE}*", ""),
    (rf"{_SPACE}*%$", ""),
    (r"^\x{2212}", "-"),
    # As accountants and SAP write a negative number.
    (r"^\((.*\d)\)$|^(.*\d)-$", r"-\1\2"),
)
# Nine seats or more are shown as 9+ or >9.
_AT_LEAST = ((r"^(\d+) ?\+$|^(?:>=?|\x{2265}) ?(\d+)$", r"\1\2"),)
_COUNTS_OF_SEATS = ("seats", "availability")


def _unsigned(mark: str, thousands: str | None) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{_GAP}\d{{3}})+"
    if thousands:
        # The second form is the Indian 1,23,456.
        whole += rf"|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+"
        whole += rf"[{thousands}]\d{{3}}"
    return rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"


_PATTERNS = {"point": _unsigned(".", ","), "comma": _unsigned(",", "."), None: _unsigned(".", None)}


def parse_numbers(
    texts: pa.Array, decimal: str | None = None, role: str | None = None, percent: bool = False
) -> np.ndarray:
    """Floats, with NaN for a null and UNREADABLE for what is no number.

    Args:
        decimal: The decimal mark, point or comma. With None it is a point, and no comma is read.
        role: The column's role, which decides the words that it may hold.
        percent: Numbers without a percent sign are percentages too.
    """
    if decimal != "comma" and (values := plain_numbers(texts)) is not None:
        return values / 100 if percent else values
    if (wide := matches(texts, _FULL_WIDTH)).any():
        texts = pc.if_else(to_arrow(wide), pc.utf8_normalize(texts, "NFKC"), texts)
    texts = pc.ascii_lower(pc.utf8_trim_whitespace(texts))
    words = _WORDS.get(role or "", _TRUTHS) | dict.fromkeys(_NULLS, np.nan)
    values = np.array([*words.values(), UNREADABLE])[place_in(texts, list(words))]
    values[null_mask(texts)] = np.nan
    divisor = np.where(matches(texts, ".*%") | percent, 100.0, 1.0)
    for pattern, replacement in (*_SIGNS_AND_UNITS, *_AT_LEAST * (role in _COUNTS_OF_SEATS)):
        texts = pc.replace_substring_regex(texts, pattern, replacement, max_replacements=1)
    scientific = matches(texts, f"[+-]?(?:{_SCIENTIFIC})")
    values[scientific] = (_cast(texts, scientific) / divisor)[scientific]
    written = matches(texts, f"[+-]?{_PATTERNS[decimal]}") & ~scientific
    texts = pc.replace_substring_regex(texts, f"{_GAP}|[{'.' if decimal == 'comma' else ','}]", "")
    values[written] = (_cast(pc.replace_substring(texts, ",", "."), written) / divisor)[written]
    return values


def plain_numbers(texts: pa.Array) -> np.ndarray | None:
    """The quick way, where every text is a number as programs write one."""
    with suppress(pa.ArrowInvalid):
        return to_floats(texts.cast(pa.float64()))
    return None


def canonical_text(texts: pa.Array, values: np.ndarray) -> pa.Array:
    """Numbers in the one plain spelling, and what was no number in quotes, for a message."""
    quote = text_array(["'"])[0]
    quoted = pc.binary_join_element_wise(quote, texts, quote, text_array([""])[0])
    numbers = to_arrow(values).cast(pa.string())
    return null_unless(
        pc.if_else(to_arrow(values == UNREADABLE), quoted, numbers), ~np.isnan(values)
    )


def _cast(texts: pa.Array, chosen: np.ndarray) -> np.ndarray:
    return to_floats(null_unless(texts, chosen).cast(pa.float64()))
