"""A batch with some of its windows left out."""

from dataclasses import replace

import numpy as np

from fastdemand._base.arrays import offsets_from
from fastdemand._base.keys import Keys
from fastdemand._batches.batch import MarketBatch


def with_windows(batch: MarketBatch, windows: np.ndarray) -> MarketBatch:
    """The same markets, periods and products, with only these windows and their departures."""
    grid, market = batch.grid, batch.market_of("window")[windows]
    cells = np.repeat(windows, np.diff(batch.window_cells()))
    departures, number = np.unique(
        grid.departure_offsets[market] + grid.window_departure[windows], return_inverse=True
    )
    departure_offsets = np.searchsorted(departures, grid.departure_offsets)
    n_windows, keys = np.bincount(market, minlength=len(batch)), batch.coded_keys["departure"]
    return replace(
        batch,
        grid=grid._replace(
            departure_offsets=departure_offsets,
            window_offsets=offsets_from(n_windows),
            cell_offsets=offsets_from(n_windows * np.diff(grid.product_offsets)),
            window_departure=(number - departure_offsets[market]).astype(
                grid.window_departure.dtype
            ),
            window_period=grid.window_period[windows],
            sales=grid.sales[cells],
            availability=grid.availability[cells],
        ),
        coded_keys=batch.coded_keys | {"departure": Keys(keys.codes[departures], keys.labels)},
        values={name: values[cells] for name, values in batch.values.items()},
        source_rows=batch.source_rows[cells],
        stated_lengths=None if batch.stated_lengths is None else batch.stated_lengths[windows],
    )
