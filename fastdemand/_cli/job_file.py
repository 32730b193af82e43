"""Job files: the arguments of `fastdemand run`, as TOML."""

import os
import re
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from fastdemand._engine.run_options import RunOptions
from fastdemand._errors import SettingsError, suggestion
from fastdemand._input.options import InputOptions
from fastdemand._models.registry import DEFAULT_MODEL, MODELS
from fastdemand._settings import require

_PATHS = ("input", "output", "shares")
_TYPES: dict[str, tuple[Any, str]] = {
    "input": (str | list, "a path, or a list of paths"),
    "output": (str, "a path"),
    "shares": (str, "a path"),
    "columns": (dict, "a table such as [columns]"),
    "models": (dict, "a table for each model, such as [models.primary-demand]"),
    "max_invalid": (int | float, "a share from 0 to 1"),
    "report": (bool, "true or false"),
}
_OPTIONS = [each.name for options in (RunOptions, InputOptions) for each in fields(options)]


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
        is_path = "://" not in text and (key in _PATHS or text.endswith(".json"))
        return os.path.join(os.path.dirname(file), os.path.expanduser(text)) if is_path else text

    return job | {key: resolve(key, job[key]) for key in (*_PATHS, "scheduler") if key in job}


def _check_key(key: str, value: Any) -> None:
    if any(key in model._setting_names() for model in MODELS.values()) or key == "model":
        raise SettingsError(f"{key} belongs to a model. Put it under [models.NAME].")
    known = [*_TYPES, *_OPTIONS]
    require(key in known, f"there is no key {key!r}. {suggestion(key, known)}")
    kind, need = _TYPES.get(key, (object, ""))
    require(isinstance(value, kind), f"{key} is {value!r}. Give {need}.")


def _model(name: str, settings: Any) -> dict[str, Any]:
    require(isinstance(settings, dict), f"models.{name} is not a table. Write [models.NAME].")
    kind = settings.get("model", name if name in MODELS else DEFAULT_MODEL)
    return {"name": name, **settings, "model": str(kind)}
