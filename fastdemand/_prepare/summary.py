"""What preparing says of itself."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from fastdemand._prepare.findings import FAULTS, REMARKS, Findings
from fastdemand._prepare.preparer import Preparer
from fastdemand._prepare.raw.columns import SNAPSHOTS
from fastdemand._prepare.raw.times import moment_text
from fastdemand._results.summary_text import printable, quantity

_SHOWN_DAYS = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class Prepared:
    """What `prepare` returns when it writes files. Printing it gives the closing summary."""

    output: str
    # As `account` gives it, for the whole history and not only the dates that this run did.
    summary: dict[str, Any]
    # Departure dates: in the history, prepared by this run, and removed with their input.
    dates: int
    prepared_dates: int
    removed_dates: int
    seconds: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        done = f"{self.prepared_dates:,} of {self.dates:,} departure dates were new or changed"
        removed = f", and {self.removed_dates:,} were removed" if self.removed_dates else ""
        closing = f"Wrote {self.output} in {self.seconds:.1f} s ({done}{removed})."
        return "\n".join(map(printable, [*_lines(self.summary), "", closing]))


def account(preparer: Preparer, findings: Findings) -> dict[str, Any]:
    schedule, counts, main = preparer.schedule, findings.counts, preparer.main
    known = main.dated and np.isfinite(schedule.as_of)
    return {
        "from": main.table,
        "as_of": moment_text(schedule.as_of) if known else None,
        "time_zone": preparer.clock.zone or None,
        "midnights_read_as_dates": list(preparer.clock.date_tables),
        "reading_days": [int(day) if day % 1 == 0 else day for day in schedule.days],
        "rows": int(counts["rows"]),
        "sales": counts["sales"],
        "added_by_repair" if main.table == SNAPSHOTS else "cancellations": counts["cancelled"],
        "no_shows": counts["no_shows"] if preparer.outcomes.no_shows else None,
        "pending_sales": counts["pending_sales"],
        "counts": {kind: counts[kind] for kind in FAULTS | REMARKS if counts[kind]},
        "remarks": findings.sentences(REMARKS),
        "warnings": findings.sentences(FAULTS),
    }


def _lines(summary: dict[str, Any]) -> list[str]:
    days = [f"{day:g}" for day in summary["reading_days"]]
    days = days if len(days) <= _SHOWN_DAYS else [*days[:3], "...", *days[-3:]]
    fields = {
        "as of": " ".join(filter(None, [summary["as_of"], summary["time_zone"]])),
        "reading days": ", ".join(days),
        "rows": f"{summary['rows']:,}",
    }
    if summary["from"] == SNAPSHOTS:
        fields["sales"] = f"{quantity(summary['sales'])}, net of cancellations"
        added = quantity(summary["added_by_repair"])
        fields["falls"] = f"{added} in bookings on hand, kept as cancellations and not as sales"
        fields["not known"] = "gross sales, cancellation rates and no-shows, which need tickets"
    else:
        fields["sales"] = f"{quantity(summary['sales'])}, before cancellations"
        fields["cancellations"] = quantity(summary["cancellations"])
        known = summary.get("no_shows") is not None
        fields["no-shows"] = quantity(summary["no_shows"]) if known else "not known"
    if summary["pending_sales"]:
        fields["left out"] = f"{quantity(summary['pending_sales'])} sold in windows not yet ended"
    if tables := summary["midnights_read_as_dates"]:
        fields["times"] = f"all at midnight in the {' and '.join(tables)}, so read as dates"
    return [
        f"history from {summary['from']}",
        *(f"  {label:<14} {text}" for label, text in fields.items() if text),
        *(f"  note: {remark}" for remark in summary["remarks"]),
        *(f"  warning: {warning}" for warning in summary["warnings"]),
    ]
