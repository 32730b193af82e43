"""From the surveys and the itineraries to all that the tasks must agree on."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fastdemand._base.arrays import text_array, to_arrow, to_floats
from fastdemand._base.keys import encode
from fastdemand._errors import InputError, SettingsError, suggestion
from fastdemand._input.column_names import match_column
from fastdemand._input.history import concat
from fastdemand._input.side_tables.rates import Rates
from fastdemand._input.side_tables.reading import side_reader
from fastdemand._prepare.cabins import cabins_of_classes
from fastdemand._prepare.coverage import find_coverage
from fastdemand._prepare.findings import FAULTS, Findings
from fastdemand._prepare.history.bookings import (
    Outcomes,
)
from fastdemand._prepare.history.legs import (
    read_itineraries,
)
from fastdemand._prepare.options import Options
from fastdemand._prepare.preparer import Preparer
from fastdemand._prepare.raw.columns import (
    AVAILABILITY,
    CABIN_KEY,
    ITINERARIES,
)
from fastdemand._prepare.raw.extract import Clock, Extract
from fastdemand._prepare.raw.opening import OpenedExtract
from fastdemand._prepare.raw.rows import ExtractRows
from fastdemand._prepare.survey import (
    Surveys,
    currencies_in,
    given_as_of,
    is_closed_at_departure,
    schedule_for,
    snapshot_days,
    total,
)


def make_preparer(
    opened: Mapping[str, OpenedExtract], surveys: Surveys, clock: Clock, options: Options
) -> tuple[Preparer, Findings]:
    """With what was found in the itineraries, which are read here, whole, and in the surveys."""
    extracts = {table: opened[table].extract for table in surveys}
    main, findings, whole = next(iter(extracts.values())), Findings(), total(surveys.values())
    itineraries, free_paths, offsets = None, None, [0]
    by_leg = AVAILABILITY in extracts and extracts[AVAILABILITY].has("leg")
    if ITINERARIES in opened:
        rows = _whole_paths(opened[ITINERARIES], clock, findings)
        itineraries, is_free = read_itineraries(rows), rows.numbers("price") == 0
        free_paths = rows.keys("market", "product").filter(to_arrow(is_free))
        offsets = np.union1d(itineraries.day_offset, offsets).tolist() if by_leg else offsets
        whole.currencies += currencies_in(rows.table)
    rates = main.rates or Rates(None, side_reader({}))
    rates.require(text_array(list(whole.currencies)), f"the {' and '.join(opened)}")
    as_of = given_as_of(main, surveys, clock, options)
    coverage = find_coverage(main, surveys, as_of, offsets, findings)
    preparer = Preparer(
        extracts=extracts,
        clock=clock,
        schedule=schedule_for(main, surveys, coverage.as_of, options),
        coverage=coverage,
        ladder=_ladder_keys(main, options.prepare.ladder),
        itineraries=itineraries if by_leg else None,
        recorded_paths=itineraries,
        free_paths=free_paths,
        snapshot_days=snapshot_days(surveys),
        cabins=cabins_of_classes(whole.cabins, findings) if main.keys("product") else {},
        currency=_reporting_currency(rates, whole.currencies),
        closed_at_departure=is_closed_at_departure(surveys),
        has_bare_fares=any(
            each.extract.has("price") and not each.extract.has("currency")
            for each in list(opened.values())[1:]
        ),
        outcomes=Outcomes(
            cancellations=main.has("cancelled") or whole.signs["refunds"] > 0,
            no_shows=main.has("no_show"),
            empty_means_came=not whole.signs["showed"],
        ),
    )
    return preparer, findings


def _reporting_currency(rates: Rates, found: Iterable[str]) -> str | None:
    codes = {each.strip().upper() for each in found} - {""}
    if rates.table is not None:
        others = rates.table.filter(to_arrow(to_floats(rates.table["rate"]) != 1.0))
        codes = (codes | set(rates.currencies)) - set(others["currency"].to_pylist())
    return codes.pop() if len(codes) == 1 else None


def _whole_paths(paths: OpenedExtract, clock: Clock, findings: Findings) -> ExtractRows:
    """A path with a leg left out would seem open while that leg was full."""
    tables = [table for unit in paths.units for table, _ in paths.extract.read(unit, clock)]
    rows = ExtractRows(paths.extract, concat(tables), findings)
    if (unreadable := rows.unreadable()).any():
        path = encode(rows.keys("market", "product")).codes
        rows = rows.without("broken_paths", np.isin(path, path[unreadable]))
    if not len(rows):
        raise InputError(" ".join(["The itineraries are unusable.", *findings.sentences(FAULTS)]))
    return rows


def _ladder_keys(main: Extract, names: Sequence[str]) -> tuple[str, ...]:
    keys = {name: key for key, name in main.columns.key_names().items() if "product" in key}
    for name in names:
        if not match_column(name, list(keys)):
            raise SettingsError(
                f"The ladder {name!r} is not a product column. {suggestion(name, keys)}"
            )
    chosen = [keys[str(match_column(name, list(keys)))] for name in names]
    cabin = [CABIN_KEY] if CABIN_KEY in keys.values() else []
    return tuple(dict.fromkeys(cabin + (chosen or main.keys("product")[:-1])))
