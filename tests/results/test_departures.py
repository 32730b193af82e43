from datetime import date, datetime

import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._simulation import hotel
from tests.support.networks import MODEL, history, shuffled, write_files


def by_date(result):
    """From the detail of the markets that have a demand."""
    known = result.markets.filter(pc.is_valid(result.markets["demand"]))["market"]
    rows = result.detail.filter(pc.is_in(result.detail["market"], known))
    sums = rows.group_by("departure").aggregate([("sales", "sum"), ("demand", "sum")])
    return sums.sort_by("departure").to_pydict()


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        fd.PrimaryDemand(market_share=0.5, method="naive"),
        fd.CensoredNormal(),
        fd.CensoredNormal(closed_zero="censored"),
        fd.CorrelatedNormal(),
        fd.TwoStep(market_share=0.5),
    ],
    ids=lambda model: model._label,
)
def test_departures_add_up_the_detail_of_markets_with_a_demand(model):
    rows = history(60, departures=12, classes=5)
    if isinstance(model, fd.TwoStep):
        rows = decoded(hotel.simulate(range(3), 0, departures=40).history)
    rows = rows.filter([row % 17 > 0 for row in range(len(rows))])
    expected, found = by_date(fd.estimate(rows, model, detail=True)), fd.estimate(rows, model)
    table = found.departures.to_pydict()
    assert list(table) == ["departure", "sales", "demand", "lost_sales", "on_sale"]
    assert table["departure"] == expected["departure"]
    assert table["sales"] == pytest.approx(expected["sales_sum"])
    assert table["demand"] == pytest.approx(expected["demand_sum"])
    assert sum(table["lost_sales"]) == pytest.approx(found.manifest["totals"]["lost_sales"])
    assert sum(table["lost_sales"]) > 0
    own = found.market_departures.to_pandas().groupby("market").sum(True, min_count=1)
    for name in ("sales", "lost_sales"):
        of_markets = found.markets[name].to_numpy()
        assert own[name].to_numpy() == pytest.approx(of_markets, nan_ok=True, abs=1e-9)


def test_departures_that_lack_the_last_periods_are_on_sale():
    rows = history(3).to_pandas()
    day = rows.departure.rank(method="dense")
    # The second date only has a gap, and the last market has flown throughout.
    unseen = (rows.period == rows.period.max()) & day.isin([2, 5, 6]) & (rows.market < "M0000002")
    result = fd.estimate(rows[~unseen], MODEL)
    flags = [False] * 4 + [True] * 2
    assert result.market_departures["on_sale"].to_pylist() == 2 * flags + [False] * 6
    assert result.departures["on_sale"].to_pylist() == flags


@pytest.mark.parametrize("model", [MODEL, fd.CensoredNormal()], ids=lambda model: model._label)
@pytest.mark.parametrize(("stated", "closed"), [(True, 8 / 40), (False, 8 / 36)])
def test_time_closed_weighs_windows_by_their_length(model, stated, closed):
    windows = {"period": [22, 8, 1, 0], "duration": [18, 14, 7, 1], "availability": [1, 1, 0, 0]}
    rows = pa.table(windows | {"sales": [3, 2, 0, 0]})
    rows = rows if stated else rows.drop_columns("duration")
    result = fd.estimate(rows, model, period_order="descending")
    assert result.products["closed_fraction"].to_pylist() == pytest.approx([closed])
    assert result.manifest["period_lengths"] == (
        {"22": 18, "8": 14, "1": 7, "0": 1} if stated else {}
    )


def test_a_series_has_its_mean_sales_over_the_departures_that_offered_it():
    rows = history(5, classes=11)
    rows = rows.filter([row % 7 > 0 for row in range(len(rows))])
    keys = ["market", "product", "period"]
    means = rows.group_by(keys).aggregate([("sales", "mean"), ("sales", "count")])
    both = fd.estimate(rows, MODEL).periods.join(means, keys).to_pydict()
    assert both["sales"] == pytest.approx(both["sales_mean"])
    assert both["departures"] == both["sales_count"]


def test_a_product_has_the_share_of_its_windows_that_was_closed():
    rows = history(5, classes=11)
    rows = rows.filter([row % 7 > 0 for row in range(len(rows))])
    keys = ["market", "product"]
    means = rows.group_by(keys).aggregate([("availability", "mean")])
    both = fd.estimate(rows, MODEL).products.join(means, keys).to_pandas()
    assert list(both.closed_fraction) == pytest.approx(list(1 - both.availability_mean))


@pytest.mark.parametrize("file_format", ["parquet", "csv"])
def test_a_job_gives_the_same_table_to_the_last_bit(tmp_path, small_parts, file_format):
    rows = history()
    folder = write_files(shuffled(rows), tmp_path / "in", 5)
    fd.run(folder, tmp_path / "out", MODEL, format=file_format)
    result = fd.read(tmp_path / "out")
    assert result.manifest["parts"] > 1
    assert result.departures.equals(fd.estimate(rows, MODEL).departures)


@pytest.mark.parametrize(
    "keys",
    [
        [datetime(2026, 1, 30, 8), datetime(2026, 1, 31, 8), datetime(2026, 1, 31, 20)],
        ["30JAN26", "31JAN26 08:00", "31JAN26 20:00"],
    ],
)
def test_departures_of_one_day_share_a_row(keys):
    rows = pa.table({"flown": keys, "sales": [1, 2, 4], "closed": [False] * 3})
    table = fd.estimate(rows, fd.CensoredNormal(), columns={"departure": "flown"}).departures
    assert table.select(["flown", "sales"]).to_pydict() == {
        "flown": [date(2026, 1, 30), date(2026, 1, 31)],
        "sales": [1, 6],
    }


@pytest.mark.parametrize(
    ("keys", "dates"),
    [
        ([20260131, 20260201], [date(2026, 1, 31), date(2026, 2, 1)]),
        ([20260230, 20261301], None),
        ([1, 2], None),
        (["week 1", "week 2"], None),
        (["01/02/2026", "01/03/2026"], None),
    ],
)
def test_only_dates_get_a_table(keys, dates):
    rows = pa.table({"departure": keys, "sales": [1, 2], "closed": [False] * 2})
    table = fd.estimate(rows, fd.CensoredNormal()).departures
    assert (table and table["departure"].to_pylist()) == dates


def test_a_market_lists_its_weekdays():
    days = [date(2026, 1, 5), date(2026, 1, 14), date(2026, 1, 12), date(1969, 12, 28)]
    rows = pa.table({"market": list("AAAB"), "sales": [1] * 4, "closed": [False] * 4})
    for keys, weekdays in ((days, ["13", "7"]), ([1, 2, 3, 4], [None, None])):
        markets = fd.estimate(rows.append_column("departure", [keys]), fd.CensoredNormal()).markets
        assert markets["days_of_week"].to_pylist() == weekdays
