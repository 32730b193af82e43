"""One model's output tables, in memory."""

from dataclasses import dataclass, fields

from fastdemand._models.base import Model
from fastdemand._models.common.estimates import Estimates

TABLE_NAMES = tuple(each.name for each in fields(Estimates) if each.name != "manifest")
# Those that a run learns before it fits its markets.
LEARNED_TABLES = (
    "prior",
    "prior_curves",
    "calendar",
    "calendar_forecast",
    "events",
    "booking_curve",
)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Estimates):
    """What `estimate` and `read` return. A table that the model does not give is None."""

    model: Model

    def __repr__(self) -> str:
        from fastdemand._results.summary_text import describe

        return describe(self.manifest)

    def _repr_html_(self) -> str:
        from html import escape

        return f"<pre>{escape(repr(self))}</pre>"
