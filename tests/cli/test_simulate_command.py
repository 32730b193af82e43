import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._simulation import network
from fastdemand._simulation.designs import DESIGNS
from tests.support.networks import MODEL, assert_same, files_under


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_network_is_the_same_however_it_is_cut(tmp_path, monkeypatch):
    assert execute(["simulate", "whole", "--markets", "30"]) == 0
    monkeypatch.setattr(network, "_FILE_ROWS", 5000)
    monkeypatch.setattr(network, "_DATED_ROWS", 7000)
    for by in ("market", "date"):
        assert execute(["simulate", by, "--markets", "30", "--by", by]) == 0
        assert len(list((tmp_path / by).iterdir())) > 5
        assert_same(fd.estimate(by, MODEL), fd.estimate("whole", MODEL))
        assert pq.read_table(f"{by}/_truth").equals(pq.read_table("whole/_truth"))


@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_has_its_truth_beside_it(design):
    assert execute(f"simulate h --design {design} --markets 3 --departures 5".split()) == 0
    history, truth = pq.read_table("h"), pq.read_table("h/_truth")
    assert len(history["departure"].unique()) == 5
    assert pc.sum(truth["sales"]).as_py() == pytest.approx(pc.sum(history["sales"]).as_py())


def test_only_an_earlier_network_is_overwritten(tmp_path, capsys):
    line = ["simulate", "h", "--markets", "2"]
    assert [execute(line), execute(line), execute([*line, "--by", "date", "--overwrite"])] == [
        0,
        2,
        0,
    ]
    assert "simulated-00000.parquet" not in files_under(tmp_path / "h")
    (tmp_path / "h/sales.parquet").touch()
    assert execute([*line, "--overwrite"]) == 2
    assert "sales.parquet, which is not simulated" in capsys.readouterr().err


def test_a_size_of_another_design_is_refused(capsys):
    assert execute(["simulate", "h", "--products", "3"]) == 2
    assert "The airline design has no products" in capsys.readouterr().err
