"""The FRAT5 that limits and bid prices act on: a market's own, unless that is in doubt.

An estimate that is far too high closes nearly every class. One that is missing would close none,
and then no later run could learn it.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import one_array
from fastdemand._base.messages import join_notes, note
from fastdemand._base.text import place_in
from fastdemand._models.borrowing.prior import prior_from, time_basis
from fastdemand._models.borrowing.slots import time_of
from fastdemand._models.borrowing.willingness import CURVATURE_BOUNDS, frat5_of
from fastdemand._models.common.layout import ResultLayout
from fastdemand._models.sell_up.fit import VAGUE, frat5_with_no_data
from fastdemand._status import NOT_CONVERGED, NOT_IDENTIFIED, STATUS_NAMES

_DOUBTED = [STATUS_NAMES[NOT_IDENTIFIED], STATUS_NAMES[NOT_CONVERGED]]
_NETWORKS = "the network's is used in its place."
_ASSUMED = (
    "the limits assume one that rises from 1.7 to 2.3. The closures that follow will let a later "
    "run estimate it."
)


class Trusted(NamedTuple):
    # For each series.
    frat5: np.ndarray
    curvature: np.ndarray
    # For each market, what was put in place of its own, or null.
    notes: pa.Array


def trusted_frat5(layout: ResultLayout) -> Trusted:
    """A FRAT5 that was given has no standard error, and is never in doubt."""
    market, frat5 = layout.series.market, layout.of_series("frat5")
    own, error = layout.of_markets("frat5"), layout.of_markets("frat5_se")
    status = one_array(layout.estimates.markets["status"].cast(pa.string()))
    unsound = (place_in(status, _DOUBTED) >= 0) & ~np.isnan(error)
    whole = layout.fitted & (np.isnan(own) | unsound | (error > VAGUE * (own - 1.0)))
    replaced = whole[market] | (layout.of_series("frat5_se") > VAGUE * (frat5 - 1.0))
    in_part = ~whole & (np.bincount(market, replaced, len(layout)) > 0)
    rank = layout.series.period - layout.period_offsets[market]
    time = time_of(rank, layout.n_periods[market])
    is_learned, networks, curvature = _of_network(layout, time)
    kept = ~replaced
    notes = [
        note(doubted & (is_learned == learned), f"The sales do not tell FRAT5{when}, so {remedy}")
        for doubted, when in ((whole, ""), (in_part, " in some periods"))
        for learned, remedy in ((True, _NETWORKS), (False, _ASSUMED))
    ]
    return Trusted(
        frat5=np.select([kept, is_learned[market]], [frat5, networks], frat5_with_no_data(time)),
        curvature=np.select([kept, is_learned[market]], [layout.of_series("curvature"), curvature]),
        notes=join_notes(*notes),
    )


def _of_network(
    layout: ResultLayout, time: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which markets' groups know their FRAT5; and for each series, that and its curvature."""
    tables = layout.estimates
    if tables.prior is None:
        return np.zeros(len(layout), bool), time, time
    prior = prior_from(tables.prior, tables.prior_curves)
    group = prior.rows_of(one_array(tables.markets["prior_group"].cast(pa.string())))
    is_learned = prior.by_group("has_response") & (prior.by_group("response_se") <= VAGUE)
    rows, basis = group[layout.series.market], time_basis(time).T

    def along_periods(*names: str) -> np.ndarray:
        terms = np.array([prior.by_group(name)[rows] for name in names])
        return np.asarray((terms * basis[: len(names)]).sum(axis=0))

    response = along_periods("response", "response_slope", "response_bend")
    curvature = along_periods("response_curvature", "response_curvature_slope")
    curvature = np.clip(curvature, *CURVATURE_BOUNDS)
    return is_learned[group], frat5_of(response, curvature)[0], curvature
