"""Job files: the arguments of `fastdemand run`, as TOML."""

import os
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from fastdemand._cli.job_steps import STEP_CLASSES, step_paths
from fastdemand._engine.run_options import RunOptions
from fastdemand._errors import SettingsError, suggestion
from fastdemand._input.options import InputOptions
from fastdemand._models.registry import MODELS
from fastdemand._prepare.options import option_names
from fastdemand._settings import require

_PATHS = ("input", "output", "shares", "itineraries", "events")
_RAW_TABLES = ("snapshots", "tickets", "availability", "itineraries", "rates")
# What a [prepare] section takes from the rest of the job, unless it has its own.
_SHARED_WITH_PREPARE = (
    *("run_date", "workers", "cluster", "scheduler", "timeout", "retries"),
    *("date_order", "decimal", "encoding", "sheet"),
)
# A flag for one of these replaces whatever the job file says of the others.
_RIVALS = {
    "scheduler": ["cluster"],
    "cluster": ["scheduler"],
    "last_days": ["since", "until"],
    "since": ["last_days"],
    "until": ["last_days"],
}
_TYPES: dict[str, tuple[Any, str]] = {
    "input": (str | list, "a path, or a list of paths"),
    "output": (str, "a path"),
    "shares": (str, "a path"),
    "itineraries": (str, "a path"),
    "events": (str, "a path"),
    "holidays": (str | list, 'a list of countries, such as ["GB"]'),
    "columns": (dict, "a table such as [columns]"),
    "models": (dict, "a table for each model, such as [models.primary-demand]"),
    "prepare": (dict, "a table such as [prepare]"),
    "max_invalid": (int | float, "a share from 0 to 1"),
    "report": (bool, "true or false"),
    **{name: (dict, f"a table such as [{name}]") for name in STEP_CLASSES},
}
_OPTIONS = [each.name for options in (RunOptions, InputOptions) for each in fields(options)]


def job_keys(file: str | None, overrides: dict[str, Any]) -> dict[str, Any]:
    """The keys of a job file, if there is one, with flags in place of those they override."""
    if file is None:
        return dict(overrides)
    replaced = {*overrides, *(rival for key in overrides for rival in _RIVALS.get(key, ()))}
    job = {key: value for key, value in read_job(file).items() if key not in replaced}
    return resolved(job, file) | overrides


def preparing(job: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `prepare` for a job. It writes the history that is the job's input."""
    require("prepare" in job, "The job file has no [prepare] section. Add one, or leave out --job.")
    own = job["prepare"]
    history = job.get("input", own.get("output"))
    if history is None and "output" in job:
        path, mark, query = job["output"].partition("?")
        history = f"{path.rstrip('/')}/history{mark}{query}"
    require(
        isinstance(history, str) and own.get("output", history) == history,
        "With [prepare], input is the one folder that the history is prepared into. Name it once.",
    )
    shared = {key: job[key] for key in _SHARED_WITH_PREPARE if key in job}
    columns = job.get("columns", {}) | own.get("columns", {})
    return shared | own | {"output": history, "columns": columns}


def read_job(file: str) -> dict[str, Any]:
    """Its keys, with `models` as a list of each model's settings."""
    try:
        job = tomllib.loads(Path(file).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"Cannot read the job file {file}: {error.strerror}.") from None
    except ValueError as error:
        raise SettingsError(f"The job file {file} is not UTF-8 TOML: {error}.") from None
    try:
        for key, value in job.items():
            _check_key(key, value)
        job["models"] = [_model(name, settings) for name, settings in job.get("models", {}).items()]
    except SettingsError as error:
        raise SettingsError(f"In {file}: {error}") from None
    return job


def resolved(job: dict[str, Any], file: str) -> dict[str, Any]:
    """With `${NAME}` taken from the environment, and paths relative to the job file."""

    def variable(match: re.Match[str]) -> str:
        require(
            bool(os.environ.get(match[1])),
            f"{file} uses {match[0]}, which is not set. Export it before the run.",
        )
        return os.environ[match[1]]

    def resolve(key: str, value: Any) -> Any:
        if isinstance(value, list):
            return [resolve(key, each) for each in value]
        require(isinstance(value, str), f"In {file}: {key} holds {value!r}. Give text in quotes.")
        text = re.sub(r"\$\{(\w+)\}", variable, value)
        is_path = "://" not in text and (key != "scheduler" or text.endswith(".json"))
        return os.path.join(os.path.dirname(file), os.path.expanduser(text)) if is_path else text

    def with_paths(section: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
        return section | {key: resolve(key, section[key]) for key in keys if key in section}

    if "prepare" in job:
        job = job | {"prepare": with_paths(job["prepare"], (*_RAW_TABLES, "output", "scheduler"))}
    steps = {n: with_paths(job[n], step_paths(job[n])) for n in STEP_CLASSES if n in job}
    return with_paths(job | steps, (*_PATHS, "history_cache", "scheduler"))


def _check_key(key: str, value: Any) -> None:
    if any(key in model._setting_names() for model in MODELS.values()) or key == "model":
        raise SettingsError(f"{key} belongs to a model. Put it under [models.NAME].")
    require(
        key in _TYPES or key not in (*_RAW_TABLES, "reading_days"),
        f"{key} belongs under [prepare].",
    )
    known = [*_TYPES, *_OPTIONS]
    require(key in known, f"there is no key {key!r}. {suggestion(key, known)}")
    kind, need = _TYPES.get(key, (object, ""))
    require(isinstance(value, kind), f"{key} is {value!r}. Give {need}.")
    if key == "prepare":
        known = [*_RAW_TABLES, "output", "reading_days", "columns", *option_names()]
        for own in value:
            require(own in known, f"there is no key {own!r} in [prepare]. {suggestion(own, known)}")
        _check_key("columns", value.get("columns", {}))


def _model(name: str, settings: Any) -> dict[str, Any]:
    require(isinstance(settings, dict), f"models.{name} is not a table. Write [models.NAME].")
    if "model" in settings or name in MODELS:
        return {"name": name, **settings, "model": str(settings.get("model", name))}
    return {"name": name, **settings}
