import pytest

from fastdemand._cli.main import execute
from tests.support.rows import MODELS, as_csv, changed, fit, history, save


@pytest.fixture
def check(capsys):
    def lines_by_name(path, *flags, code=0):
        assert execute(["check", str(path), *flags]) == code
        lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  ")]
        return {line[:21].strip(): line[21:] for line in lines}

    return lines_by_name


def test_it_shows_the_mapping_sizes_closures_and_repairs(tmp_path, check, rows):
    rows = changed(rows[6:], fare=lambda row: row["price"], price=None, agent=lambda row: "x")
    rows[2]["sales"], rows[5]["closed"] = -1, True
    del rows[8]
    lines = check(save(tmp_path / "a.csv", as_csv(rows)))
    assert lines["departure"] == "departure (date32[day])"
    assert lines["not used"] == "fare, agent"
    assert lines["perhaps add"] == "--column price=fare"
    assert lines["rows"] == "245"
    assert lines["markets"] == "3: 3 valid, 0 invalid"
    assert lines["departures"] == "13 to 14 a market, mean 13.7"
    assert lines["products"] == "3 a market"
    assert lines["sales"] == f"{sum(max(row['sales'], 0) for row in rows):,}"
    assert lines["closed"] == f"{sum(row['closed'] for row in rows) / 245:.1%} of rows"
    assert lines["absent rows"] == "1, taken as not offered"
    assert lines["repairs"].startswith("1 negative sales set to 0; 1 closed rows with sales")
    assert lines["regrouping"] == "not needed"
    assert lines["two-step"] == "3 of 3 markets; no price column, so no price sensitivity"


def test_it_finds_a_duplicate_that_spans_files_and_writes_nothing(
    tmp_path, monkeypatch, check, rows
):
    monkeypatch.setattr("fastdemand._engine.plan._LEAST_PART_ROWS", 50)
    rows = changed(rows, market=lambda row: row["market"].replace("NAN", "N\x1b[2J"))
    files = [
        save(tmp_path / "a.parquet", rows[::2]),
        save(tmp_path / "b.parquet", [*rows[1::2], rows[84]]),
    ]
    lines = check(tmp_path)
    assert lines["markets"] == "3: 2 valid, 1 invalid"
    assert lines["N\\x1b[2J"].startswith("Duplicate key: more than one row at departure=2026-01-25")
    assert lines["regrouping"].startswith("needed for 253 rows")
    assert sorted(tmp_path.iterdir()) == files
    check(tmp_path, "--max-invalid", "0.3", code=3)


def test_the_markets_it_counts_are_those_that_each_model_fits(tmp_path, check):
    rows = [
        *history(["full"]),
        *changed(history(["unsold"]), sales=lambda row: 0),
        *changed(history(["no price"]), price=lambda row: None),
        *changed(history(["one day"], days=1), closed=lambda row: False, sales=lambda row: 5),
        *(row for row in history(["one period"]) if row["period"] == 2),
    ]
    lines = check(save(tmp_path / "a.parquet", rows))
    assert lines["two-step"] == "3 of 5 markets; 1 with a missing or bad price; 1 with no sales"
    assert lines["correlated-normal"] == (
        "2 of 5 markets; 1 with no sales; 1 with too few uncensored departures; 1 with one period"
    )
    for model in MODELS:
        assert int(lines[model._kind][0]) >= fit(rows, model).manifest["statuses"]["ok"] > 0


def test_a_list_of_sales_supports_no_choice_model(tmp_path, check, rows):
    sold = changed([row for row in rows if row["sales"]], closed=None)
    lines = check(save(tmp_path / "a.parquet", sold))
    assert "no sign of closures" in lines["primary-demand"]
    assert lines["absent rows"] == f"{len(rows) - len(sold)}, taken as closed"
    assert lines["censored-normal"] == "3 of 3 markets; nothing is censored"


def test_it_takes_the_flags_of_a_run(tmp_path, check, rows):
    path = save(tmp_path / "a.parquet", changed(rows, pax=lambda row: row["sales"], sales=None))
    check(path, code=2)
    assert check(path, "--column", "sales=pax", "--markets", "NA")["rows"] == "84"
    check(path, "--column", "sales=pax", "--since", "2030-01-01", code=2)
    lines = check(path, "--column", "sales=pax", "--column", "market=")
    assert lines["market"] == "none: one market"
    assert lines["the market"].startswith("Duplicate key (no column is mapped to market)")
    assert lines["primary-demand"] == "0 of 1 markets"
