"""What a report reads, and where it is written."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from fsspec.implementations.memory import MemoryFileSystem

import fastdemand as fd
from fastdemand._cli.main import execute

PRIMARY = fd.PrimaryDemand(market_share=0.5)


@pytest.fixture(scope="module")
def finished(airline_history, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished") / "out"
    fd.run(airline_history, folder, PRIMARY)
    return folder


@pytest.fixture
def out(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(finished, tmp_path / "out"))


@pytest.mark.parametrize("given", ["out", "out/", "out/primary-demand"])
def test_default_path_is_beside_the_results(out, given, capsys):
    before = set(out.rglob("*"))
    assert execute(["report", given]) == 0
    assert capsys.readouterr().out == f"{out / 'report.html'}\n"
    assert set(out.rglob("*")) - before == {out / "report.html"}


def test_a_result_in_memory_goes_to_the_current_folder_or_the_one_given(out):
    result = fd.read(out)
    assert fd.report(result) == str(out.parent / "report.html")
    assert fd.report(result, out) == str(out / "report.html")
    assert Path(fd.report(result, "new/a.html")).read_bytes() == Path(fd.report(out)).read_bytes()


def test_replaces_a_report_and_nothing_else(out, capsys):
    plain = Path(fd.report(out)).read_text()
    assert execute(["report", "out", "--previous", "out", "--markets", "M0000003"]) == 0
    assert '"named":1' in (out / "report.html").read_text() != plain

    (out / "report.html").write_text("<html>mine</html>")
    assert execute(["report", "out"]) == 2
    assert "is not a fastdemand report" in capsys.readouterr().err
    assert (out / "report.html").read_text() == "<html>mine</html>"


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["nowhere"], 2, "There is no folder"),
        (["."], 2, "holds no result"),
        (["out", "--previous", "nowhere"], 2, "There is no folder"),
        (["out", "--markets", "M7"], 2, "no market 'M7'. Name one by its market, as in 'M0000000'"),
        (["out", "out/primary-demand/r.html"], 2, "is inside the result"),
        (["out", "out/primary-demand/markets"], 2, "is inside the result"),
        (["out", "notes.txt/r.html"], 1, "Cannot write the report"),
    ],
)
def test_faults_are_explained_and_write_nothing(out, capsys, arguments, code, message):
    Path("notes.txt").touch()
    assert execute(["report", *arguments]) == code
    assert message in capsys.readouterr().err
    assert not list(out.parent.rglob("*.html"))


def test_an_unfinished_result_is_left_out_and_said_so(out):
    shutil.copytree(out / "primary-demand", out / "half")
    (out / "half" / "_SUCCESS").unlink()
    with pytest.warns(fd.FastdemandWarning, match="half is left out"):
        assert "half is left out" in Path(fd.report(out)).read_text()
    with pytest.raises(fd.InputError, match="not a finished result"):
        fd.report(out / "half")


def test_previous_must_match(out, airline_history):
    renamed = airline_history.rename_columns({"market": "route"})
    with pytest.raises(fd.InputError, match="same market columns"):
        fd.report(out, previous=fd.estimate(renamed, PRIMARY, columns={"market": "route"}))
    fd.run(airline_history, "old", [replace(PRIMARY, name=name) for name in "ab"])
    with pytest.raises(fd.InputError, match="holds a, b, and this one primary-demand"):
        fd.report(out, previous="old")


def test_needs_a_result_with_products(out):
    with pytest.raises(fd.InputError, match="needs the products table"):
        fd.report(fd.read(out, tables=()))
    with pytest.raises(fd.SettingsError, match="Table is not a result"):
        fd.report(fd.read(out).markets)


class OnePrefix(MemoryFileSystem):
    """A store that refuses to say what lies above the output, as buckets and their policies do."""

    def info(self, path, **keywords):
        if path.endswith("report-test/_manifest.json"):
            raise PermissionError(path)
        return super().info(path, **keywords)


def test_reads_and_writes_a_remote_store(out):
    store = OnePrefix()
    store.put(str(out), "/report-test/out", recursive=True)
    try:
        for _ in range(2):
            path = fd.report("memory://report-test/out", previous=out, filesystem=store)
        assert path.startswith("memory://")
        assert store.cat(path) == Path(fd.report(out, previous=out)).read_bytes()
    finally:
        store.rm("/report-test", recursive=True)


def test_without_scripts_the_summary_remains(out):
    page = Path(fd.report(out)).read_text()
    assert repr(fd.read(out)) in page.partition("<noscript>")[2].partition("</noscript>")[0]
