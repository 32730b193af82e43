"""The report: one HTML file that needs no network."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from fastdemand._base.arrays import raw_values, text_array
from fastdemand._base.keys import key_text
from fastdemand._base.location import Location
from fastdemand._errors import FastdemandWarning, InputError, SettingsError
from fastdemand._report import overview
from fastdemand._report.basis import basis
from fastdemand._report.changes import Run, changes, run_settings, shared_days
from fastdemand._report.files import LoadedResults, destination, load, table_parts, write
from fastdemand._report.filling import filling
from fastdemand._report.listing import listing
from fastdemand._report.market_dates import market_dates
from fastdemand._report.network import Content, Network, unknown_key
from fastdemand._report.period_totals import PeriodTotals, period_totals
from fastdemand._report.render import render
from fastdemand._report.schedule_news import events, routes
from fastdemand._report.statuses import by_status
from fastdemand._report.timing import timing
from fastdemand._results.result import Result
from fastdemand._results.summary_text import describe, repair_phrases
from fastdemand._status import STATUS_NAMES
from fastdemand._version import __version__

_MOST_BYTES = 4_800_000
# Shared between the results of one report.
_MOST_MARKETS = 20_000
# The others are large, and are read a part at a time.
_TABLES = "markets", "products", "departures", "events", "itineraries"
_STEP_TABLES = "limits", "bid_prices"


class _Stored(NamedTuple):
    network: Network
    # None for a result in memory.
    folder: Location | None


class _Subject(NamedTuple):
    run: Run
    periods: PeriodTotals | None
    # All of its part of the page but the table of markets, whose size is settled last.
    section: Content


def report(
    output: Result | str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    *,
    previous: Result | str | os.PathLike[str] | None = None,
    markets: Iterable[str] = (),
    currency: str | None = None,
    filesystem: Any = None,
) -> str:
    """Write a report on lost sales as one HTML file, and return the file's path.

    Args:
        output: A `Result`, a result's folder, or a folder that holds one or several results.
        path: The file to write. Default: report.html beside the results, or in the current
            folder for a `Result`. Only an earlier report is ever overwritten.
        previous: An earlier output, to show the largest changes since.
        markets: Markets to show in full whatever they lost. Join the parts of a key with '/'.
        currency: What to write beside sums of money, such as "EUR". Default: what the history
            records. Nothing is converted.
        filesystem: An Arrow or fsspec filesystem for paths that are URLs.
    """
    loaded = load(output, _TABLES, filesystem)
    target, left_out = destination(path, loaded.home, filesystem), loaded.left_out
    networks = [Network(result) for result in loaded.results]
    named = (markets,) if isinstance(markets, str) else tuple(map(str, markets))
    _check_named(networks, named)
    earlier: Sequence[_Stored | None] = [None] * len(networks)
    if previous is not None:
        earlier = _counterparts(loaded, load(previous, ("markets", "departures"), filesystem))
    subjects = []
    for network, folder, before in zip(networks, loaded.folders, earlier, strict=True):
        days = shared_days(network, before.network) if before else np.empty(0)
        now = _run(_Stored(network, folder), days)
        periods = period_totals(network, table_parts(network.result, folder, "periods"))
        section = _section(now, periods, left_out)
        steps = (table_parts(network.result, folder, name, may_cut=False) for name in _STEP_TABLES)
        section["filling"] = filling(network, *steps)
        section["currency"] = currency or network.result.manifest.get("currency")
        if previous is not None:
            section["changes"] = before and changes(now, _run(before, days))
        subjects.append(_Subject(now, periods, section))
    write(target, _page_within_size(subjects, named))
    for warning in left_out:
        warnings.warn(warning, FastdemandWarning, stacklevel=2)
    return str(target)


def _run(stored: _Stored, days: np.ndarray) -> Run:
    tables = table_parts(stored.network.result, stored.folder, "market_departures")
    return Run(stored.network, market_dates(stored.network, tables, days))


def _section(run: Run, periods: PeriodTotals | None, left_out: list[str]) -> Content:
    network = run.network
    manifest = network.result.manifest
    return {
        "name": manifest["name"],
        "settings": run_settings(network),
        "columns": manifest["columns"],
        "warnings": manifest["warnings"] + left_out,
        "finished": manifest.get("finished"),
        "repairs": repair_phrases(manifest),
        "totals": overview.totals(network, run.dates),
        "basis": basis(network),
        "timing": timing(network, periods),
        "breakdowns": overview.breakdowns(network),
        "hasLegs": network.result.itineraries is not None,
        "events": events(network),
        "routes": routes(network),
        "spread": overview.spread(network),
        "statuses": by_status(network),
    }


def _page_within_size(subjects: list[_Subject], named: tuple[str, ...]) -> bytes:
    """Long names and messages take room from the table."""
    plain_summary = "\n\n".join(describe(each.run.network.result.manifest) for each in subjects)
    room = _MOST_MARKETS // len(subjects)
    while room:
        results = [
            section | {"listing": listing(network, periods, dates, named, room)}
            for (network, dates), periods, section in subjects
        ]
        content = {"version": __version__, "statusNames": STATUS_NAMES, "results": results}
        page = render(content, plain_summary)
        if len(page) <= _MOST_BYTES:
            return page
        room = int(room * 0.9 * _MOST_BYTES / len(page))
    raise SettingsError(
        f"A report on {len(subjects):,} results and {len(named):,} named markets would be over "
        "5 MB. Name fewer markets, or give the folder of one result."
    )


def _check_named(networks: list[Network], named: tuple[str, ...]) -> None:
    if not named:
        return
    wanted = text_array(named)
    found = [raw_values(pc.is_in(wanted, key_text(network.keys))) for network in networks]
    for name, known in zip(named, np.any(found, axis=0), strict=True):
        if not known:
            raise unknown_key("market", name, networks[0].keys)


def _counterparts(now: LoadedResults, previous: LoadedResults) -> list[_Stored | None]:
    """Results are paired by name, unless there is just one on each side."""
    earlier = list(map(_Stored, map(Network, previous.results), previous.folders))
    if len(now.results) == len(earlier) == 1:
        return [earlier[0]]
    by_name = {each.network.result.manifest["name"]: each for each in earlier}
    names = [result.manifest["name"] for result in now.results]
    if not by_name.keys() & set(names):
        raise InputError(
            f"The previous output holds {', '.join(by_name)}, and this one {', '.join(names)}. "
            "To compare results of different names, give the folder of one result on each side."
        )
    return [by_name.get(name) for name in names]
