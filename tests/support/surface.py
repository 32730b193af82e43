"""All that a program can rely on, as lines. `python -m tests.support.surface` prints them."""

import contextlib
import dataclasses
import inspect
import io
import re
import warnings

import fastdemand as fd
from fastdemand._cli.main import COMMANDS, execute
from fastdemand._simulation import airline

_TABLES = ("markets", "products", "periods", "parameters", "covariances", "detail", "profile")


def _names():
    public = {name: getattr(fd, name) for name in fd.__all__}
    public |= {f"plots.{name}": getattr(fd.plots, name) for name in fd.plots.__all__}
    for name, value in public.items():
        yield name
        if inspect.isclass(value):
            yield from (f"{name}.{each}" for each in dir(value) if not each.startswith("_"))
            yield from (f"{name} is a {base.__name__}" for base in _error_bases(value))
        if inspect.isfunction(value) or dataclasses.is_dataclass(value):
            yield from _arguments(name, value)


def _error_bases(kind):
    return kind.__mro__[1:-2] if issubclass(kind, Exception) else ()


def _arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({each.name})"
        if each.kind == each.POSITIONAL_OR_KEYWORD:
            yield f"{name}({each.name}) at {place}"
        if each.default is not each.empty:
            yield f"{name}({each.name}={each.default!r})"


def _flags():
    for command in COMMANDS:
        with contextlib.redirect_stdout(io.StringIO()) as shown:
            execute([command, "--help"])
        for names in re.findall(r"^  (-.*?)(?:  |$)", shown.getvalue(), re.MULTILINE):
            yield from (f"fastdemand {command} {flag}" for flag in re.findall(r"--[\w-]+", names))


def _tables():
    history = airline.simulate(range(3), 1, departures=12, periods=3, classes=3).history
    models = {
        "primary-demand": fd.PrimaryDemand(market_share=0.5, attributes=["price"], bootstrap=2),
        "two-step": fd.TwoStep(bootstrap=2),
        "censored-normal": fd.CensoredNormal(bootstrap=2),
        "correlated-normal": fd.CorrelatedNormal(bootstrap=2),
    }
    results = {kind: fd.estimate(history, model, detail=True) for kind, model in models.items()}
    for kind, result in results.items():
        yield from ((f"{kind} {name}", getattr(result, name)) for name in _TABLES)
    logit = results["primary-demand"]
    for by in ("departure", "product", "period"):
        yield f"forecast by {by}", fd.forecast(logit, by=by)
    yield "protect", fd.protect(logit, capacity=50)
    controls = {"capacity": 50, "denied_boarding_cost": 400, "explain": True}
    yield "protect overbooked", fd.protect(logit, **controls)
    for by in ("leg", "product"):
        yield f"bid_prices by {by}", fd.bid_prices(logit, by=by, **controls)
    yield "frontier", fd.frontier(results["two-step"], price_range=0.1, detail=True)
    yield "choice_probabilities", fd.choice_probabilities(logit, logit.products)
    truth = logit.markets.select(["market", "demand"])
    for by_market in (False, True):
        table = fd.compare(history, [fd.CensoredNormal()], truth=truth, by_market=by_market)
        yield f"compare by_market={by_market}", table


def surface():
    with warnings.catch_warnings(action="ignore"):
        tables = [(name, table.schema) for name, table in _tables() if table is not None]
    columns = [f"{name}: {each.name} {each.type}" for name, schema in tables for each in schema]
    return {*_names(), *_flags(), *columns}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
