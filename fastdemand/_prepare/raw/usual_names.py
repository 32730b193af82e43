"""Guessing what a raw column is for, from its name."""

import re
from collections.abc import Iterable, Sequence

from fastdemand._input.column_names import plain_name

_WHEN = "(?:date|dt|time|timestamp|ts|day|at|on|utc)"
# What the plain name of each role's column holds, the surest first. Roles choose in this order.
_PATTERNS = {
    "day_offset": ("offset", "daychange"),
    "cancelled": (
        f"^(?:is|was)?(?:cancel+(?:ed|ation)?|cxl)(?:{_WHEN}|flag|ind)*$",
        f"^(?:is)?(?:refund|void)(?:ed)?{_WHEN}*$",
        "^(?:ticket|booking|coupon)?status$",
    ),
    "no_show": ("^(?:is|was)?noshow(?:flag|ind)?$",),
    "currency": ("currency|^(?:ccy|curr?)(?:code|cd)?$",),
    "ticket": ("^(?:ticket|tkt)(?:id|n[a-z]*r|no|num)$",),
    "time": (
        "^time(?:stamp)?$",
        f"^(?:snap(?:shot)?|reading|capture|observation|extract|asof){_WHEN}*$",
        f"(?:book|bkg|tick|tkt|issu|sale|sold|purchas|transact|creat)[a-z]*?{_WHEN}+$",
        f"(?:chang|updat|event|effective|captur|observ|record|log|run|load)[a-z]*?{_WHEN}+$",
        "^validfrom|^ts$",
        "^days(?:before|prior|out|to)|^(?:dbd|dtd|ndo)$",
    ),
    "departure": (f"^dep[a-z]*?{_WHEN}*$", f"(?:flight|flt|travel|leg|stay){_WHEN}+$", "checkin"),
    "closed": ("closed|soldout",),
    "booked": ("onhand|otb|^cum", "booked|bookings|bkgs|bkd|^bkg$|sold", "pax|passengers|^sales$"),
    "quantity": ("quantity|qty", "pax|passengers|party", "^(?:seats|units|sales|tickets)$"),
    "seats": ("seats?(?:avail|avl|left|remain)|avail[a-z]*seats", "seats|avail|avl|remaining|^sa$"),
    "open": ("^(?:is)?open$|^status$",),
    "product": ("product|class|rbd|^cls$|bucket|roomtype",),
    "price": ("price", "fare(?!basis|family|type|code)|^(?:rate|amount)$"),
    "leg": ("^(?:leg|segment|seg)(?:id|key|code)?$",),
    "market": ("market|route|citypair|^(?:od|ond|mkt|o&d)$", "hotel|property"),
}
_FLIGHT = "^(?:flight|flt)(?:n[a-z]*|id)?$"


def names_a_flight(name: str) -> bool:
    return re.search(_FLIGHT, plain_name(name)) is not None


def likely_roles(
    roles: Iterable[str], unused: Sequence[str], flights_are_legs: bool
) -> dict[str, list[str]]:
    """For each of `roles` that one or two of the `unused` columns seem to play, those columns."""
    left, roles = list(unused), set(roles)
    likely = {}

    def take(*patterns: str) -> list[str]:
        names = [name for each in patterns for name in left if re.search(each, plain_name(name))]
        if names:
            left.remove(names[0])
        return names[:1]

    for role, patterns in _PATTERNS.items():
        if role in roles and (names := take(*patterns)):
            likely[role] = names
            if role in ("closed", "seats"):
                roles -= {"seats", "open"}
    if "market" in roles - likely.keys() and len(ends := take("^orig") + take("^dest")) == 2:
        likely["market"] = ends
    if flight := take(_FLIGHT):
        if "market" in roles and "market" not in likely:
            likely["leg" if "leg" in roles - likely.keys() else "market"] = flight
        elif flights_are_legs and "leg" in roles - likely.keys():
            likely["leg"] = flight
        elif "product" in likely:
            likely["product"] = flight + likely["product"]
    return likely
