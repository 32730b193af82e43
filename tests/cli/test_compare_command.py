import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._cli.main import execute

METHODS = ["--model", "primary-demand", "--model", "primary-demand:em", "--market-share", "0.5"]


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare") / "history"
    assert execute(["simulate", str(folder), "--markets", "30"]) == 0
    return folder


def test_it_prints_and_writes_what_the_library_gives(history, tmp_path, capsys):
    output, truth = tmp_path / "scores.parquet", history / "_truth"
    flags = ["--truth", str(truth), "--holdout", "0.3", "--output", str(output)]
    assert execute(["compare", str(history), *METHODS, *flags]) == 0
    models = [fd.PrimaryDemand(market_share=0.5, method=method) for method in ("pooled", "em")]
    expected = fd.compare(history, models, truth=truth, holdout=0.3)
    assert pq.read_table(output) == expected
    (line,) = (each for each in capsys.readouterr().out.splitlines() if ":em" in each)
    assert f"{expected['lost_sales'][1].as_py():,.0f}" in line
    assert f"{expected['demand_error'][1].as_py():.1%}" in line


def test_the_default_models_follow_the_share(history, capsys):
    for flags in ([], ["--market-share", "0.5"]):
        assert execute(["compare", str(history), *flags]) == 0
        printed = capsys.readouterr().out
        assert "correlated-normal:ml" in printed
        assert "sell-up" in printed
        assert ("primary-demand:em" in printed) == bool(flags)


def test_a_row_for_each_market(history, tmp_path):
    output = tmp_path / "markets.csv"
    assert execute(["compare", str(history), *METHODS, "--by-market", "--output", str(output)]) == 0
    assert len(output.read_text().splitlines()) == 1 + 2 * 30


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--by-market"], "--output"),
        (["--output", "scores.txt"], ".parquet or .csv"),
        (["--method", "em"], "primary-demand:em"),
        (["--model", "censored-normal:newton"], "mle"),
        (["--model", "primary-demand:em"], "--market-share"),
    ],
)
def test_wrong_usage(history, capsys, flags, words):
    assert execute(["compare", str(history), *flags]) == 2
    assert words in capsys.readouterr().err
