import warnings

import numpy as np
import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._kernels.markets.lowest_open import examine_markets
from fastdemand._models.common import guard
from fastdemand._simulation import airline, censored_normal, correlated_normal, travellers
from tests.reference import nested_limits
from tests.reference.lowest_open import excess_and_evidence
from tests.support.networks import MODEL, write_files

MODELS = [MODEL, fd.CensoredNormal(), fd.CorrelatedNormal()]
DOUBT = "while they are the lowest one open"


def fitted(history, model=MODEL):
    """The result, which markets are marked, and whether the run is doubted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.FastdemandWarning)
        result = fd.estimate(history, model)
    marked = np.array(result.markets["status"].to_pylist()) == "poor_fit"
    return result, marked, any(DOUBT in each for each in result.manifest["warnings"])


@pytest.mark.parametrize("flights", [1, 3])
def test_the_kernel_agrees_with_numpy(monkeypatch, flights):
    seen = []
    monkeypatch.setattr(
        guard, "examine_markets", lambda *given: (examine_markets(*given), seen.append(given[2]))
    )
    history, _ = travellers.simulate(
        range(6), 0, flights=flights, classes=7, departures=30, fares="restricted", load=1.2
    )
    fitted(history)
    sales, shares = (
        history[name].to_numpy().reshape(6, 30, 10, -1) for name in ("sales", "availability")
    )
    expected = [excess_and_evidence(*market, 0.5) for market in zip(sales, shares, strict=True)]
    assert np.column_stack([seen[0].excess, seen[0].evidence]) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("fares", ["restricted", "families", "unrestricted"])
def test_thick_markets_far_too_high_are_marked_without_prices(fares):
    history, truth = travellers.simulate(range(150), 5, fares=fares, sales=800, load=1.1)
    result, marked, doubted = fitted(history.drop_columns("price"))
    too_high = result.markets["demand"].to_numpy() > 1.5 * truth["demand"].to_numpy()
    too_high &= truth["sales"].to_numpy() > 500
    assert too_high.sum() > 25
    assert marked[too_high].mean() >= 0.9
    assert doubted


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model._kind)
def test_a_marked_market_keeps_its_figures_and_names_the_model_to_use(monkeypatch, model):
    history, _ = travellers.simulate(range(5), 0, fares="unrestricted", load=0.8, size_spread=0)
    result, marked, doubted = fitted(history, model)
    assert marked.all()
    assert doubted
    assert all("--model sell-up" in each for each in result.markets["message"].to_pylist())
    monkeypatch.setattr(guard, "examine_markets", lambda *given: None)
    unguarded, marked, _ = fitted(history, model)
    assert not marked.any()
    assert result.markets["demand"].null_count == 0
    assert result.markets["demand"].equals(unguarded.markets["demand"])
    assert result.periods.equals(unguarded.periods)


def test_markets_too_thin_to_mark_are_doubted_together(tmp_path):
    history, _ = travellers.simulate(range(300), 0, sales=8, size_spread=0, fares="restricted")
    result, marked, doubted = fitted(history)
    assert marked.mean() < 0.02
    assert doubted
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.FastdemandWarning)
        fd.run(write_files(decoded(history), tmp_path / "in", 3), tmp_path / "out", MODEL)
    assert fd.read(tmp_path / "out").manifest["warnings"] == result.manifest["warnings"]


def test_closed_flags_and_other_units_show_it_too():
    history, _ = travellers.simulate(range(40), 0, fares="unrestricted", size_spread=0)
    flagged = history.drop_columns(["availability", "sales"])
    flagged = flagged.append_column("closed", [history["availability"].to_numpy() < 1])
    for unit in (1, 1000):
        sales = history["sales"].to_numpy() * unit
        assert fitted(flagged.append_column("sales", [sales]), fd.CensoredNormal())[1].mean() > 0.9


@pytest.mark.parametrize("model", MODELS[:2], ids=lambda model: model._kind)
@pytest.mark.parametrize("design", [airline, censored_normal, correlated_normal])
def test_it_is_silent_on_the_other_simulators(design, model):
    _, marked, doubted = fitted(design.simulate(range(150), 0, departures=52).history, model)
    assert not marked.any()
    assert not doubted


@pytest.mark.parametrize(
    ("share", "shock_sd", "party"), [(0.2, 0.3, 1), (0.5, 0.7, 1), (0.5, 0.3, 3), (0.9, 0.5, 1)]
)
def test_recapture_busy_departures_and_parties_are_not_sell_up(share, shock_sd, party):
    history = nested_limits.simulate(200, share, shock_sd=shock_sd, party=party).history
    _, marked, doubted = fitted(history, fd.PrimaryDemand(market_share=share))
    assert marked.mean() <= 0.01
    assert not doubted


def test_a_log_of_purchases_is_not_sell_up():
    """Every window has one sale, so the last product open makes all of them."""
    rng = np.random.default_rng(0)
    n_open = rng.integers(1, 5, (2000, 1))
    departure, product = np.indices((2000, 4))
    columns = {"departure": departure, "product": product, "closed": product >= n_open}
    columns["sales"] = 1 * (product == rng.integers(0, n_open))
    history = pa.table({name: values.ravel() for name, values in columns.items()})
    _, marked, doubted = fitted(history, fd.CensoredNormal())
    assert not marked.any()
    assert not doubted
