"""Which files and rows are read: globs, hive trees, the date window and the market filter."""

from datetime import date, datetime, time
from urllib.parse import quote

import pytest

import fastdemand as fd
from fastdemand._cli.main import execute
from fastdemand._input.history import open_history
from fastdemand._input.options import input_options
from fastdemand._input.selection import select_units
from tests.support.rows import assert_same, by_market, changed, fit, save

SINCE, UNTIL = date(2026, 1, 28), date(2026, 2, 3)
SPELLINGS = {
    "date": lambda day: day,
    "timestamp": lambda day: datetime.combine(day, time(18, 30)),
    "text": date.isoformat,
    "number": lambda day: int(f"{day:%Y%m%d}"),
    "day first": lambda day: f"{day:%d/%m/%Y}",
}


def hive_tree(folder, rows, column, spell=str):
    for value in {row[column] for row in rows}:
        own = changed([row for row in rows if row[column] == value], **{column: None})
        save(folder / f"{column}={spell(value)}" / "part.parquet", own)
    return folder


def rows_read(data, columns=None, **options):
    history = open_history(data, columns, input_options(options))
    return sum(unit.rows for unit in select_units(history.units, history.reader))


@pytest.mark.parametrize(
    ("pattern", "markets"),
    [
        ("", ["NA", "NAN", "Zürich"]),
        ("*.parquet", ["NA"]),
        ("**/*.parquet", ["NA", "NAN", "Zürich"]),
        ("202?", ["NAN", "Zürich"]),
        ("202[!5]/*", ["Zürich"]),
        ("2026/[old] copy", ["Zürich"]),
    ],
)
def test_folders_and_globs(tmp_path, rows, pattern, markets):
    for number, name in enumerate(["a", "2025/b", "2026/[old] copy/c"]):
        save(tmp_path / f"{name}.parquet", rows[84 * number :][:84])
    assert list(by_market(fit(tmp_path / pattern), "status")) == markets


def test_a_file_named_twice_is_read_once(tmp_path, rows, clean):
    assert_same(fit([save(tmp_path / "a.parquet", rows), str(tmp_path)]), clean)


@pytest.mark.parametrize(
    ("pattern", "complaint"),
    [("gone", "does not exist"), ("*.csv", "matches no files"), ("", "holds no data files")],
)
def test_nothing_to_read(tmp_path, pattern, complaint):
    save(tmp_path / "_SUCCESS", "")
    with pytest.raises(fd.InputError, match=complaint):
        fit(tmp_path / pattern)


@pytest.mark.parametrize("column", ["market", "departure", "period", "product", "closed"])
def test_a_hive_tree_gives_back_its_keys(tmp_path, rows, clean, column):
    assert_same(fit(hive_tree(tmp_path, rows, column)), clean)
    assert_same(fit(sorted(tmp_path.glob("*/*"))), clean)


def test_hive_keys_keep_their_zeros_escapes_and_nulls(tmp_path, rows):
    names = {"NA": "007", "NAN": "A/B=1 %", "Zürich": "__HIVE_DEFAULT_PARTITION__"}
    tree = hive_tree(tmp_path, rows, "market", lambda market: quote(names[market], safe=""))
    assert by_market(fit(tree), "status") == {"007": "ok", "A/B=1 %": "ok", None: "invalid"}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_the_date_window_includes_both_ends(tmp_path, rows, spelling):
    inside = [row for row in rows if SINCE <= row["departure"] <= UNTIL]
    rows.sort(key=lambda row: row["departure"])
    rows = changed(rows, departure=lambda row: SPELLINGS[spelling](row["departure"]))
    path = save(tmp_path / "a.parquet", rows, row_group_size=18)
    assert_same(fit(path, since=SINCE, until=str(UNTIL)), fit(inside), ignoring=["departure"])
    expected = rows if spelling == "day first" else inside
    assert rows_read(path, since=SINCE, until=UNTIL) == len(expected)


@pytest.mark.parametrize("spelling", SPELLINGS.values(), ids=SPELLINGS)
def test_excluded_days_and_ranges_are_left_out(rows, spelling):
    storm = date(2026, 2, 6)
    kept = [r for r in rows if not SINCE <= r["departure"] <= UNTIL and r["departure"] != storm]
    spelled, expected = (
        changed(each, departure=lambda row: spelling(row["departure"])) for each in (rows, kept)
    )
    for exclude in ([f"{SINCE}..{UNTIL}", str(storm)], [(SINCE, UNTIL), storm]):
        assert_same(fit(spelled, exclude=exclude), fit(expected))


def test_departures_that_are_names_are_excluded_by_name(rows):
    named = changed(rows, departure=lambda row: f"sailing {row['departure'].day}")
    kept = [row for row in named if row["departure"] != "sailing 3"]
    assert_same(fit(named, exclude="sailing 3"), fit(kept))


def test_exclude_is_a_flag_and_a_key_of_job_files(tmp_path, rows):
    save(tmp_path / "in.parquet", rows)
    job = 'input = "in.parquet"\noutput = "a"\nexclude = [2026-01-25, "2026-02-01..2026-02-03"]\n'
    save(tmp_path / "job.toml", job + "[models.censored-normal]\n")
    assert execute(["run", "--job", str(tmp_path / "job.toml")]) == 0
    flags = ["--exclude", "2026-01-25", "--exclude", "2026-02-01..2026-02-03"]
    paths = [str(tmp_path / "in.parquet"), str(tmp_path / "b")]
    assert execute(["run", *paths, "--model", "censored-normal", *flags]) == 0
    sold = sum(row["sales"] for row in rows if row["departure"].day not in (25, 1, 2, 3))
    assert [fd.read(tmp_path / out).manifest["totals"]["sales"] for out in "ab"] == [sold, sold]


def test_folders_outside_the_window_are_not_read(tmp_path, rows):
    tree = hive_tree(tmp_path, rows, "departure")
    assert rows_read(tree, since="2026-02-06") == 2 * 18
    assert rows_read(tree, until="2026-01-25") == 18


def test_the_window_does_not_hide_a_null_departure(rows):
    rows[0]["departure"] = None
    assert by_market(fit(rows, since=SINCE), "status")["NA"] == "invalid"


@pytest.mark.parametrize("name", [str, len])
def test_the_market_filter(tmp_path, rows, name):
    rows = changed(rows, market=lambda row: name(row["market"]))
    wanted = [str(name("NA")), str(name("Zürich"))]
    path = save(tmp_path / "a.parquet", rows, row_group_size=42)
    for data in (path, hive_tree(tmp_path / "tree", rows, "market")):
        assert_same(fit(data, markets=wanted), fit(rows[:84] + rows[168:]))
        assert rows_read(data, markets=wanted) == 168


def test_the_market_filter_joins_the_parts_of_a_key(tmp_path, rows):
    rows = changed(rows, market=lambda row: row["market"] + "/x", cabin=lambda row: 1)
    path = save(tmp_path / "a.parquet", rows, row_group_size=84)
    options = {"columns": {"market": ["market", "cabin"]}, "markets": "NAN/x/1"}
    assert list(by_market(fit(path, **options), "status")) == ["NAN/x"]
    assert rows_read(path, **options) == 84


@pytest.mark.parametrize(
    ("departure", "options", "complaint"),
    [
        (str, {"since": "last week"}, "since is 'last week'. Give a date"),
        (str, {"since": UNTIL, "until": SINCE}, "after until"),
        (str, {"since": "2030-01-01"}, "No rows are left"),
        (str, {"exclude": "2026-02-03..2026-02-01"}, "earlier one first"),
        (str, {"exclude": "3 Feb"}, "Give a date such as"),
        (str, {"markets": "nowhere"}, "No rows are left"),
        (str, {"since": SINCE, "columns": {"departure": None}}, "needs a departure column"),
        (str, {"markets": "NA", "columns": {"market": None}}, "needs a market column"),
        (str, {"sinse": SINCE}, "no option 'sinse'. Did you mean 'since'"),
        (lambda day: f"day {day.day}", {"since": SINCE}, "dates, but one is 'day 1'"),
        (lambda day: day.toordinal() - 693594, {"until": UNTIL}, "dates, but one is '46047'"),
    ],
)
def test_a_selection_that_cannot_work_is_refused(rows, departure, options, complaint):
    with pytest.raises(fd.FastdemandError, match=complaint):
        fit(changed(rows, departure=lambda row: departure(row["departure"])), **options)
