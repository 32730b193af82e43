"""The figures behind a limit or a bid price, in a few lines of text."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fastdemand._base.arrays import null_mask, to_arrow
from fastdemand._base.messages import join_notes, note


def shown(values: np.ndarray, decimals: int = 0) -> pa.Array:
    return to_arrow(np.round(values.astype(float), decimals) + 0.0)


def lines(parts: Sequence[pa.Array], message: pa.Array) -> pa.Array:
    """Those that are not null, and then what is in doubt."""
    sound = null_mask(message)
    doubts = note(~sound, "In doubt: ", message), note(sound, "Nothing is flagged as doubtful.")
    return join_notes(*parts, *doubts, separator="\n")
