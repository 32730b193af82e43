"""The calendar as results of the first format hold it, in `markets`, `prior` and `calendar`."""

import numpy as np

from fastdemand._base.arrays import null_mask, one_array, to_floats
from fastdemand._base.tables import values_at
from fastdemand._base.text import place_in
from fastdemand._models.calendar.dates import WEEKDAYS, weekdays_of
from fastdemand._models.common.demand import CalendarFactors
from fastdemand._models.common.estimates import Estimates

_YEAR = 364


@np.errstate(all="ignore")
def stored_factors(result: Estimates, market: np.ndarray, days: np.ndarray) -> CalendarFactors:
    """The network's factor of 364 days before, and a market's level that fades to its mean."""
    factor, drift = np.full((2, len(days)), np.nan)
    if "latest_level" not in result.markets.column_names:
        return CalendarFactors(factor=factor, drift=drift, shock=drift)

    def of(name: str) -> np.ndarray:
        return values_at(to_floats(result.markets[name]), market)

    gap, weekday = np.abs(days - of("last_departure")), weekdays_of(np.nan_to_num(days))
    weekdays = np.column_stack([of(name) for name in WEEKDAYS])
    usual = np.nansum(weekdays, axis=1) / np.maximum(np.isfinite(weekdays).sum(axis=1), 1)
    own = weekdays[np.arange(len(days)), weekday]
    factor, drift, decay = np.where(np.isnan(own), usual, own), np.zeros(len(days)), gap * 0.0
    rows = [] if result.prior is None else result.prior.to_pylist()
    groups = one_array(result.markets["prior_group"])
    group = np.append(place_in(groups, [row["group"] for row in rows[1:]]) + 1, 0)[market]
    for place, row in enumerate(rows):
        here = (group == place) & ~np.isnan(gap)
        shared, drift[here] = _network(result, row, days[here])
        factor[here], decay[here] = factor[here] * shared, row["level_decay"]
    lasting, shock = decay ** np.maximum(gap, 1.0), 1.0 / of("shock_shape")
    drift += of("level_variance") * (1.0 - lasting**2)
    drift += shock / of("departures") + of("party_size") / of("sales")
    factor *= 1.0 + (of("latest_level") - 1.0) * lasting
    return CalendarFactors(factor=np.where(np.isnan(gap), np.nan, factor), drift=drift, shock=shock)


def _network(result: Estimates, row: dict, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    names = one_array(result.calendar["group"])
    own = null_mask(names) if row["group"] is None else place_in(names, [row["group"]]) == 0
    seen, factors = (to_floats(result.calendar[name])[own] for name in ("departure", "factor"))
    if not len(seen):
        return np.ones(len(days)), np.zeros(len(days))
    ahead = np.maximum(days - seen[-1], 0.0)
    lasting = np.where(ahead > 0, row["date_decay"] ** ahead, 0.0)
    factor = np.array([row[name] for name in WEEKDAYS])[weekdays_of(days)]
    factor *= 1.0 + (row["date_level"] - 1.0) * lasting
    same_day = days - _YEAR * np.ceil(ahead / _YEAR)
    place = np.minimum(np.searchsorted(seen, same_day), len(seen) - 1)
    known = seen[place] == same_day
    unforeseen = row["date_variance"] * (1.0 - lasting**2)
    return np.where(known, factors[place], factor), np.where(known, 0.0, unforeseen)
