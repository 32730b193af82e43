"""One model's output tables, in memory."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyarrow as pa

    from fastdemand._models.base import Model

TABLE_NAMES = ("markets", "products", "periods", "parameters", "covariances", "detail", "profile")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """What `estimate` and `read` return. A table that the model does not give is None."""

    model: Model
    # Settings, column mapping, counts by status, totals, repairs and warnings.
    manifest: dict[str, Any] = field(default_factory=dict)
    markets: pa.Table
    products: pa.Table = None
    periods: pa.Table = None
    parameters: pa.Table = None
    covariances: pa.Table = None
    detail: pa.Table = None
    profile: pa.Table = None

    def _keys(self, *roles: str) -> list[str]:
        """The key columns of some roles."""
        return [name for role in roles for name in self.manifest["columns"].get(role, [])]

    def __repr__(self) -> str:
        from fastdemand._results.summary_text import describe

        return describe(self.manifest)

    def _repr_html_(self) -> str:
        from html import escape

        return f"<pre>{escape(repr(self))}</pre>"
