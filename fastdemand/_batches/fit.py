"""What a model hands back for a batch."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

Columns = dict[str, np.ndarray | pa.Array]


class ExtraTable(NamedTuple):
    """Rows of a model's own table. The keys of each row's market are put in front."""

    market: np.ndarray
    columns: Columns


@dataclass
class Fit:
    """Estimates in the grid's order. NaN and infinity become null in the output.

    Keys, `sales`, `lost_sales`, `lost_sales_fraction` and `repaired_rows` are added for every
    model. The columns and their types may depend on the settings, never on the data.
    """

    status: np.ndarray
    message: pa.Array
    # At least demand, iterations and log_likelihood.
    markets: Columns
    # At least demand.
    products: Columns
    # At least mean and sd, one for each series.
    periods: Columns
    # `lost_sales` of each departure of each market that has a demand, and `sales` if at hand.
    # Without them, the result has no `departures` table.
    departures: dict[str, np.ndarray] = field(default_factory=dict)
    # At least demand, one for each cell; empty unless detail was asked for.
    cells: Columns = field(default_factory=dict)
    extra: dict[str, ExtraTable] = field(default_factory=dict)
    # For each market, errors of its losses that add up over a run. They join `sums`.
    errors: dict[str, np.ndarray] = field(default_factory=dict)
    # Figures to add up over a whole run, for `Model._fit_warnings`.
    sums: dict[str, float] = field(default_factory=dict)
