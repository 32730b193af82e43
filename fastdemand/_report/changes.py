"""What changed since a previous run, over the departures that both runs have."""

from typing import NamedTuple

import numpy as np

from fastdemand._base.lookup import match_rows
from fastdemand._errors import InputError
from fastdemand._report.market_dates import MarketDates, network_days
from fastdemand._report.network import Content, Network, floats, numbers

_SHOWN = 15
# Below this share of a market's demand, a change is rounding.
_NOISE = 1e-9


class Run(NamedTuple):
    network: Network
    # Over the `shared_days`, if the result has figures by market and departure.
    dates: MarketDates | None


class _Losses(NamedTuple):
    """Of the markets and dates that are compared."""

    sales: np.ndarray
    lost: np.ndarray
    revenue: np.ndarray
    # How far the range reaches below and above `lost`.
    below: np.ndarray
    above: np.ndarray


def shared_days(now: Network, before: Network) -> np.ndarray:
    """A departure that was still on sale has had longer to lose sales since, so it is left out."""
    return np.intersect1d(network_days(now, flown_only=True), network_days(before, flown_only=True))


def changes(now: Run, before: Run) -> Content:
    """Totals compare only markets that have an estimate in both runs."""
    new, old = now.network, before.network
    if set(new.keys.column_names) != set(old.keys.column_names):
        raise InputError(
            f"The markets are keyed by {new.keys.column_names} now and by "
            f"{old.keys.column_names} in the previous result, so they cannot be matched. "
            "Give a previous result with the same market columns."
        )
    earlier = match_rows(new.keys, old.keys, "the previous result")
    matched = earlier >= 0
    had_estimate = matched & old.estimated[earlier]
    rows, days = np.flatnonzero(new.estimated & had_estimate), shared_days(new, old)
    if by_date := bool(now.dates and before.dates and len(days)):
        after, prior = _on_shared_days(now, rows), _on_shared_days(before, earlier[rows])
    else:
        after = _scaled(new, rows, np.ones(len(rows)))
        prior = _scaled(old, earlier[rows], _ratio(new.sales[rows], old.sales[earlier[rows]], 1.0))
    change = after.lost - prior.lost
    margin = np.where(change > 0, after.below + prior.above, after.above + prior.below)
    beyond, demand = np.abs(change) - margin, after.sales + after.lost
    moved = np.flatnonzero(np.abs(change) > _NOISE * demand)
    # Chance moves a count by about its square root, which stands in for a missing range.
    yardstick = np.fmax(np.where(np.isnan(margin), np.sqrt(np.abs(demand)), margin), 1.0)
    order = np.lexsort([-(np.abs(change) / yardstick)[moved], -np.fmax(beyond, 0.0)[moved]])
    shown, priced = moved[order[:_SHOWN]], ~np.isnan(after.revenue + prior.revenue)
    return {
        "finished": old.result.manifest.get("finished"),
        "byDate": by_date,
        "dates": [len(network_days(old)), len(network_days(new))],
        "shared": [len(days), *days[[0, -1]].tolist()] if by_date else None,
        "isScaled": not by_date and not np.allclose(new.sales[rows], old.sales[earlier[rows]]),
        "compared": len(rows),
        "moved": len(moved),
        "beyond": None if np.isnan(margin).all() else int((beyond[moved] > 0).sum()),
        "added": int((~matched).sum()),
        "removed": len(old) - int(matched.sum()),
        "gainedEstimate": int((new.estimated & matched & ~had_estimate).sum()),
        "lostEstimate": int((~new.estimated & had_estimate).sum()),
        "lost": [each.lost.sum() for each in (prior, after)],
        "demand": [(each.sales + each.lost).sum() for each in (prior, after)],
        "revenue": [each.revenue[priced].sum() for each in (prior, after)]
        if priced.any()
        else None,
        "settings": _changed_settings(new, old),
        "columns": {
            "name": new.names(rows[shown]),
            "lostBefore": numbers(prior.lost[shown]),
            "lost": numbers(after.lost[shown]),
            "change": numbers(change[shown]),
            "beyond": numbers(np.maximum(beyond[shown], 0.0)),
            "revenueChange": numbers((after.revenue - prior.revenue)[shown]),
        },
    }


def _on_shared_days(run: Run, rows: np.ndarray) -> _Losses:
    """Revenue and ranges are known only for a whole history, so they are shared out by its loss."""
    network, dates = run
    assert dates is not None
    sales, lost = dates.chosen_sales[rows], dates.chosen_lost[rows]
    share = _ratio(lost, network.lost[rows], _ratio(sales, network.sales[rows], 0.0)).clip(0, 1)
    return _scaled(network, rows, share)._replace(sales=sales, lost=lost)


def _scaled(network: Network, rows: np.ndarray, scale: np.ndarray) -> _Losses:
    low, high = (floats(network.markets, f"lost_sales_{end}")[rows] for end in ("low", "high"))
    lost = network.lost[rows]
    return _Losses(
        sales=scale * network.sales[rows],
        lost=scale * lost,
        revenue=scale * network.lost_revenue[rows],
        below=scale * (lost - low),
        above=scale * (high - lost),
    )


def _ratio(part: np.ndarray, whole: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1.0), otherwise)


def _changed_settings(now: Network, before: Network) -> list[list[str]]:
    """Name, old value and new value of each setting that both runs have."""
    old, new = run_settings(before), run_settings(now)
    return [[key, old[key], new[key]] for key in new if old.get(key, new[key]) != new[key]]


def run_settings(network: Network) -> dict[str, str]:
    """The model's settings and the input options, as text."""
    manifest = network.result.manifest
    return {
        key: _setting_text(value)
        for key, value in (manifest["settings"] | manifest["options"]).items()
        if key != "name"
    }


def _setting_text(value: object) -> str:
    if isinstance(value, list | tuple):
        value = ", ".join(map(str, value)) if len(value) <= 8 else f"{len(value):,} listed"
    return "none" if value is None or value == "" else str(value)
