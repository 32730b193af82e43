import bz2
import codecs
import csv
import gzip
import lzma
import pickle
import subprocess
import sys
import unicodedata

import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._input.history import open_history
from fastdemand._input.options import InputOptions
from fastdemand._input.sources.sheets import delimited, first_pass
from tests.support.rows import (
    as_csv,
    assert_same,
    by_market,
    changed,
    each_model,
    fit,
    save,
    zipped,
)


def german(number, thousands="."):
    return f"{number:,}".translate(str.maketrans({",": thousands, ".": ","}))


def with_line(text, number, line):
    lines = text.splitlines(keepends=True)
    return "".join([*lines[:number], line, *lines[number:]])


def in_german(rows, thousands):
    numbers = {n: lambda row, n=n: german(row[n], thousands) for n in ("sales", "price")}
    return as_csv(changed(rows, **numbers), delimiter=";")


def dated(spelling):
    return lambda rows: as_csv(changed(rows, departure=lambda r: spelling.format(r["departure"])))


def flagged(yes, no):
    return lambda rows: as_csv(changed(rows, closed=lambda row: yes if row["closed"] else no))


FORMS = {
    "plain": as_csv,
    "tabs": lambda rows: as_csv(rows, delimiter="\t"),
    "bars": lambda rows: as_csv(rows, delimiter="|"),
    "gzip": lambda rows: gzip.compress(as_csv(rows).encode()),
    "zstd": lambda rows: pa.compress(as_csv(rows).encode(), "zstd", asbytes=True),
    "xz": lambda rows: lzma.compress(as_csv(rows).encode()),
    "bzip2": lambda rows: bz2.compress(as_csv(rows).encode(), 1),
    "lz4": lambda rows: pa.compress(as_csv(rows).encode(), "lz4", asbytes=True),
    "zip": lambda rows: zipped(
        {"a/1.csv": as_csv(rows[:99]), "2.txt": as_csv(rows[99:]), "__MACOSX/._1.csv": "\0"}
    ),
    "byte-order mark": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "utf-16": lambda rows: as_csv(rows, delimiter="\t").encode("utf-16"),
    "utf-16 big-endian": lambda rows: codecs.BOM_UTF16_BE + as_csv(rows).encode("utf-16-be"),
    "utf-16 with no mark": lambda rows: as_csv(rows).encode("utf-16-le"),
    "accents apart": lambda rows: unicodedata.normalize("NFD", as_csv(rows)),
    "windows line ends": lambda rows: as_csv(rows).replace("\n", "\r\n"),
    "mac line ends": lambda rows: as_csv(rows).replace("\n", "\r"),
    "mixed line ends": lambda rows: as_csv(rows).replace("\n", "\r\n", 40),
    "no last line end": lambda rows: as_csv(rows).rstrip(),
    "blank rows": lambda rows: with_line(as_csv(rows), 9, "\n,,,,,,\n") + ",,,,,,\n\n",
    "line of spaces": lambda rows: with_line(as_csv(rows), 9, "   \n"),
    "title": lambda rows: 'Sales\n"Market, all",\nPeriod,2026\n\n' + as_csv(rows),
    "title over semicolons": lambda rows: "Sales, by day\n" + as_csv(rows, delimiter=";"),
    "declared separator": lambda rows: "sep=~\n" + as_csv(rows, delimiter="~"),
    "joined files": lambda rows: as_csv(rows[:100]) + as_csv(rows[100:]),
    "sql client": lambda rows: with_line(as_csv(rows), 1, "--," * 6 + "--\n") + "\n(252 rows)\n",
    "code fence": lambda rows: f"```csv\n{as_csv(rows)}```\n",
    "padded": lambda rows: as_csv(rows).replace(",", " , "),
    "padded quotes": lambda rows: as_csv(rows, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "trailing separator": lambda rows: as_csv(rows).replace("\n", ",\n").replace(",\n", "\n", 1),
    "unnamed index": lambda rows: as_csv([{"": n} | row for n, row in enumerate(rows)]),
    "notes": lambda rows: as_csv(changed(rows, note=lambda row: 'two\nlines, "quoted"')),
    "guarded zeros": lambda rows: as_csv(rows).replace(",007,", ',="007",'),
    "decimal commas": lambda rows: in_german(rows, ""),
    "thousands points": lambda rows: in_german(rows, "."),
    "thousands spaces": lambda rows: in_german(rows, "\u202f"),
    "quoted decimal commas": lambda rows: as_csv(changed(rows, price=lambda r: german(r["price"]))),
    "thousands commas": lambda rows: as_csv(changed(rows, sales=lambda row: f"{row['sales']:,}")),
    "currency": lambda rows: as_csv(changed(rows, price=lambda row: f"${row['price']:,}")),
    "periods as floats": lambda rows: as_csv(changed(rows, period=lambda r: float(r["period"]))),
    "day first": dated("{:%d/%m/%Y}"),
    "month first": dated("{0.month}/{0.day}/{0:%y}"),
    "airline dates": dated("{:%d%b%y}"),
    "midnight": dated("{:%Y-%m-%d}T00:00:00.000"),
    "Y and N": flagged("Y", "N"),
    "yes and no": flagged("yes", "No"),
    "1 and 0": flagged(1, 0),
    "closed and open": flagged("Closed", "OPEN"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_clean_result(tmp_path, rows, clean, form):
    assert_same(fit(save(tmp_path / "sales.csv", FORMS[form](rows))), clean)


@pytest.mark.parametrize(
    "form", ["utf-16", "gzip", "notes", "mac line ends", "title", "byte-order mark"]
)
def test_a_file_streamed_in_blocks_gives_the_same(tmp_path, monkeypatch, rows, clean, form):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 3001)
    monkeypatch.setattr(first_pass, "HELD_ROWS", 10)
    path = save(tmp_path / "sales.csv", FORMS[form](rows))
    history = open_history(path, None, InputOptions())
    units = pickle.loads(pickle.dumps(history.units))
    sizes = [len(table) for table in history.reader.read(units)]
    assert sum(sizes) == sum(unit.rows for unit in units) == len(rows)
    # Tasks share a file, unless it can only be read from its start.
    assert len(units) == (1 if form in ("utf-16", "gzip") else len(sizes))
    assert max(sizes) < 90
    assert_same(fit(path), clean)


@each_model
def test_every_model_reads_a_european_export(tmp_path, rows, model):
    text = "Export\n\n" + in_german(
        changed(rows, departure=lambda r: f"{r['departure']:%d.%m.%y}"), "."
    )
    assert_same(fit(save(tmp_path / "a.CSV", text.encode("utf-16")), model), fit(rows, model))


def test_what_the_end_of_a_file_shows_decides_for_all_of_it(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 3000)
    flights = {"NA": "7", "NAN": "8", "Zürich": "007"}
    rows = changed(rows, market=lambda row: flights[row["market"]], price=lambda row: 1234.0)
    rows[-1]["price"] = 1234.5
    text = in_german(rows, ".").replace(",0\n", "\n")
    assert_same(fit(save(tmp_path / "sales.csv", text)), fit(rows))


def test_keys_that_are_all_plain_integers_come_back_as_integers(tmp_path, rows):
    rows = changed(rows, market=lambda row: 5 * len(row["market"]))
    result = fit(save(tmp_path / "sales.csv", as_csv(rows)))
    assert result.markets["market"].to_pylist() == [10, 15, 30]


def test_a_folder_may_mix_formats_spellings_and_empty_files(tmp_path, rows, clean):
    save(tmp_path / "a.csv", as_csv(rows[:60]))
    save(tmp_path / "b.tsv.gz", gzip.compress(as_csv(rows[60:120], delimiter="\t").encode()))
    save(tmp_path / "c.txt", in_german(rows[120:180], ".").replace("market;", " MARKET;"))
    save(tmp_path / "d.parquet", rows[180:])
    save(tmp_path / "e.csv", as_csv(rows).splitlines()[0])
    assert_same(fit(tmp_path), clean)


def test_a_hive_tree_of_text_files(tmp_path, rows, clean):
    for market in ("NA", "NAN", "Zürich"):
        own = changed([row for row in rows if row["market"] == market], market=None)
        save(tmp_path / f"market={market}" / "part.csv", as_csv(own))
    assert_same(fit(tmp_path), clean)


def test_one_column_with_decimal_commas(tmp_path):
    path = save(tmp_path / "a.csv", "day;sales;capacity\n1;1,5;9\n2;2,5;9\n")
    assert (
        fit(path, fd.CensoredNormal(), columns={"departure": "day"}).markets["sales"][0].as_py()
        == 4
    )
    only = fit(save(tmp_path / "b.csv", "sales\n0,0\n"), fd.CensoredNormal())
    assert only.detail["sales"].to_pylist() == [0.0]


def test_a_western_code_page_is_read_and_said(tmp_path, rows, clean):
    path = save(tmp_path / "sales.csv", as_csv(rows).encode("cp1252"))
    assert_same(fit(path, encoding="cp1252"), clean)
    one_stray = as_csv(rows).encode().replace("ü".encode(), "ü".encode("cp1252"), 1)
    for data in (path, save(tmp_path / "stray.csv", one_stray)):
        with pytest.warns(fd.FastdemandWarning, match="cp1252, which gives 'Zürich'"):
            assert_same(fit(data), clean)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1251", "Сочи"), ("gbk", "北京"), ("cp932", "ソウル表"), ("cp949", "서울")],
)
def test_another_code_page_is_asked_for(tmp_path, rows, encoding, name):
    path = save(tmp_path / "sales.csv", as_csv(rows).replace("Zürich", name).encode(encoding))
    with pytest.raises(fd.InputError, match=r"neither UTF-8 nor Western.*--encoding"):
        fit(path)
    assert list(by_market(fit(path, encoding=encoding), "status")) == ["NA", "NAN", name]


def test_a_wrong_encoding_is_refused(tmp_path, rows):
    with pytest.raises(fd.SettingsError, match="no encoding 'klingon'"):
        fit(rows, encoding="klingon")
    with pytest.raises(fd.InputError, match="is not ascii text"):
        fit(save(tmp_path / "sales.csv", as_csv(rows)), encoding="ascii")


def test_a_point_that_may_mark_thousands_is_asked_about(tmp_path, rows):
    rows = changed(rows, price=None)
    text = as_csv(changed(rows, sales=lambda row: german(row["sales"])), delimiter=";")
    path = save(tmp_path / "sales.csv", text)
    with pytest.raises(fd.InputError, match=r"such as '1\.\d{3}'.*--decimal"):
        fit(path)
    assert_same(fit(path, decimal="comma"), fit(rows))
    assert fit(path, decimal="point").detail["sales"][0].as_py() == rows[0]["sales"] / 1000


@pytest.mark.parametrize("text", ["about 12", "#DIV/0!", "12 kg", "1.2.3", "12,5", "-"])
@pytest.mark.parametrize("column", ["sales", "closed", "price"])
def test_text_among_numbers_spoils_only_its_market(tmp_path, rows, clean, column, text):
    rows[0][column] = text
    result = fit(save(tmp_path / "sales.csv", as_csv(rows)))
    message = by_market(result, "message")["NA"]
    assert message.startswith(f"{column} must be ")
    assert f"but is '{text}' at departure=2026-01-25, period=2, product=007" in message
    assert by_market(result, "demand") == by_market(clean, "demand") | {"NA": None}


def test_text_among_numbers_survives_regrouping(tmp_path, monkeypatch, rows):
    monkeypatch.setattr("fastdemand._engine.plan._LEAST_PART_ROWS", 50)
    rows[0]["sales"] = "twelve"
    save(tmp_path / "in" / "a.csv", as_csv(rows[0::3]))
    save(tmp_path / "in" / "b.csv", as_csv(rows[1::3]))
    save(tmp_path / "in" / "c.parquet", rows[2::3])
    fd.run(tmp_path / "in", tmp_path / "out", fd.PrimaryDemand(market_share=0.5))
    result = fd.read(tmp_path / "out" / "primary-demand")
    assert "but is 'twelve'" in by_market(result, "message")["NA"]
    assert_same(result, fit(tmp_path / "in"), ["markets"])


@pytest.mark.parametrize("keys", ["Total,,1512,", ",Total,,", "NA,Total,2,Y"])
def test_a_row_of_totals_is_left_out_and_said(tmp_path, rows, clean, keys):
    path = save(tmp_path / "sales.csv", as_csv(rows) + f"{keys},99999,0,\n")
    with pytest.warns(fd.FastdemandWarning, match="totals were left out.*'Total'"):
        assert_same(fit(path), clean)


def test_a_market_named_total_is_a_market(tmp_path, rows):
    path = save(tmp_path / "sales.csv", as_csv(rows).replace("NAN", "Total"))
    with pytest.warns(fd.FastdemandWarning, match="named 'Total'"):
        assert by_market(fit(path), "status")["Total"] == "ok"


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda text: with_line(text, 5, "NA,2026-03-01,2,Y,1,200,false,9\n"), "8 cells.*1,200"),
        (lambda text: with_line(text, 5, 'NA,2026-03-01,2,Y,1,false,"9\n'), "quote that is not"),
        (lambda text: with_line(text, 5, '"NA,2026-03-01,2,Y,1,false,9\n'), "quote that is not"),
        (lambda text: with_line(text, 5, "NA,2026-03-01,2,Y,1,0,0,\n"), "8 cells"),
        (lambda text: text + "NA,2026-03-01,2,Y,1", "ends in the middle of a row"),
        (lambda text: text.replace("price", "sales"), "2 columns named 'sales'"),
        (lambda text: text.splitlines()[0], "has no rows"),
        (lambda text: "", "is empty"),
        (lambda text: "\n\n1,2,3\n", "has no header"),
        (lambda text: gzip.compress(text.encode())[:-200], "Cannot read .*sales.csv"),
        (lambda text: bytes(range(8)) * 50, "is not Parquet, Arrow, CSV or xlsx"),
        (lambda text: b"\xd0\xcf\x11\xe0" + bytes(99), "xls workbook"),
    ],
)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, rows, spoil, complaint):
    with pytest.raises(fd.InputError, match=complaint):
        fit(save(tmp_path / "sales.csv", spoil(as_csv(rows))))


def test_reading_imports_no_more_than_the_format_needs(tmp_path, rows):
    script = (
        "import sys; from fastdemand._input import history, options\n"
        "for path in sys.argv[1:]:\n"
        "    opened = history.open_history(path, None, options.InputOptions())\n"
        "    list(opened.reader.read(opened.units))\n"
        "    print(sorted({'pandas', 'openpyxl', 'pyarrow.csv'} & set(sys.modules)))"
    )
    text = in_german(changed(rows, departure=lambda r: f"{r['departure']:%d.%m.%y}"), ".") + "x\n"
    paths = save(tmp_path / "a.parquet", rows), save(tmp_path / "a.csv", text)
    printed = subprocess.check_output([sys.executable, "-c", script, *paths], text=True)
    assert printed.splitlines() == ["[]", "['pyarrow.csv']"]
