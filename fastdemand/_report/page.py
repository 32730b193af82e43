"""The report: one HTML file that needs no network."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow.compute as pc

from fastdemand._base.arrays import raw_values, text_array
from fastdemand._base.keys import key_text
from fastdemand._errors import FastdemandWarning, InputError, SettingsError
from fastdemand._report import overview
from fastdemand._report.basis import basis
from fastdemand._report.changes import changes, run_settings
from fastdemand._report.files import destination, load, period_parts, write
from fastdemand._report.listing import listing
from fastdemand._report.network import Content, Network, unknown_key
from fastdemand._report.period_totals import PeriodTotals, period_totals
from fastdemand._report.render import render
from fastdemand._report.statuses import by_status
from fastdemand._report.timing import timing
from fastdemand._results.result import Result
from fastdemand._results.summary_text import describe, repair_phrases
from fastdemand._status import STATUS_NAMES
from fastdemand._version import __version__

_MOST_BYTES = 4_800_000
# Shared between the results of one report.
_MOST_MARKETS = 20_000


def report(
    output: Result | str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    *,
    previous: Result | str | os.PathLike[str] | None = None,
    markets: Iterable[str] = (),
    filesystem: Any = None,
) -> str:
    """Write a report on lost sales as one HTML file, and return the file's path.

    Args:
        output: A `Result`, a result's folder, or a folder that holds one or several results.
        path: The file to write. Default: report.html beside the results, or in the current
            folder for a `Result`. Only an earlier report is ever overwritten.
        previous: An earlier output, to show the largest changes since.
        markets: Markets to show in full whatever they lost. Join the parts of a key with '/'.
        filesystem: An Arrow or fsspec filesystem for paths that are URLs.
    """
    tables = ("markets", "products", "departures")
    results, folders, home, left_out = load(output, tables, filesystem)
    target = destination(path, home, filesystem)
    networks = [Network(result) for result in results]
    named = (markets,) if isinstance(markets, str) else tuple(map(str, markets))
    _check_named(networks, named)
    periods = [
        period_totals(network, period_parts(network.result, folder))
        for network, folder in zip(networks, folders, strict=True)
    ]
    sections = [_section(*each, left_out) for each in zip(networks, periods, strict=True)]
    if previous is not None:
        earlier = _counterparts(results, load(previous, ("markets",), filesystem).results)
        for section, network, before in zip(sections, networks, earlier, strict=True):
            section["changes"] = None if before is None else changes(network, Network(before))
    write(target, _page_within_size(networks, periods, sections, named))
    for warning in left_out:
        warnings.warn(warning, FastdemandWarning, stacklevel=2)
    return str(target)


def _section(network: Network, periods: PeriodTotals | None, left_out: list[str]) -> Content:
    manifest = network.result.manifest
    return {
        "name": manifest["name"],
        "settings": run_settings(network),
        "columns": manifest["columns"],
        "warnings": manifest["warnings"] + left_out,
        "finished": manifest.get("finished"),
        "repairs": repair_phrases(manifest),
        "totals": overview.totals(network),
        "basis": basis(network),
        "timing": timing(network, periods),
        "breakdowns": overview.breakdowns(network),
        "spread": overview.spread(network),
        "statuses": by_status(network),
    }


def _page_within_size(
    networks: list[Network],
    periods: list[PeriodTotals | None],
    sections: list[Content],
    named: tuple[str, ...],
) -> bytes:
    """Long names and messages take room from the table."""
    plain_summary = "\n\n".join(describe(network.result.manifest) for network in networks)
    room = _MOST_MARKETS // len(networks)
    while room:
        results = [
            section | {"listing": listing(network, totals, named, room)}
            for network, totals, section in zip(networks, periods, sections, strict=True)
        ]
        content = {"version": __version__, "statusNames": STATUS_NAMES, "results": results}
        page = render(content, plain_summary)
        if len(page) <= _MOST_BYTES:
            return page
        room = int(room * 0.9 * _MOST_BYTES / len(page))
    raise SettingsError(
        f"A report on {len(networks):,} results and {len(named):,} named markets would be over "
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


def _counterparts(results: list[Result], earlier: list[Result]) -> list[Result | None]:
    """Results are paired by name, unless there is just one on each side."""
    if len(results) == len(earlier) == 1:
        return [earlier[0]]
    by_name = {result.manifest["name"]: result for result in earlier}
    names = [result.manifest["name"] for result in results]
    if not by_name.keys() & set(names):
        raise InputError(
            f"The previous output holds {', '.join(by_name)}, and this one {', '.join(names)}. "
            "To compare results of different names, give the folder of one result on each side."
        )
    return [by_name.get(name) for name in names]
