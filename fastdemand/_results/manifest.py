"""The account of a model's result: what was asked, what came out, and what deserves a look."""

import json
from dataclasses import asdict
from typing import Any

from fastdemand._errors import InputError
from fastdemand._input.history import History
from fastdemand._models.base import Model
from fastdemand._results.tally import Tally
from fastdemand._status import INVALID, STATUS_NAMES
from fastdemand._version import FORMAT_VERSION, __version__

_STATUS_REMEDY = "Add an availability, closed or capacity column, or map one with --column."


def build_manifest(history: History, model: Model, tally: Tally) -> dict[str, Any]:
    """Also refuses a result that the table as a whole cannot support."""
    if not tally.statuses:
        raise InputError("No rows are left after the date window and the market filter.")
    manifest = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "name": model._result_name,
        "settings": model._settings(),
        "columns": history.reader.roles.mapping(),
        "options": asdict(history.reader.options),
        "statuses": tally.statuses,
        "totals": tally.totals,
        "repairs": {kind: tally.row_counts[kind] for kind in model._repairs()},
        "worst_markets": tally.worst,
        "example_fault": tally.example_fault,
        "warnings": [
            *history.notes,
            *model._warnings(),
            *_doubts(history, model, tally),
            *model._doubts(tally.sums),
        ],
        **model._account(),
    }
    # With lists for tuples, as it is when read back.
    return dict(json.loads(json.dumps(manifest)))


def _doubts(history: History, model: Model, tally: Tally) -> list[str]:
    rows, status = tally.row_counts, history.reader.roles.status
    any_valid = sum(tally.statuses.values()) > tally.statuses[STATUS_NAMES[INVALID]]
    if any_valid and status is None and not rows["zero_sales"]:
        problem = "The input has no status column and no row with zero sales"
        if model._is_choice:
            raise InputError(
                f"{problem}, so it holds no sign of closures, which {model._kind} needs. "
                f"{_STATUS_REMEDY} Or list every product on offer, with 0 where it did not sell."
            )
        return [f"{problem}, so nothing is censored. {_STATUS_REMEDY}"]
    if model._is_choice and rows["closed_with_sales"] > 0.1 * rows["closed"]:
        return [
            f"{rows['closed_with_sales']:,} of {rows['closed']:,} closed rows have sales and were "
            "taken as open. If products close part way through a window, give the share of the "
            "window they were open as a fractional availability."
        ]
    return []
