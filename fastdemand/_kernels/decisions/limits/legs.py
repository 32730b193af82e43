"""Adding the products of markets' departures to the classes of the legs that they fly."""

from typing import NamedTuple

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel


class ProductLinks(NamedTuple):
    """For each leg of each product's path."""

    # Where each product's links start.
    offsets: Ints
    # The leg's place among those of the market, and the class's place among those of the leg.
    stop: Ints
    place: Ints
    # The leg's share of the fare.
    share: Floats


class FlownArrays(NamedTuple):
    # For each departure of a market: where its rows start, and where its stops start.
    row_offsets: Ints
    stop_offsets: Ints
    # For each stop: the cell of the first class of that departure of the leg.
    first_cell: Ints
    # For each row: its product, or -1.
    product: Ints


@kernel
def add_to_legs(
    flown: FlownArrays, links: ProductLinks, values: Floats, prorated: bool, sums: Floats
) -> None:
    """Add each row's value to a cell of every leg that it flies: in full, or by the leg's share."""
    for departure in range(len(flown.row_offsets) - 1):
        first_cells = flown.first_cell[flown.stop_offsets[departure] :]
        for row in range(flown.row_offsets[departure], flown.row_offsets[departure + 1]):
            product = flown.product[row]
            if product < 0:
                continue
            for link in range(links.offsets[product], links.offsets[product + 1]):
                cell = first_cells[links.stop[link]] + links.place[link]
                sums[cell] += values[row] * links.share[link] if prorated else values[row]
