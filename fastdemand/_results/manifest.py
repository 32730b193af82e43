"""The account of a model's result: what was asked, what came out, and what deserves a look."""

import json
from dataclasses import asdict
from typing import Any

from fastdemand._errors import InputError
from fastdemand._input.history import History
from fastdemand._input.roles import status_flags
from fastdemand._models.base import Model
from fastdemand._models.common.ranges import total_ranges
from fastdemand._results.input_warnings import STATUS_REMEDY, input_warnings, is_status_reversed
from fastdemand._results.lengths import mean_lengths
from fastdemand._results.reasons import main_reasons
from fastdemand._results.tally import Tally
from fastdemand._status import INVALID, STATUS_NAMES
from fastdemand._version import FORMAT_VERSION, __version__


def build_manifest(history: History, model: Model, tally: Tally) -> dict[str, Any]:
    """Also refuses a result that the table as a whole cannot support."""
    if not tally.statuses:
        raise InputError("No rows are left after the date window and the market filter.")
    ranges = total_ranges(tally.totals, tally.sums)
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "name": model._result_name,
        "settings": model._settings(),
        "columns": history.reader.roles.mapping(),
        "options": asdict(history.reader.options),
        "inputs": [{"path": str(file.location), "bytes": file.size} for file in history.files],
        "statuses": tally.statuses,
        "totals": tally.totals | ranges,
        "repairs": {kind: tally.row_counts[kind] for kind in model._repairs()},
        "placeholders": tally.row_counts.get("placeholders", 0),
        "doubted_lost_sales": tally.doubted_lost_sales,
        "period_lengths": mean_lengths(tally.period_lengths),
        "reasons": main_reasons(tally),
        "worst_markets": tally.worst,
        "example_fault": tally.example_fault,
        "warnings": [
            *history.notes,
            *model._warnings(),
            *input_warnings(history, tally),
            *_status_warnings(history, model, tally),
            *model._fit_warnings(tally.sums),
        ],
        **model._account(),
    }
    if history.recorded.currency:
        manifest["currency"] = history.recorded.currency
    if ranges:
        manifest["lost_sales_range"] = [ranges["lost_sales_low"], ranges["lost_sales_high"]]
    # With lists for tuples, as it is when read back.
    return dict(json.loads(json.dumps(manifest)))


def _status_warnings(history: History, model: Model, tally: Tally) -> list[str]:
    rows, status = tally.row_counts, history.reader.roles.status
    any_valid = sum(tally.statuses.values()) > tally.statuses[STATUS_NAMES[INVALID]]
    if any_valid and status is None and not rows["zero_sales"]:
        problem = "The input has no status column and no row with zero sales"
        likely = status_flags(history.possible_statuses)
        remedy = f"If {likely[0]!r} is one, give {likely[1]}." if likely else STATUS_REMEDY
        if model._is_choice:
            raise InputError(
                f"{problem}, so it holds no sign of closures, which {model._kind} needs. "
                f"{remedy} Or list every product on offer, with 0 where it did not sell."
            )
        return [f"{problem}, so nothing is censored. {remedy}"]
    sell_when_closed = rows["closed_with_sales"] > 0.1 * rows["closed"]
    if model._is_choice and sell_when_closed and not is_status_reversed(tally):
        return [
            f"{rows['closed_with_sales']:,} of {rows['closed']:,} closed rows have sales and were "
            "taken as open. If products close part way through a window, give the share of the "
            "window they were open as a fractional availability."
        ]
    return []
