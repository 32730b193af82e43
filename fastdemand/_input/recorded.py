"""What a prepared history records of itself, so that it can be read and fitted with no settings.

The record is JSON in the schema's metadata. The itineraries are too large to repeat in every file
of a folder, so there they are kept once, in the manifest.
"""

import base64
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fastdemand._base.checksums import matches_checksum
from fastdemand._base.location import Location
from fastdemand._errors import InputError
from fastdemand._input.sources.base import Source
from fastdemand._input.sources.frames import PandasSource

RECORD_KEY = b"fastdemand"
LOG, SNAPSHOTS = "log", "snapshots"
# A history's column of the cancellations made in each window, and those that say how the window's
# own sales ended, once the departure has left.
CANCELLED = "cancelled"
SALES_CANCELLED, NO_SHOWS = "sales_cancelled", "no_shows"
_MANIFEST = "_manifest.json"


@dataclass(frozen=True)
class Recorded:
    """Empty for any table that `prepare` did not write."""

    columns: Mapping[str, list[str]] = field(default_factory=dict)
    period_order: str | None = None
    # The product columns that tell a market's flights apart.
    ladder: tuple[str, ...] = ()
    # LOG or SNAPSHOTS, and the days before departure on which snapshots were taken, latest last.
    availability_from: str | None = None
    snapshot_days: tuple[float, ...] = ()
    # The currency of the prices, if it is known.
    currency: str | None = None
    # The itineraries as a table or as `table_as_text` gives them, or the manifests that may hold
    # them. A table is what the caller of a fit gave.
    stored_itineraries: pa.Table | str | tuple[Location, ...] = field(default=(), repr=False)

    def itineraries(self) -> pa.Table | None:
        """The market's and the path's keys, `leg` and `day_offset`, for each leg of each path."""
        stored = self.stored_itineraries
        if isinstance(stored, pa.Table):
            return stored
        texts = [stored] if isinstance(stored, str) else map(_in_manifest, stored)
        try:
            tables = [_table_from_text(text) for text in dict.fromkeys(texts) if text]
            return pa.concat_tables(tables) if tables else None
        except (ValueError, OSError, pa.ArrowException) as error:
            raise InputError(
                f"The itineraries that the history records cannot be read: {error}. Prepare it "
                "again, or give the itineraries yourself."
            ) from None


def read_record(source: Source) -> Recorded:
    # A data frame keeps no metadata, and has no schema until its columns are chosen.
    for schema in () if isinstance(source, PandasSource) else source.schemas().values():
        with suppress(KeyError, ValueError, TypeError):
            record = dict(json.loads(schema.metadata[RECORD_KEY]))
            folders = {str(file.location.parent): file.location.parent for file in source.files}
            manifests = tuple(folders[name] / _MANIFEST for name in sorted(folders))
            return Recorded(
                columns=dict(record.get("columns", {})),
                period_order=record.get("period_order"),
                ladder=tuple(record.get("ladder", ())),
                availability_from=record.get("availability_from"),
                snapshot_days=tuple(record.get("snapshot_days", ())),
                currency=record.get("currency"),
                stored_itineraries=record.get("itineraries") or manifests,
            )
    return Recorded()


def outcome_columns(found: Sequence[str]) -> list[str]:
    """Those of a table that tell how its bookings ended."""
    own = [name for name in (SALES_CANCELLED, NO_SHOWS) if name in found]
    return own + [CANCELLED] * (SALES_CANCELLED in own and CANCELLED in found)


def table_as_text(table: pa.Table) -> str:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="zstd", write_page_checksum=True)
    return base64.b64encode(sink.getvalue()).decode()


def _table_from_text(text: str) -> pa.Table:
    content = pa.BufferReader(base64.b64decode(text))
    return pq.ParquetFile(content, page_checksum_verification=True).read()


def _in_manifest(file: Location) -> Any:
    """Files that were copied away from their manifest have no itineraries."""
    if not file.exists():
        return None
    manifest = json.loads(file.read_bytes())
    if not matches_checksum(manifest):
        raise ValueError(f"{file} does not match its checksum")
    return manifest.get("itineraries")
