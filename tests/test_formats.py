"""Job files and output of every released format, kept as they were written in tests/formats/."""

import shutil

import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._version import FORMAT_VERSION
from tests.support.networks import assert_same
from tests.support.processes import ROOT

FORMATS = [ROOT / "tests/formats" / str(version) for version in range(1, FORMAT_VERSION + 1)]
NAMES = ["primary-demand", "two-step", "per-class", "correlated-normal"]
each_format = pytest.mark.parametrize("folder", FORMATS, ids=lambda folder: folder.name)


@each_format
@pytest.mark.parametrize("name", NAMES)
def test_stored_output_opens_whole(folder, name):
    result = fd.read(folder / "parquet" / name)
    assert result.model.name == name
    for table in filter(lambda path: path.is_dir(), (folder / "parquet" / name).iterdir()):
        assert getattr(result, table.name).equals(pq.read_table(table)), table.name
    assert_same(fd.read(folder / "csv" / name), result)


@each_format
@pytest.mark.parametrize("name", NAMES)
def test_stored_output_feeds_decisions_and_the_report(folder, name, tmp_path):
    stored = folder / "parquet" / name
    limits = fd.protect(stored, capacity=50)
    assert limits["booking_limit"].null_count == 0
    assert max(limits["booking_limit"].to_pylist()) == 50
    fd.report(stored, tmp_path / "report.html")
    assert "M0000001" in (tmp_path / "report.html").read_text(encoding="utf-8")


@each_format
def test_the_job_file_still_gives_every_column(folder, tmp_path):
    for file in filter(lambda path: path.is_file(), folder.iterdir()):
        shutil.copy(file, tmp_path)
    assert execute(["run", "--job", str(tmp_path / "job.toml")]) == 0
    for name in NAMES:
        then, now = fd.read(folder / "parquet" / name), fd.read(tmp_path / "out/2026-01-31" / name)
        assert now.model == then.model
        assert now.manifest.keys() >= then.manifest.keys()
        for table in then.manifest["files"]:
            assert set(getattr(now, table).schema) >= set(getattr(then, table).schema)
        assert now.markets["sales"].equals(then.markets["sales"])
