"""Matching a market's products and periods with those of the prior."""

import numpy as np

from fastdemand._base.arrays import to_arrow
from fastdemand._base.keys import key_text
from fastdemand._base.text import place_in
from fastdemand._batches.batch import MarketBatch
from fastdemand._models.borrowing.prior import Prior

# A key has a slot if this many markets of the sample have it, and this share of them.
_LEAST_MARKETS, _LEAST_SHARE = 3, 0.1
_MOST_SLOTS, _MOST_PLACES = 200, 26


def place_name(place: int) -> str:
    """The slot of a product that is matched by its fare."""
    return "(lowest fare)" if place == 0 else f"(fare {place + 1} from the lowest)"


_PLACES = [place_name(place) for place in range(_MOST_PLACES)]


def fare_places(batch: MarketBatch) -> np.ndarray:
    """For each product, how many lower fares its market has; -1 without a fare."""
    if batch.prices is None:
        return np.full(batch.size("product"), -1)
    market, fares = batch.market_of("product"), np.where(batch.prices > 0, batch.prices, np.inf)
    order = np.lexsort((fares, market))
    ranked = fares[order]
    rises = np.cumsum(np.append(0, ranked[1:] > ranked[:-1] * (1 + 1e-9)))[: len(order)]
    places = np.empty(len(order), np.int64)
    places[order] = rises - rises[batch.offsets("product")[market]]
    return np.where(np.isfinite(fares), np.minimum(places, _MOST_PLACES - 1), -1)


def choose_slots(batch: MarketBatch, lowest_apart: bool) -> tuple[list[str], list[str]]:
    """The names of the products' slots and of the periods'.

    With `lowest_apart`, the lowest fare has its own slot whatever its key, since it is the first
    choice of everyone who looks at price alone.
    """
    places = fare_places(batch)
    by_key = ~((places == 0) & lowest_apart)
    products = _recurring(batch, "product", by_key)
    by_key &= _key_slots(batch, "product", products) >= 0
    products += [_PLACES[place] for place in np.unique(places[~by_key & (places >= 0)])]
    return products, _recurring(batch, "period", np.ones(batch.size("period"), bool))


def _recurring(batch: MarketBatch, role: str, counted: np.ndarray) -> list[str]:
    """In the order of the keys, which for periods is that of time."""
    keys = batch.coded_keys[role]
    counts = np.bincount(keys.codes[counted], minlength=keys.labels.num_rows)
    common = np.argsort(-counts, kind="stable")[:_MOST_SLOTS]
    common = common[counts[common] >= max(_LEAST_MARKETS, _LEAST_SHARE * len(batch))]
    return list(key_text(keys.labels).take(to_arrow(np.sort(common))).to_pylist())


def _key_slots(batch: MarketBatch, role: str, names: list[str]) -> np.ndarray:
    keys = batch.coded_keys[role]
    return place_in(key_text(keys.labels), names)[keys.codes]


def product_slots(batch: MarketBatch, prior: Prior, lowest_apart: bool) -> np.ndarray:
    """By key where the prior has it, else by place in the ladder, else the slot for the unknown."""
    names = list(prior.product_slots)
    slots = _key_slots(batch, "product", names)
    if names and (lowest_apart or (slots < 0).any()):
        places = fare_places(batch)
        known = [names.index(name) if name in names else -1 for name in _PLACES]
        by_place = np.array([*known, -1])[places]
        slots = np.where((slots < 0) | ((places == 0) & lowest_apart), by_place, slots)
    return np.where(slots < 0, len(names), slots).astype(np.int64)


def period_slots(batch: MarketBatch, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Each period's slot, and its place in time from -1 to 1.

    A market with a period that the prior lacks spreads its own periods over that range.
    """
    size, market = len(prior.period_slots), batch.market_of("period")
    slots, offsets = _key_slots(batch, "period", list(prior.period_slots)), batch.offsets("period")
    is_own = (np.bincount(market, slots < 0, len(batch)) > 0)[market]
    rank = np.where(is_own, np.arange(len(market)) - offsets[market], slots)
    count = np.where(is_own, np.diff(offsets)[market], size)
    return np.where(slots < 0, size, slots).astype(np.int64), time_of(rank, count)


def time_of(rank: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    return (2.0 * rank - (count - 1)) / np.maximum(count - 1, 1)
