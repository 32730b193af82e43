import json
import re
import sys
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._cli import console
from fastdemand._cli.main import COMMANDS, execute
from tests.support.networks import assert_same, history, write_files
from tests.support.processes import FASTDEMAND, ROOT, finished


@pytest.fixture(autouse=True)
def _in_a_folder_with_history(tmp_path, monkeypatch):
    write_files(history(), tmp_path / "in", 2)
    monkeypatch.chdir(tmp_path)


def test_flags_reach_each_model_that_has_them(capsys, monkeypatch):
    monkeypatch.setattr("fastdemand._cli.console._SECONDS_BEFORE_A_LINE", 0.0)
    line = "run in out --model primary-demand --model censored-normal --market-share 0.4"
    assert execute(f"{line} --method em --column price= --detail --json".split()) == 0
    printed, logged = capsys.readouterr()
    assert list(json.loads(printed)["manifests"]) == ["primary-demand", "censored-normal"]
    assert re.search(r"^\d{4}-\d\d-\d\d [\d:]{8} fit: 1 of 1$", logged, re.MULTILINE)
    assert fd.read("out/censored-normal").model == fd.CensoredNormal(method="em")
    model = fd.PrimaryDemand(market_share=0.4, method="em")
    expected = fd.estimate("in", model, columns={"price": []}, detail=True)
    assert_same(fd.read("out/primary-demand"), expected)


def test_a_quick_stage_gets_no_line_and_a_slow_one_does(capsys, monkeypatch):
    clock = iter([0.0, 0.5, 0.6, 3.0, 4.0, 5.0])
    monkeypatch.setattr(console, "time", SimpleNamespace(monotonic=clock.__next__))
    monkeypatch.setattr(console, "say", print)
    with console.progress_display() as progress:
        for stage, total in (("plan", 1), ("fit", 3)):
            for done in range(total + 1):
                progress(fd.Progress(stage, done, total))
    assert capsys.readouterr().out == "fit: 1 of 3\nfit: 3 of 3\n"


def test_a_terminal_gets_a_bar_and_no_log_lines(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert execute(["run", "in", "out", "--market-share", "0.5"]) == 0
    printed, logged = capsys.readouterr()
    assert "lost sales" in printed
    assert "1/1" in logged
    assert "1 of 1" not in logged


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run in", "Give INPUT and OUTPUT"),
        ("run in out --method em", "needs market_share"),
        ("run in out --market-share 50", "0.35 for 35%"),
        ("run in out --model two-stop", "Did you mean 'two-step'"),
        ("run in out --market-share 0.5 --shocks full", "setting of correlated-normal only"),
        ("run in out --market-share 0.5 --workers many", "Give a whole number"),
        ("run in out --market-share 0.5 --column pax", "Give ROLE=NAME"),
        ("run in out --market-share 0.5 --max-invalid 5", "0.05 for 5%"),
        ("run absent out --market-share 0.5", "does not exist"),
        ("run --job absent.toml", "Cannot read the job file"),
        ("rnu", "run"),
    ],
)
def test_wrong_usage_exits_with_2(capsys, line, message):
    assert execute(line.split()) == 2
    assert message in capsys.readouterr().err


def test_too_many_invalid_markets_exit_with_3_after_writing(capsys):
    pq.write_table(history(4).slice(0, 4 * 72), "in/again.parquet")
    line = ["run", "in", "out", "--market-share", "0.5", "--overwrite"]
    assert execute(line) == 3
    assert "10.0% of markets are invalid" in capsys.readouterr().err
    assert fd.read("out").manifest["statuses"]["invalid"] == 4
    assert execute([*line, "--max-invalid", "0.1"]) == 0


def test_flags_override_a_job_file(tmp_path):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs/job.toml").write_text(
        'input = "../in"\noutput = "${UNSET}"\nlast_days = 1\ndetail = true\nuntil = 2020-01-01\n'
        '[models.low]\nmarket_share = 0.2\nmethod = "mle"\n[models.censored-normal]\n'
    )
    flags = "--model low --market-share 0.3 --no-detail --until 2026-01-04"
    assert execute(f"run in out --job jobs/job.toml {flags}".split()) == 0
    model = fd.PrimaryDemand(name="low", market_share=0.3, method="mle")
    assert_same(fd.read("out"), fd.estimate("in", model, until="2026-01-04"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ouput = 'out'", "Did you mean 'output'"),
        ("market_share = 0.5", "Put it under [models.NAME]"),
        ("[models.a]\nmarket_shares = 0.5", "Did you mean 'market_share'"),
        ("[models]\nmarket_share = 0.5", "is not a table"),
        ("columns = 'pax'", "a table such as [columns]"),
        ("shares = '${NOT_SET}/a'", "${NOT_SET}, which is not set"),
        ("protect = 100", "a table such as [protect]"),
        ("[models.censored-normal]\n[forecast]\ndayz = 30", "Did you mean 'days'"),
        ("[models.censored-normal]\n[protect]", "In [protect] of the job file: capacity"),
        ("input = ", "is not UTF-8 TOML"),
    ],
)
def test_a_job_files_faults_are_named(tmp_path, capsys, text, message):
    (tmp_path / "job.toml").write_text(text)
    assert execute(["run", "in", "out", "--job", "job.toml"]) == 2
    assert message in capsys.readouterr().err


def test_the_nightly_example_job(tmp_path):
    table = history().rename_columns({"product": "fare_class", "sales": "pax"})
    keys = {
        "origin": pc.utf8_slice_codeunits(table["market"], 0, 7),
        "destination": pc.utf8_slice_codeunits(table["market"], 7),
    }
    table = pa.table(keys | dict(zip(table.column_names[1:], table.columns[1:], strict=True)))
    pq.write_to_dataset(table, tmp_path / "history", ["departure"])
    shares = [f"M00000{number // 10},{number % 10},0.5\n" for number in range(40)]
    (tmp_path / "shares.csv").write_text("origin,destination,share\n" + "".join(shares))
    done = finished([ROOT / "jobs/nightly.sh", "--run-date", "2026-02-01"], DATA=tmp_path)
    assert done.returncode == 0, done.stderr
    output = tmp_path / "demand/2026-02-01"
    expected = fd.estimate(history(), fd.PrimaryDemand(market_share=0.5)).markets["demand"]
    assert fd.read(output / "primary-demand").markets["demand"].equals(expected)
    assert len(fd.read(output / "per-class").markets) == 40
    assert (output / "report.html").exists()


def test_help_loads_neither_numba_nor_dask():
    script = (
        "import sys; from fastdemand._cli.main import COMMANDS, execute\n"
        "assert not any(execute([*words, '--help']) for words in [[], *zip(COMMANDS)])\n"
        "sys.exit(sorted({'numba', 'dask'} & set(sys.modules)) or 0)"
    )
    done = finished([sys.executable, "-c", script])
    assert done.returncode == 0, done.stderr
    assert all(f"fastdemand {name} " in done.stdout for name in COMMANDS)


def test_what_was_assumed_in_reading_is_a_warning(tmp_path, capsys):
    (tmp_path / "in/empty.parquet").touch()
    assert execute(["run", "in", "out", "--market-share", "0.5"]) == 0
    assert re.search("warning: .*empty.parquet", capsys.readouterr().out)


def test_after_compile_no_run_compiles(tmp_path):
    assert execute(["compile", "--model", "primary-demand"]) == 0
    write_files(history(3000).sort_by("departure"), tmp_path / "dated", 3)
    done = finished([*FASTDEMAND, "run", "dated", "out", "--market-share", "0.5", "--detail"])
    assert "regrouped" in done.stdout
    assert "Compiling" not in done.stderr


def test_a_name_that_the_locale_cannot_write_is_escaped(tmp_path):
    table = history(1)
    table = table.set_column(0, "market", [["Zürich"] * len(table)])
    write_files(table, tmp_path / "named", 1)
    command = [*FASTDEMAND, "run", "named", "out", "--market-share", "0.5"]
    done = finished(command, PYTHONIOENCODING="ascii")
    assert done.returncode == 0, done.stderr
    assert r"Z\xfcrich" in done.stdout
