"""Finding a column whatever the case and spacing of its name, and guessing what one is for."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from fastdemand._errors import InputError

# Roles that mean the same whatever unit their header names. Sales in euros are not sales.
_UNIT_ALLOWED = {"availability", "price", "fare", "duration", "distance"}
_UNIT = re.compile(r"(?<=\w)(?:\(.*\)|\[.*\]|[%$€£])$")
# Words in the usual names of each role's column, the surest first.
_USUAL_WORDS = {
    "price": "price fare rate adr",
    "duration": "duration",
    "sales": "sales sale sold pax passengers bookings bkgs purchase units quantity qty",
    "period": "period dcp snapshot daysbefore daysprior daysout dbd leadtime hour",
    "departure": "departure depdate checkin arrival date dt day week",
    "product": "product class rbd sku item roomtype room",
    "market": "market route od store hotel property leg",
}

_TIME_BEFORE = re.compile(
    r"(?:days?|weeks?|hours?)(?:before|prior|out|to|until|inadvance|left)|d[bt][ad]|leadtime"
)

# Whole words that mark a status column, and the words with which such a name means something else.
_SEATS_LEFT = {
    f"{noun}{state}" if before else f"{state}{noun}"
    for noun in ("seats", "rooms", "units", "stock", "inventory", "qty", "capacity")
    for state in ("left", "remaining", "available", "avail", "free", "open", "onhand")
    for before in (True, False)
} | {"remaining", "stocklevel"}
_STATUS_WORDS = {
    "closed": "closed stockout soldout outofstock oos censored unavailable stopsell stopsale",
    "availability": "availability available avail avl open instock onsale bookable",
    "capacity": "capacity bookinglimit authorization authorisation allotment",
}
_NOT_A_STATUS = {"date", "time", "at", "id", "code", "name", "hours", "price", "since", "jaw"}


def plain_name(name: str) -> str:
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFC", name).casefold())


def answers_to(column: str) -> set[str]:
    """The plain names by which a column is found."""
    plain = plain_name(column)
    return {plain} | ({_UNIT.sub("", plain)} & _UNIT_ALLOWED)


def match_column(name: str, found: Sequence[str]) -> str | None:
    """The column of exactly this name, or else the one that differs only in case and spacing."""
    if name in found:
        return name
    alike = [each for each in found if plain_name(name) in answers_to(each)]
    if len(alike) > 1:
        raise InputError(
            f"The columns {' and '.join(map(repr, alike))} could each be {name!r}. Map one of them "
            "by its exact name, with --column."
        )
    return alike[0] if alike else None


def likely_columns(roles: Iterable[str], unused: Sequence[str]) -> dict[str, list[str]]:
    """For each of `roles` that one of the `unused` columns seems to play, that column."""
    words = {name: _words(name) for name in unused}
    likely, roles = {}, set(roles)
    ends = [[n for n in unused if words[n] & {end, end[:4]}] for end in ("origin", "destination")]
    if "market" in roles and all(ends) and ends[0][0] != ends[1][0]:
        likely["market"] = [ends[0][0], ends[1][0]]
    for name in unused:
        status = likely_status(name)
        if (role := "availability" if status == "seats" else status) in roles:
            likely.setdefault(str(role), [name])
    for role, usual in _USUAL_WORDS.items():
        taken = [name for names in likely.values() for name in names]
        names = [n for word in usual.split() for n in unused if word in words[n] and n not in taken]
        if names and role in roles and role not in likely:
            likely[role] = names[:1]
    return likely


def counts_days_before(name: str) -> bool:
    """Whether a name is one such as `days_before_departure`, `DBD` or `lead_time`."""
    return any(map(_TIME_BEFORE.fullmatch, _words(name)))


def counts_seats_left(name: str) -> bool:
    return bool(_words(name) & _SEATS_LEFT)


def likely_status(name: str) -> str | None:
    """The status role that a column's name suggests, or `seats` for a count of what is left."""
    words = _words(name)
    if words & _NOT_A_STATUS:
        return None
    if words & _SEATS_LEFT or plain_name(name) in ("seats", "stock", "inventory"):
        return "seats"
    return next((role for role, usual in _STATUS_WORDS.items() if words & set(usual.split())), None)


def _words(name: str) -> set[str]:
    """The words of a name, and each run of them joined: `is_sold_out` has `soldout`."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())[:8]
    return {"".join(words[i : j + 1]) for j in range(len(words)) for i in range(j + 1)}
