"""The settings of the travellers design. The command line reads them, so they import little."""

from dataclasses import dataclass
from typing import Literal

from fastdemand._settings import check_settings, require, setting

SELLING_DAYS = 63


@dataclass(frozen=True, kw_only=True)
class TravellerOptions:
    """The settings that no other design has."""

    fares: Literal["restricted", "families", "unrestricted"] = setting(
        "families", "travellers: which classes carry restrictions that travellers dislike."
    )
    willingness: Literal["exponential", "lognormal"] = setting(
        "exponential", "travellers: the distribution of the most that a traveller will pay."
    )
    sales: float = setting(500.0, "travellers: about how much a market sells over all departures.")
    size_spread: float = setting(0.5, "travellers: the sd of the log of a market's size.")
    party_size: float = setting(1.4, "travellers: the mean number of seats in a booking.")
    load: float = setting(0.9, "travellers: the mean demand for a leg, over its seats.")
    flights: int = setting(1, "travellers: flights a day in each market.")
    connecting: float = setting(0.3, "travellers: the share of markets whose paths have two legs.")
    advance_purchase: bool = setting(
        False, "travellers: withdraw the cheaper classes 3 to 21 days before departure."
    )
    reopen: bool = setting(
        False, "travellers: release protected seats as each period starts, so classes reopen."
    )
    rival: bool = setting(False, "travellers: add a carrier with the same fares and unseen sales.")
    weekdays: float = setting(0.0, "travellers: the swing of demand between weekdays, as 0.2.")
    seasons: float = setting(0.0, "travellers: the swing of demand over the year, as 0.3.")
    cancellations: float = setting(0.0, "travellers: the share of bookings that are cancelled.")


@dataclass(frozen=True, kw_only=True)
class HubOptions:
    """The settings that a hub has beside those of its travellers."""

    control: Literal["limits", "bid-prices"] = setting(
        "limits", "hub: close classes by each leg's booking limits, or by its bid price."
    )
    hidden: float = setting(0.0, "hub: the share of each leg's travellers left out of the history.")


@dataclass(frozen=True, kw_only=True)
class TravellerSettings(TravellerOptions):
    departures: int = 52
    periods: int = 10
    classes: int = 8

    def __post_init__(self) -> None:
        check_settings(self)
        for name, (least, most) in _BOUNDS.items():
            value = getattr(self, name)
            require(least <= value <= most, f"{name} is {value}. Give {least:,} to {most:,}.")


@dataclass(frozen=True, kw_only=True)
class HubSettings(TravellerSettings, HubOptions):
    def __post_init__(self) -> None:
        super().__post_init__()
        require(0 <= self.hidden <= 0.95, f"hidden is {self.hidden}. Give 0 to 0.95.")
        for name in ("connecting", "rival", "cancellations"):
            require(
                getattr(self, name) == getattr(TravellerSettings, name),
                f"The hub design has no {name}. Leave it out, or use the travellers design.",
            )


_BOUNDS = {
    "sales": (1, 10_000_000),
    "size_spread": (0, 2),
    "party_size": (1, 9),
    "load": (0.1, 5),
    "flights": (1, 20),
    "connecting": (0, 1),
    "weekdays": (0, 1),
    "seasons": (0, 1),
    "cancellations": (0, 1),
    "departures": (1, 3660),
    "periods": (1, SELLING_DAYS),
    "classes": (1, 100),
}
