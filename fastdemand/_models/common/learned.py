"""What a model took from the network. It travels with the model to every task."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class Learned:
    # For the summary: labels and sentences.
    lines: tuple[tuple[str, str], ...] = ()
    # Further keys of the manifest, and tables of the whole network.
    keys: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pa.Table] = field(default_factory=dict)
    # By reason for doubt, the least and the most that lost sales may be, over their estimate.
    lost_sales_ratios: dict[str, tuple[float, float]] = field(default_factory=dict)
    # The `CalendarPrior`. That package imports this one, so it cannot be named here.
    calendar: Any = None
    # Whatever the model's own fit needs.
    state: Any = None

    def account(self, lost_sales: float) -> dict[str, Any]:
        """Keys for the manifest of a result that lost so many sales."""
        keys, lines = dict(self.keys), list(self.lines)
        if self.lost_sales_ratios and lost_sales > 0:
            lows, highs = zip(*self.lost_sales_ratios.values(), strict=True)
            low, high = lost_sales * min(lows), lost_sales * max(highs)
            reasons = " and ".join(self.lost_sales_ratios)
            keys["lost_sales_range"] = [low, high]
            lines.insert(0, ("range", f"{low:,.0f} to {high:,.0f} lost sales, given {reasons}"))
        return keys | ({"account": lines} if lines else {})
