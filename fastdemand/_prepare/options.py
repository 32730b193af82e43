"""How to prepare. Each option is a keyword, a flag and a job-file key of the same name."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fastdemand._engine.run_options import RunOptions, split_options
from fastdemand._errors import SettingsError, suggestion
from fastdemand._input.options import InputOptions
from fastdemand._settings import check_settings, require, setting

# The options of `run` that also apply here.
RUN_OPTIONS = ("overwrite", "run_date", "workers", "cluster", "scheduler", "timeout", "retries")
INPUT_OPTIONS = ("since", "until", "date_order", "decimal", "encoding", "sheet")


@dataclass(frozen=True, kw_only=True)
class PrepareOptions:
    as_of: str | None = setting(
        None,
        "The date or time of the extract. Windows that end later are left out. "
        "Default: the latest time seen.",
    )
    time_zone: str | None = setting(
        None,
        "The zone in which days end, such as Europe/Paris. Default: the commonest in the input.",
    )
    midnight: Literal["date", "instant"] | None = setting(
        None,
        "What times are when all in a table are at 00:00: dates, which mean the end of the day, "
        "or instants. Default: dates, except in a log beside tickets that have clock times.",
    )
    ladder: tuple[str, ...] = setting(
        (),
        "A product column that tells flights apart in snapshots; repeat for more. "
        "Default: all but the last.",
    )

    def __post_init__(self) -> None:
        check_settings(self)
        try:
            pc.local_timestamp(pa.nulls(1, pa.timestamp("s", self.time_zone)))
        except pa.ArrowException:
            raise SettingsError(
                f"There is no time zone {self.time_zone!r}. Give one such as Europe/Paris or UTC."
            ) from None


class Options(NamedTuple):
    prepare: PrepareOptions
    run: RunOptions
    input: InputOptions
    # Days before departure, latest last.
    reading_days: tuple[float, ...] | None


def option_names() -> list[str]:
    return [*(each.name for each in fields(PrepareOptions)), *RUN_OPTIONS, *INPUT_OPTIONS]


def checked_options(reading_days: Any, keywords: Mapping[str, Any]) -> Options:
    known = option_names()
    for key in keywords:
        require(key in known, f"There is no option {key!r}. {suggestion(key, known)}")
    shared = {*RUN_OPTIONS, *INPUT_OPTIONS}
    how, reading = split_options({key: keywords[key] for key in keywords.keys() & shared})
    own = {key: keywords[key] for key in keywords.keys() - shared}
    if own.get("as_of") is not None:
        own["as_of"] = how.dated(str(own["as_of"]))
    days = None if reading_days is None else _checked_days(reading_days)
    return Options(PrepareOptions(**own), how, reading, days)


def _checked_days(given: Any) -> tuple[float, ...]:
    items = re.split(r"[\s,;]+", given.strip("[] ")) if isinstance(given, str) else given
    try:
        days = {float(each) for each in (items if isinstance(items, Iterable) else [items])}
    except (TypeError, ValueError):
        days = set()
    require(
        bool(days) and all(0 <= day < math.inf for day in days),
        f"reading_days is {given!r}. Give days before departure, such as 63,42,21,7,0.",
    )
    return tuple(sorted(days, reverse=True))
