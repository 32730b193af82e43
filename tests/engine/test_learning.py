"""The prior: what it depends on, where it is kept, and how it is used again."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._base.arrays import decoded
from fastdemand._engine.learning import sample
from fastdemand._input.sources.parquet import ParquetRows
from fastdemand._simulation import travellers
from tests.reference import nested_limits
from tests.reference.sell_up_customers import draw
from tests.support.networks import write_files
from tests.support.rows import assert_same

TABLES = ("markets", "products", "periods", "departures", "prior", "prior_curves", "calendar")
pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")


@pytest.fixture(scope="module")
def history():
    return decoded(travellers.simulate(range(40), 2, departures=28, weekdays=0.2).history)


@pytest.fixture(scope="module")
def learned(history):
    return fd.estimate(history)


def demand(result):
    return result.markets["demand"].to_numpy()


def scattered(history, folder):
    """Rows in no order, in files that each hold some of every market."""
    order = np.random.default_rng(0).permutation(len(history))
    folder.mkdir()
    for number, rows in enumerate(np.array_split(order, 5)):
        pq.write_table(history.take(rows), folder / f"{number}.parquet")
    return folder


@pytest.mark.parametrize("where", [{"workers": 1}, {"workers": 3}, {"cluster": "local"}], ids=str)
def test_order_layout_and_workers_change_nothing(history, learned, tmp_path, small_parts, where):
    fd.run(scattered(history, tmp_path / "in"), tmp_path / "out", **where)
    assert_same(fd.read(tmp_path / "out"), learned, TABLES)


def test_history_by_date_is_read_once(history, tmp_path, small_parts, monkeypatch):
    monkeypatch.setattr(sample, "NETWORK", sample.Size(4000, most_markets=12, least_markets=5))
    source = write_files(history.sort_by("departure"), tmp_path / "in", 7)
    rows, read = [], ParquetRows.read_coded
    monkeypatch.setattr(
        ParquetRows, "read_coded", lambda unit, *names: rows.append(unit.rows) or read(unit, *names)
    )
    fd.run(source, tmp_path / "out")
    assert sum(rows) == len(history)
    assert_same(fd.read(tmp_path / "out"), fd.estimate(history), TABLES)


def test_a_bounded_sample_is_chosen_by_key(history, tmp_path, small_parts, monkeypatch):
    monkeypatch.setattr(sample, "NETWORK", sample.Size(10**6, most_markets=12, least_markets=5))
    whole = fd.estimate(history, fd.SellUp())
    assert whole.prior["markets"].to_pylist() == [12]
    fd.run(scattered(history, tmp_path / "in"), tmp_path / "out", fd.SellUp())
    assert_same(fd.read(tmp_path / "out"), whole, TABLES)


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_under_a_given_prior_no_market_changes_another(history, learned, tmp_path, format):
    fd.run(history, tmp_path, format=format)
    one = history.filter(pc.field("market") == learned.markets["market"][3])
    again = fd.estimate(one, fd.Auto(prior=tmp_path / "auto"))
    assert again.manifest["choice"] == learned.manifest["choice"]
    assert demand(again) == pytest.approx(demand(learned)[3:4], rel=1e-9)


def test_a_result_without_a_prior_is_refused(history, tmp_path):
    fd.run(history, tmp_path, fd.CensoredNormal())
    with pytest.raises(fd.FastdemandError, match="prior"):
        fd.estimate(history, fd.SellUp(prior=tmp_path / "censored-normal"))


def test_resuming_does_not_learn_again(history, learned, tmp_path, small_parts, monkeypatch):
    folder = scattered(history, tmp_path / "in")

    def stop(progress):
        if progress.stage == "fit" and progress.done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fd.run(folder, tmp_path / "out", progress=stop)
    monkeypatch.setattr("fastdemand._models.borrowing.source.fit_prior", None)
    fd.run(folder, tmp_path / "out", resume=True)
    assert_same(fd.read(tmp_path / "out"), learned, TABLES)


@pytest.mark.parametrize("model", [fd.Auto(), fd.PrimaryDemand()], ids=lambda model: model._kind)
@pytest.mark.parametrize("wild", [0, 1])
def test_one_wild_market_moves_no_other(model, wild):
    if isinstance(model, fd.Auto):
        history = decoded(travellers.simulate(range(100), 2).history)
    else:
        history = nested_limits.simulate(100, 0.5, size=0.3).history
    clean = fd.estimate(history, model)
    factor = pc.if_else(pc.equal(history["market"], clean.markets["market"][wild]), 1e6, 1.0)
    place = history.column_names.index("sales")
    spoiled = history.set_column(place, "sales", pc.multiply(history["sales"], factor))
    moved = demand(fd.estimate(spoiled, model)) / demand(clean) - 1
    assert np.abs(np.delete(moved, wild)).max() < 0.01


def test_each_group_has_its_own_prior_and_a_small_one_has_the_networks():
    def region(name, first, size, mix):
        history = draw(size, 20, mean=6.0, mix=mix, closes="at random", seed=first).history
        history = history.set_column(0, "market", pc.add(history["market"], first))
        return history.append_column("region", pa.array([name] * len(history)))

    dear, cheap = np.full(6, 1 / 6), np.array([0.01, 0.01, 0.01, 0.01, 0.01, 0.95])
    parts = region("a", 0, 60, dear), region("b", 60, 60, cheap), region("c", 120, 2, dear)
    result = fd.estimate(pa.concat_tables(parts), fd.SellUp(groups=["region"]))
    groups = result.markets["prior_group"].to_pylist()
    assert (groups[0], groups[60], groups[120]) == ("a", "b", None)
    by_class = result.products["demand"].to_numpy()[:720].reshape(2, 60, 6).sum(axis=1)
    assert by_class[:, -1] / by_class.sum(axis=1) == pytest.approx([1 / 6, 0.95], abs=0.04)


def test_borrowing_helps_thin_markets():
    history, truth = travellers.simulate(range(200), 1, fares="unrestricted", sales=70)
    fits = (fd.estimate(history, fd.SellUp(borrow=each)) for each in (True, False))
    errors = [np.nanmedian(abs(demand(each) / truth["demand"].to_numpy() - 1)) for each in fits]
    assert errors[0] < 0.8 * errors[1]
