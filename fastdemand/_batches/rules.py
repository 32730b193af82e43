"""What a model asks of the numeric columns it reads besides sales and availability."""

from enum import Enum


class Rule(Enum):
    """A market that breaks a rule is `invalid` for that model, which never sees it."""

    ANY = "may hold anything"
    FINITE_WHERE_OPEN = "must be a number on every row that was open or sold"
    POSITIVE_WHERE_OPEN = "must be above 0 on every row that was open or sold"
    FINITE_WHERE_OFFERED = "must be a number on every row"
    DURATION = "must be above 0 and the same on every row of a window"
    SHARE = "must be above 0, below 1 and the same on every row of a market"
