"""What changed since a previous run."""

import numpy as np

from fastdemand._base.lookup import match_rows
from fastdemand._errors import InputError
from fastdemand._report.network import Content, Network, largest, numbers

_SHOWN = 15
# Below this share of a market's demand, a change is rounding.
_NOISE = 1e-9


def changes(now: Network, before: Network) -> Content:
    """Totals compare only markets that have an estimate in both runs."""
    if set(now.keys.column_names) != set(before.keys.column_names):
        raise InputError(
            f"The markets are keyed by {now.keys.column_names} now and by "
            f"{before.keys.column_names} in the previous result, so they cannot be matched. "
            "Give a previous result with the same market columns."
        )
    earlier = match_rows(now.keys, before.keys, "the previous result")
    matched = earlier >= 0
    had_estimate = matched & before.estimated[earlier]
    rows = np.flatnonzero(now.estimated & had_estimate)
    change = np.abs(now.lost[rows] - before.lost[earlier[rows]])
    moved = change > _NOISE * now.demand[rows]
    shown = rows[largest(np.where(moved, change, np.nan), _SHOWN)]
    return {
        "finished": before.result.manifest.get("finished"),
        "compared": len(rows),
        "moved": int(moved.sum()),
        "added": int((~matched).sum()),
        "removed": len(before) - int(matched.sum()),
        "gainedEstimate": int((now.estimated & matched & ~had_estimate).sum()),
        "lostEstimate": int((~now.estimated & had_estimate).sum()),
        "lost": [before.lost[earlier[rows]].sum(), now.lost[rows].sum()],
        "demand": [before.demand[earlier[rows]].sum(), now.demand[rows].sum()],
        "settings": _changed_settings(now, before),
        "columns": {
            "name": now.names(shown),
            "lostBefore": numbers(before.lost[earlier[shown]]),
            "demandBefore": numbers(before.demand[earlier[shown]]),
            "lost": numbers(now.lost[shown]),
            "demand": numbers(now.demand[shown]),
        },
    }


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
