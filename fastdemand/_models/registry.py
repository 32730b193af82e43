"""Every model, by the name that flags, job files and manifests use."""

from collections.abc import Collection, Mapping
from typing import Any

from fastdemand._errors import InputError, SettingsError, suggestion
from fastdemand._models.auto import Auto
from fastdemand._models.base import Ability, Model
from fastdemand._models.censored_normal import CensoredNormal
from fastdemand._models.correlated_normal import CorrelatedNormal
from fastdemand._models.primary_demand import PrimaryDemand
from fastdemand._models.sell_up import SellUp
from fastdemand._models.two_step import TwoStep

_CLASSES: list[type[Model]] = [
    Auto,
    PrimaryDemand,
    TwoStep,
    SellUp,
    CensoredNormal,
    CorrelatedNormal,
]
MODELS = {model._kind: model for model in _CLASSES}


def default_model(settings: Collection[str]) -> str:
    """The model for one that is given by these settings alone."""
    return Auto._kind if set(settings) <= set(Auto._setting_names()) else PrimaryDemand._kind


def model_class(kind: str) -> type[Model]:
    if kind not in MODELS:
        raise SettingsError(f"There is no model {kind!r}. {suggestion(kind, MODELS)}")
    return MODELS[kind]


def model_from_settings(settings: Mapping[str, Any]) -> Model:
    """The inverse of `Model._settings`."""
    keywords = dict(settings)
    model = model_class(str(keywords.pop("model", default_model(settings))))
    for key in keywords:
        if key not in model._setting_names():
            raise SettingsError(
                f"{model._kind} has no setting {key!r}. {suggestion(key, model._setting_names())}"
            )
    return model(**keywords)


def require_ability(model: Model, ability: Ability) -> None:
    if ability not in model._abilities:
        able = [kind for kind, each in MODELS.items() if ability in each._abilities]
        raise InputError(
            f"A result of {model._kind} does not {ability.value}. Fit {' or '.join(able)}."
        )


def compared_by_default(market_share: float | str | None) -> list[dict[str, Any]]:
    return [
        {"model": kind, **settings}
        for kind, model in MODELS.items()
        for settings in model._compared(market_share)
    ]
