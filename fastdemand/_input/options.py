"""How to read the input. Each option is a keyword, a flag and a job-file key of the same name."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from fastdemand._errors import SettingsError, suggestion
from fastdemand._settings import check_settings, require, setting

_DIRECTIONS = ("ascending", "descending")


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    absent: Literal["closed", "not_offered", "zero"] | None = setting(
        None,
        "What a product with no row in a window was; zero means open, with no sales. "
        "Default: not_offered where there is a status column, else closed.",
    )
    repeats: Literal["sum"] | None = setting(
        None,
        "Add up the sales of rows that have the same keys. Default: their market is invalid.",
    )
    period_order: str | tuple[str, ...] | None = setting(
        None,
        "Give descending where periods count down, as days before departure do, or list them, as "
        "in early,mid,late. Default: the order that the table declares, else ascending.",
    )
    departure_order: str | tuple[str, ...] | None = setting(
        None, "Departures in order of time, where they are names such as spring,summer,autumn."
    )
    cumulative: bool = setting(
        False, "Sales are bookings on hand at each snapshot: difference them in period order."
    )
    since: str | None = setting(None, "First departure to use, such as 2026-01-31.")
    until: str | None = setting(None, "Last departure to use.")
    exclude: tuple[str, ...] = setting(
        (), "Leave out this departure, or a range such as 2026-03-01..2026-03-05; repeat for more."
    )
    markets: tuple[str, ...] = setting(
        (), "Use only this market; repeat for more. Join the parts of a key with '/'."
    )
    availability_percent: bool = setting(
        False, "Availability runs from 0 to 100, and is written without a percent sign."
    )
    availability_seats: bool = setting(
        False, "Availability counts the seats left: 0 is closed, and more is open."
    )
    tidy_keys: bool = setting(
        False, "Take keys that differ only in spaces, or as 101 and 101.0 do, for one key."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = setting(
        None, "Order of day, month and year in dates such as 01/02/26. Default: from the dates."
    )
    decimal: Literal["point", "comma"] | None = setting(
        None, "Decimal mark of numbers written as text. Default: from the numbers."
    )
    encoding: str | None = setting(
        None, "Encoding of text files, such as cp1251. Default: UTF-8, UTF-16 or cp1252."
    )
    sheet: tuple[str, ...] = setting(
        (), "Sheet of a workbook to read; repeat for more. Default: the one with the columns."
    )

    def __post_init__(self) -> None:
        check_settings(self)
        self._split_order("period_order", _DIRECTIONS)
        self._split_order("departure_order", _DIRECTIONS[:1])
        require(
            not (self.availability_percent and self.availability_seats),
            "Availability cannot be both a percentage and a count of seats. "
            "Leave out --availability-percent or --availability-seats.",
        )
        try:
            b"0".decode(self.encoding or "utf-8", "ignore")
        except (LookupError, ValueError):
            raise SettingsError(
                f"There is no encoding {self.encoding!r}. Give one such as cp1252, cp1251 or gbk."
            ) from None

    def _split_order(self, name: str, directions: tuple[str, ...]) -> None:
        given = getattr(self, name)
        if given is None or given in directions:
            return
        names = tuple(map(str.strip, given.split(","))) if isinstance(given, str) else given
        require(
            len(names) == len(set(names)) > 1,
            f"{name} is {given!r}. {suggestion(str(given), directions)} "
            "Or list each name once, in order of time.",
        )
        object.__setattr__(self, name, names)

    def listed_order(self, role: str) -> tuple[str, ...]:
        """The periods or departures in order of time, where they were listed."""
        order = getattr(self, f"{role}_order")
        return order if isinstance(order, tuple) else ()

    def absent_means(self, status_role: str | None) -> str:
        return self.absent or ("not_offered" if status_role else "closed")


def input_options(keywords: Mapping[str, Any]) -> InputOptions:
    known = [each.name for each in fields(InputOptions)]
    for key in keywords:
        if key not in known:
            raise SettingsError(f"There is no option {key!r}. {suggestion(key, known)}")
    given = dict(keywords)
    for bound in ("since", "until"):
        if given.get(bound) is not None:
            given[bound] = str(given[bound])
    if "exclude" in given:
        given["exclude"] = _exclusions(given["exclude"])
    for order in ("period_order", "departure_order"):
        if isinstance(given.get(order), list | tuple):
            given[order] = tuple(map(str, given[order]))
    return InputOptions(**given)


def _exclusions(given: Any) -> tuple[str, ...]:
    """From one departure or any collection of them, in which a pair is a range."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [] if given is None else [given]
    return tuple(
        "..".join(map(str, each)) if isinstance(each, list | tuple) else str(each) for each in given
    )
