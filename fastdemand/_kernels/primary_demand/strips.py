"""Segments laid out for `pooled`: a strip is eight periods of one departure, a lane for each.

A window that is split takes a lane in as many strips as it has segments. Segments in which nothing
that sells is open say nothing of the rates, and are left out.
"""

from typing import NamedTuple

import numpy as np

from fastdemand._kernels.compiler.jit import Floats, Ints, inlined
from fastdemand._kernels.compiler.lanes import LANES, store
from fastdemand._kernels.compiler.scratch import Scratch, codes, empty
from fastdemand._kernels.primary_demand.open_sets import Collapsed


class Strips(NamedTuple):
    departure: Ints
    first_period: Ints
    # By lane. An unused lane has no length.
    open_set: Ints
    length: Floats


@inlined
def lay_strips(data: Collapsed, open_weights: Floats, scratch: Scratch) -> Strips:
    segments, most = data.segments, data.n_segments
    departures, first_periods = codes(scratch, most), codes(scratch, most)
    open_set, length = codes(scratch, most * LANES), empty(scratch, most * LANES)
    n_strips = top = strip = 0
    last_window = last_group = np.int64(-1)
    for segment in range(most):
        row = segments.open_set[segment]
        if open_weights[row] > 0.0:
            departure, period = segments.departure[segment], np.int64(segments.period[segment])
            window, first_period = np.int64(segments.window[segment]), period & -LANES
            group = np.int64(departure) << 32 | first_period
            top = top if group == last_group else n_strips
            strip = strip + 1 if window == last_window else top
            last_window, last_group = window, group
            if strip == n_strips:
                departures[strip], first_periods[strip] = departure, first_period
                store(length, strip * LANES, 0.0)
                n_strips += 1
            place = np.uint64(strip * LANES + period - first_period)
            open_set[place], length[place] = row, segments.length[segment]
    return Strips(departures[:n_strips], first_periods[:n_strips], open_set, length)
