"""Primary demand: the status and the message that go with each of the kernel's causes."""

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import text_array, to_arrow
from fastdemand._kernels.primary_demand import outputs as why
from fastdemand._kernels.primary_demand.fit import FAR_MULTIPLE
from fastdemand._kernels.primary_demand.survey import MAX_SEGMENT_CELLS
from fastdemand._models.primary_demand.settings import HIGH_SHARE, PrimaryDemandSettings
from fastdemand._status import INVALID, NO_DATA, NOT_CONVERGED, NOT_IDENTIFIED, OK

_CAUSES = {
    why.FINE: (OK, ""),
    why.SLOW: (NOT_CONVERGED, "The estimates were still moving. Raise max_iterations."),
    why.NO_SALES: (NO_DATA, "Nothing was sold."),
    why.ALL_CLOSED: (NO_DATA, "Everything was closed throughout, so nothing was sold."),
    why.DISCONNECTED: (
        NOT_IDENTIFIED,
        "Some products never sold while the others were open, so their weights cannot be "
        "compared. Sales are too few, or everyone buys the lowest open fare. Use more "
        "departures, or merge products.",
    ),
    why.LOWEST_FARE: (
        NOT_IDENTIFIED,
        "Only one product sells at a time, as when everyone buys the lowest open fare, so first "
        "choices cannot be told from substitutes. Use the sell-up model, or merge the fares.",
    ),
    why.EXTRAPOLATED: (
        NOT_IDENTIFIED,
        f"Demand would be over {FAR_MULTIPLE:g} times sales, and the sales are too few to support "
        "that. Use more departures.",
    ),
    why.MOSTLY_CLOSED: (
        NOT_IDENTIFIED,
        "For most of the history nothing that ever sold was open, and demand in that time cannot "
        "be estimated.",
    ),
    why.SHARE_UNREACHABLE: (
        NOT_IDENTIFIED,
        "The observed share is higher than this availability allows, even if everyone bought "
        "whenever anything was open. Check the share.",
    ),
    why.TOO_MANY_SEGMENTS: (
        INVALID,
        "Split at each partial availability, the market has over "
        f"{MAX_SEGMENT_CELLS:,} rows. Round availability to 0 or 1, or split the market.",
    ),
}
STATUS_OF_CAUSE = np.array([_CAUSES[cause][0] for cause in range(len(_CAUSES))], np.int8)


def explain(
    model: PrimaryDemandSettings, markets: why.MarketOutputs, shares: np.ndarray, n_sold: np.ndarray
) -> pa.Array:
    """Few markets differ in what there is to say, so each message is written once."""
    estimated = markets.cause <= why.SLOW
    facts = (
        markets.cause,
        estimated & (n_sold == 1),
        np.ceil(np.where(estimated, 100 * np.fmax(markets.blind_share, 0) - 1e-9, 0)).astype(int),
        estimated * markets.never_open,
        estimated & (shares > HIGH_SHARE) & isinstance(model.market_share, str),
    )
    ranges = len(_CAUSES), 2, 101, markets.never_open.max(initial=0) + 1, 2
    codes = np.ravel_multi_index(facts, ranges)
    distinct, places = np.unique(codes, return_inverse=True)
    texts = [_message(*each) for each in zip(*np.unravel_index(distinct, ranges), strict=True)]
    return text_array(texts).take(to_arrow(places, valid=codes > 0))


def _message(cause: int, one_sold: int, blind_percent: int, never_open: int, high: int) -> str:
    notes = {
        _CAUSES[cause][1]: cause,
        "Only one product sold, so nothing was recaptured.": one_sold,
        f"No demand is counted for {blind_percent}% of the history, where nothing that sells was "
        "open to show an arrival rate.": blind_percent,
        f"Products never open, whose demand is unknown and counted as 0: {never_open}.": never_open,
        f"The market share is above {HIGH_SHARE}, so lost sales may come out low.": high,
    }
    return " ".join(text for text, applies in notes.items() if applies)
