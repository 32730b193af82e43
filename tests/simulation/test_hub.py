import numpy as np
import pandas as pd
import pytest

import fastdemand as fd
from fastdemand._simulation import hub
from fastdemand._simulation.hub.layout import draw_hub, sell
from fastdemand._simulation.travel.options import HubSettings

CONTROLS = ["limits", "bid-prices"]


def drawn(**settings):
    return draw_hub(range(20), 1, HubSettings(departures=20, **settings))


def seats_by_leg(one, books):
    sold = books.sales.sum(axis=(2, 4))
    legs = np.arange(len(one.controls.capacity))
    flies = (one.demand.legs[: len(sold), ..., None] == legs).any(axis=2)
    return np.einsum("mkf,mfl->kl", sold, flies)


@pytest.mark.parametrize("control", CONTROLS)
def test_markets_share_the_seats_of_their_legs(control):
    one = drawn(control=control, flights=2, party_size=1.0, load=1.6)
    spare = one.controls.capacity - seats_by_leg(one, sell(one))
    assert spare.min() == 0


def test_hidden_travellers_take_their_share_of_the_seats():
    one = drawn(hidden=0.5, load=0.2)
    share = seats_by_leg(one, sell(one)).sum() / 20 / (0.2 * one.controls.capacity.sum())
    assert share == pytest.approx(0.5, abs=0.06)


def test_controls_change_sales_and_not_demand():
    one = drawn(flights=3)
    free = one.controls._replace(capacity=one.controls.capacity * 0 + 900)
    free = free._replace(bid_prices=np.zeros((len(free.capacity), 63, 901)))
    limited, unlimited = sell(one), sell(one._replace(controls=free))
    assert np.array_equal(limited.demand, unlimited.demand)
    assert np.array_equal(unlimited.sales, unlimited.demand)
    assert limited.sales.sum() < 0.97 * limited.demand.sum()


def test_markets_of_one_city_are_busy_together():
    shocks = np.log(draw_hub(range(110), 0, HubSettings(departures=400)).demand.shocks.mean(axis=2))
    # Markets 0 and 1 join the first spoke and the hub. Market 109 joins the last two spokes.
    together = np.corrcoef(shocks[[0, 1, 109]])[0]
    assert together[1] > together[2] + 0.3


@pytest.mark.parametrize("control", CONTROLS)
def test_tickets_and_log_give_the_history(control):
    raw = hub.tickets(range(12), 2, control=control, flights=2, departures=4)
    if control == "bid-prices":
        del raw.tables["itineraries"]
    prepared = fd.prepare(**raw.tables, reading_days=raw.reading_days)
    keys = ["market", "departure", "period", "flight", "product"]
    found, true = (
        each.to_pandas().astype(dict.fromkeys(keys, str)).set_index(keys).sort_index()
        for each in (prepared, raw.history)
    )
    figures = ["sales", "availability"]
    # The very last window ends after the last ticket, so it is not known to be whole.
    assert {key[1:3] for key in true.index.difference(found.index)} <= {("2026-01-04", "0")}
    true = true.loc[found.index]
    pd.testing.assert_frame_equal(found[figures], true[figures], check_dtype=False)


def test_a_hub_is_the_same_in_any_network():
    both, second = (hub.simulate(each, 3, departures=2) for each in (range(116), range(110, 116)))
    assert both.truth.slice(110).equals(second.truth)


def test_a_setting_that_a_hub_lacks_is_refused():
    with pytest.raises(fd.SettingsError, match="no rival"):
        hub.simulate(range(2), 0, rival=True)
