"""What a model took from the network. It travels with the model to every task."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa

    from fastdemand._models.borrowing.prior import FittedPrior
    from fastdemand._models.calendar.prior import CalendarPrior


@dataclass(frozen=True)
class Learned:
    # For the summary: labels and sentences.
    lines: tuple[tuple[str, str], ...] = ()
    # Further keys of the manifest, and tables of the whole network.
    keys: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pa.Table] = field(default_factory=dict)
    # For ranges: a tied model's lost sales over this one's, and how many snapshots a departure
    # has if availability comes from them.
    rival_ratio: float | None = None
    snapshots: int = 0
    # What the ranges rest on, in a sentence or two. A result with this has ranges.
    range_note: str = ""
    calendar: CalendarPrior | None = None
    prior: FittedPrior | None = None

    def account(self) -> dict[str, Any]:
        """Keys for the manifest."""
        optional = {"account": list(self.lines), "range_note": self.range_note}
        return self.keys | {key: value for key, value in optional.items() if value}
