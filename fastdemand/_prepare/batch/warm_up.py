"""Compiling ahead, by preparing a few tickets and a log by leg."""

import tempfile

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import text_array, to_arrow
from fastdemand._prepare.api import prepare


def warm_up_preparing() -> None:
    days = {"departure": to_arrow(np.arange(3)), "time": to_arrow(np.arange(3) + 5.5)}
    names = text_array(["A", "B", "C"])
    keys = days | {"product": names, "price": to_arrow(np.full(3, 100.0))}
    with tempfile.TemporaryDirectory() as folder:
        prepare(
            folder,
            tickets=pa.table(keys | {"market": names}),
            availability=pa.table(keys | {"leg": names, "seats": to_arrow(np.ones(3))}),
            itineraries=pa.table({"market": names, "leg": names}),
            workers=1,
        )
