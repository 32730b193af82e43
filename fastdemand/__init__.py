"""True demand and lost sales from censored sales.

The names in ``__all__`` are the public interface. Modules that start with an underscore are not.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastdemand._version import __version__ as __version__

if TYPE_CHECKING:
    from fastdemand._data.result import Result as Result

    from fastdemand._engine.estimate import estimate as estimate

    from fastdemand._errors import FastdemandError as FastdemandError
    from fastdemand._errors import InputError as InputError
    from fastdemand._errors import RunError as RunError
    from fastdemand._errors import SettingsError as SettingsError

    from fastdemand._models.primary_demand import PrimaryDemand as PrimaryDemand

# Loaded on first use, so that `fastdemand --help` pays for none of them.
_HOMES = {
    "FastdemandError": "_errors",
    "InputError": "_errors",
    "PrimaryDemand": "_models.primary_demand",
    "Result": "_data.result",
    "RunError": "_errors",
    "SettingsError": "_errors",
    "estimate": "_engine.estimate",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastdemand' has no attribute {name!r}")
    return getattr(import_module(f"fastdemand.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
