"""Flags made from the fields of settings classes, so that each setting is declared once."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from functools import wraps
from types import NoneType
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from fastdemand._errors import SettingsError
from fastdemand._input.roles import ROLES
from fastdemand._models.base import Model
from fastdemand._models.registry import MODELS, model_class, model_from_settings
from fastdemand._settings import alternatives, parse_setting, setting_types

Command = Callable[..., None]

Column = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME[,NAME]",
        help=f"The column of a role that is not named after it; repeat for more. ROLE= says "
        f"there is none. Roles: {', '.join(ROLES)}.",
    ),
]
Shares = Annotated[
    str | None,
    typer.Option(
        metavar="PATH",
        help="A table keyed by market, with the column that --market-share names.",
    ),
]
Holidays = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COUNTRY",
        help="A country whose public holidays move demand, such as GB; repeat for more.",
    ),
]
Itineraries = Annotated[
    str | None,
    typer.Option(
        metavar="PATH",
        help="A table of the legs that each market flies. A prepared history records its own.",
    ),
]
Events = Annotated[
    str | None,
    typer.Option(
        metavar="PATH",
        help="A table of each time that an event occurs, past or to come: event, first and last.",
    ),
]


def column_mapping(given: list[str] | None) -> dict[str, list[str]]:
    mapping = {}
    for text in given or ():
        role, equals, names = text.partition("=")
        if not equals:
            raise SettingsError(f"--column is {text!r}. Give ROLE=NAME, as in --column sales=pax.")
        if role in mapping:
            raise SettingsError(
                f"--column maps {role} twice. For a key of several columns give {role}=NAME,NAME."
            )
        mapping[role] = names.split(",") if names else []
    return mapping


def option_flags(options: type) -> Callable[..., Command]:
    """Give a command a flag for each field. Those on the command line arrive in its `**given`."""
    return _adding(
        [
            _parameter(each.name, setting_types(options)[each.name], _described(options, each))
            for each in fields(options)
        ]
    )


def model_flags() -> Callable[..., Command]:
    """As `option_flags`, for the settings of every model."""
    parameters = []
    for name in dict.fromkeys(name for model in MODELS.values() for name in model._setting_names()):
        users: dict[str, list[str]] = {}
        for kind, model in MODELS.items():
            for each in fields(model):
                if each.name == name:
                    users.setdefault(_described(model, each), []).append(kind)
                    annotation = setting_types(model)[name]
        described = [
            text if len(kinds) == len(MODELS) else f"{', '.join(kinds)}: {text}"
            for text, kinds in users.items()
        ]
        parameters.append(_parameter(name, annotation, " ".join(described)))
    return _adding(parameters)


def values_for(settings: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The given flags that are fields of a class, each in the type it takes."""
    return {
        name: parse_setting(given[name], kind) if isinstance(given[name], str) else given[name]
        for name, kind in setting_types(settings).items()
        if name in given
    }


def with_model_flags(settings: list[dict[str, Any]], given: Mapping[str, Any]) -> list[Model]:
    """Models from their settings, as `{"model": kind, ...}`. A flag sets each that has it."""
    classes = [model_class(each["model"]) for each in settings]
    for name in given:
        owners = [kind for kind, model in MODELS.items() if name in model._setting_names()]
        if owners and not any(model._kind in owners for model in classes):
            raise SettingsError(
                f"{_flag(name)} is a setting of {' and '.join(owners)} only. "
                "Leave it out, or choose that model with --model."
            )
    return [
        model_from_settings(each | values_for(model, given))
        for each, model in zip(settings, classes, strict=True)
    ]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _described(settings: type, each: Field[Any]) -> str:
    text = each.metadata["help"]
    for kind in alternatives(setting_types(settings)[each.name]):
        if get_origin(kind) is Literal:
            text += f" One of: {', '.join(get_args(kind))}."
    if each.default not in (None, ()) and each.default is not False:
        text += f" Default: {'yes' if each.default is True else each.default}."
    return str(text)


def _parameter(name: str, annotation: Any, description: str) -> inspect.Parameter:
    """Values stay text, since two models may give one name different types."""
    first = next(kind for kind in alternatives(annotation) if kind is not NoneType)
    flag = _flag(name)
    kind: Any = list[str] | None if get_origin(first) is tuple else str | None
    if first is bool:
        flag, kind = f"{flag}/--no-{flag[2:]}", bool | None
    metavar = {bool: None, int: "N", float: "NUMBER"}.get(first, "TEXT")
    option = typer.Option(flag, help=description, metavar=metavar)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def _adding(added: list[inspect.Parameter]) -> Callable[..., Command]:
    names = {each.name for each in added}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_given(**values: Any) -> None:
            command(**{k: v for k, v in values.items() if v is not None or k not in names})

        signature = inspect.signature(command, eval_str=True)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        parameters = own + added
        with_given.__dict__["__signature__"] = signature.replace(parameters=parameters)
        with_given.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_given

    return decorate
