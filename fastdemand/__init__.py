"""True demand and lost sales from censored sales.

The names in ``__all__`` and ``plots`` are the public interface. Other modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastdemand._version import __version__ as __version__

if TYPE_CHECKING:
    from fastdemand._decisions.bid_prices import bid_prices as bid_prices
    from fastdemand._decisions.choice import choice_probabilities as choice_probabilities
    from fastdemand._decisions.compare import compare as compare
    from fastdemand._decisions.forecast import forecast as forecast
    from fastdemand._decisions.frontier import frontier as frontier
    from fastdemand._decisions.protect import protect as protect
    from fastdemand._decisions.steps.bid_prices import BidPriceStep as BidPriceStep
    from fastdemand._decisions.steps.forecasts import ForecastStep as ForecastStep
    from fastdemand._decisions.steps.limits import ProtectStep as ProtectStep
    from fastdemand._engine.estimate import estimate as estimate
    from fastdemand._engine.progress import Progress as Progress
    from fastdemand._engine.run import run as run
    from fastdemand._errors import FastdemandError as FastdemandError
    from fastdemand._errors import FastdemandWarning as FastdemandWarning
    from fastdemand._errors import InputError as InputError
    from fastdemand._errors import RunError as RunError
    from fastdemand._errors import SettingsError as SettingsError
    from fastdemand._models.auto import Auto as Auto
    from fastdemand._models.censored_normal import CensoredNormal as CensoredNormal
    from fastdemand._models.correlated_normal import CorrelatedNormal as CorrelatedNormal
    from fastdemand._models.primary_demand import PrimaryDemand as PrimaryDemand
    from fastdemand._models.sell_up import SellUp as SellUp
    from fastdemand._models.two_step import TwoStep as TwoStep
    from fastdemand._prepare.api import prepare as prepare
    from fastdemand._report.page import report as report
    from fastdemand._results.result import Result as Result
    from fastdemand._results.stored import read as read
    from fastdemand._results.summary import Summary as Summary

# Loaded on first use, so that `fastdemand --help` pays for none of them.
_HOMES = {
    "Auto": "_models.auto",
    "BidPriceStep": "_decisions.steps.bid_prices",
    "CensoredNormal": "_models.censored_normal",
    "CorrelatedNormal": "_models.correlated_normal",
    "FastdemandError": "_errors",
    "FastdemandWarning": "_errors",
    "ForecastStep": "_decisions.steps.forecasts",
    "InputError": "_errors",
    "PrimaryDemand": "_models.primary_demand",
    "Progress": "_engine.progress",
    "ProtectStep": "_decisions.steps.limits",
    "Result": "_results.result",
    "RunError": "_errors",
    "SellUp": "_models.sell_up",
    "SettingsError": "_errors",
    "Summary": "_results.summary",
    "TwoStep": "_models.two_step",
    "bid_prices": "_decisions.bid_prices",
    "choice_probabilities": "_decisions.choice",
    "compare": "_decisions.compare",
    "estimate": "_engine.estimate",
    "forecast": "_decisions.forecast",
    "frontier": "_decisions.frontier",
    "prepare": "_prepare.api",
    "protect": "_decisions.protect",
    "read": "_results.stored",
    "report": "_report.page",
    "run": "_engine.run",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("fastdemand.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastdemand' has no attribute {name!r}")
    return getattr(import_module(f"fastdemand.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "plots"]
