"""How to run a job. Each option is a keyword, a flag and a job-file key of the same name."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date, timedelta
from typing import Any, Literal

from fastdemand._errors import SettingsError, suggestion
from fastdemand._input.options import InputOptions, input_options
from fastdemand._settings import check_settings, require, setting


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    detail: bool = setting(False, "Also write demand for each input row.")
    format: Literal["parquet", "csv"] = setting("parquet", "csv gives one file for each table.")
    overwrite: bool = setting(False, "Replace an existing result, once the new one is complete.")
    resume: bool = setting(False, "Keep the finished parts of an interrupted run.")
    run_date: str | None = setting(None, "Fills {date} in paths. Default: today.")
    last_days: int | None = setting(None, "Use departures in this many days before the run date.")
    history_cache: str | None = setting(
        None, "A folder that keeps history regrouped by market, so later runs read only new files."
    )
    workers: int | None = setting(None, "Threads, or local processes. Default: one for each core.")
    cluster: Literal["threads", "local"] | None = setting(
        None,
        "local starts worker processes on this machine. "
        "Default: threads, unless Dask's configuration names a scheduler.",
    )
    scheduler: str | None = setting(None, "Address of a Dask scheduler, or its scheduler file.")
    timeout: float = setting(30.0, "Seconds to wait for a scheduler, and for its first worker.")
    retries: int = setting(2, "Further tries of a task that fails to read or write.")

    def __post_init__(self) -> None:
        check_settings(self)
        for name, least in (("workers", 1), ("last_days", 1), ("retries", 0)):
            value = getattr(self, name)
            require(value is None or value >= least, f"{name} is {value}. Give {least} or more.")
        require(self.history_cache != "", "history_cache is empty. Give a folder, or leave it out.")
        require(self.timeout > 0, f"timeout is {self.timeout}. Give seconds, more than 0.")
        require(
            not (self.scheduler and self.cluster),
            "Both scheduler and cluster are set. Give a scheduler, or a cluster to start here.",
        )
        try:
            day = date.today() if self.run_date is None else date.fromisoformat(self.run_date)
        except ValueError:
            raise SettingsError(
                f"run_date is {self.run_date!r}. Give a date such as 2026-01-31."
            ) from None
        object.__setattr__(self, "run_date", day.isoformat())

    def dated(self, path: Any) -> Any:
        """A path, or a list of them, with the run date filled in. A table stays as it is."""
        if isinstance(path, list | tuple):
            return [self.dated(each) for each in path]
        if isinstance(path, str | os.PathLike):
            return os.fspath(path).replace("{date}", str(self.run_date))
        return path


def split_options(keywords: Mapping[str, Any]) -> tuple[RunOptions, InputOptions]:
    own = [each.name for each in fields(RunOptions)]
    known = own + [each.name for each in fields(InputOptions)]
    for key in keywords:
        require(key in known, f"There is no option {key!r}. {suggestion(key, known)}")
    given = {key: value for key, value in keywords.items() if key in own}
    for key in ("run_date", "scheduler", "history_cache"):
        if isinstance(given.get(key), date | os.PathLike):
            given[key] = str(given[key])
    options = RunOptions(**given)
    reading = {key: value for key, value in keywords.items() if key not in own}
    if options.last_days is not None:
        require(
            reading.get("since") is None and reading.get("until") is None,
            "last_days sets the date window itself. Leave out since and until, or last_days.",
        )
        day = date.fromisoformat(str(options.run_date))
        first = date.fromordinal(max(day.toordinal() - options.last_days, 1))
        reading |= {"since": first, "until": day - timedelta(1)}
    return options, input_options(reading)
