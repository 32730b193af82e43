"""A model is one class and one line in the registry: nothing else need know of it."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._base.arrays import sums_between
from fastdemand._batches.fit import Fit
from fastdemand._cli.main import execute
from fastdemand._models import registry
from fastdemand._models.base import Model
from fastdemand._models.common.cells import cells_of
from fastdemand._settings import setting
from tests.support import networks


@dataclass(frozen=True, kw_only=True)
class MarkUp(Model):
    """Demand is sales times a factor."""

    _kind = "mark-up"

    factor: float = setting(1.5, "Demand for each sale.")

    def _fit(self, batch, detail):
        cells = cells_of(batch, np.ones(batch.size("window"), bool))
        demand = self.factor * batch.grid.sales
        by_product = np.bincount(cells.product, demand)
        mean = np.bincount(cells.series, demand) / np.bincount(cells.series)
        return Fit(
            status=np.zeros(len(batch), np.int8),
            message=pa.nulls(len(batch), pa.string()),
            markets={"demand": sums_between(by_product, batch.offsets("product"))},
            products={"demand": by_product},
            periods={"mean": mean, "sd": np.sqrt(mean)},
            cells={"demand": demand} if detail else {},
        )


@pytest.fixture
def history():
    return networks.history(8)


@pytest.fixture
def output(monkeypatch, tmp_path, history):
    monkeypatch.setitem(registry.MODELS, MarkUp._kind, MarkUp)
    fd.run(history, tmp_path / "out", MarkUp(factor=2.0))
    return tmp_path / "out"


def total(table, column):
    return table[column].to_numpy().sum()


def test_it_runs_and_is_read_back(output, history):
    result = fd.read(output / "mark-up")
    assert result.model == MarkUp(factor=2.0)
    assert total(result.markets, "lost_sales") == total(history, "sales")


def test_it_forecasts_and_sets_limits(output, history):
    per_departure = 2 * total(history, "sales") / 6
    assert total(fd.forecast(output), "mean") == pytest.approx(per_departure)
    limits = fd.protect(output, capacity=30)
    assert max(limits["booking_limit"].to_pylist()) == 30
    assert min(limits["booking_limit"].to_pylist()) < 30


def test_it_is_compared_by_default_and_checked(output, history, tmp_path, capsys):
    row, *_ = fd.compare(history, [MarkUp(), fd.CensoredNormal()]).to_pylist()
    assert (row["model"], row["lost_sales_fraction"]) == ("mark-up", pytest.approx(1 / 3))
    assert row["holdout_rmse"] > 0
    assert {"model": "mark-up"} in registry.compared_by_default(None)
    assert execute(["check", str(networks.write_files(history, tmp_path / "history", 1))]) == 0
    assert "mark-up" in capsys.readouterr().out


def test_it_has_a_report(output):
    fd.report(output)
    assert "mark-up" in (output / "report.html").read_text(encoding="utf-8")


def test_what_it_cannot_do_is_one_clear_error(output):
    with pytest.raises(fd.InputError, match=r"mark-up does not say how customers choose\. Fit pr"):
        fd.frontier(output)
    with pytest.raises(fd.InputError, match=r"mark-up does not have a profile likelihood\. Fit tw"):
        fd.plots.profile_likelihood(output)
