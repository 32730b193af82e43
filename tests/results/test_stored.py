import csv
import json

import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._results import stored
from tests.support.networks import MODEL, assert_same, assert_tidy, history, write_files

AWKWARD = [
    "=1+1",
    "+SUM(A1)",
    "-2",
    "@x",
    " =x",
    "\t=x",
    "'quoted",
    "007",
    "NA",
    "",
    'a,"b"\nc',
    "Zürich",
]


@pytest.fixture
def folder(tmp_path):
    fd.run(history(), tmp_path / "out", MODEL)
    return tmp_path / "out/primary-demand"


@pytest.mark.usefixtures("small_parts")
def test_csv_keeps_text_as_text_and_reads_back_whole(tmp_path):
    table = history(len(AWKWARD))
    names = pa.array(AWKWARD).take(table["market"].combine_chunks().dictionary_encode().indices)
    table = table.set_column(0, "=key", names)
    options = {"columns": {"market": "=key"}, "detail": True}
    fd.run(write_files(table, tmp_path / "in", 5), tmp_path / "out", MODEL, format="csv", **options)
    assert_tidy(tmp_path / "out")
    (file,) = (tmp_path / "out/primary-demand/markets").iterdir()
    with file.open(encoding="utf-8-sig", newline="") as text:
        cells = [row[0] for row in csv.reader(text)]
    assert set(cells) == {"'=key", *(f"'{name}" for name in AWKWARD[:7]), *AWKWARD[7:]}
    assert_same(fd.read(tmp_path / "out"), fd.estimate(table, MODEL, **options))


def test_only_the_tables_asked_for_are_loaded(folder):
    result = fd.read(folder, tables=["products"])
    assert (len(result.markets), result.periods) == (40, None)
    assert result.products.equals(fd.read(folder).products)
    with pytest.raises(fd.SettingsError, match="Did you mean 'products'"):
        fd.read(folder, tables=["product"])


def test_a_missing_part_is_named(folder):
    (part,) = (folder / "periods").iterdir()
    part.unlink()
    with pytest.raises(fd.InputError, match=f"{part.name}: it is missing"):
        fd.read(folder)


def test_a_later_format_asks_for_an_upgrade(folder):
    manifest = json.loads((folder / "_manifest.json").read_text())
    (folder / "_manifest.json").write_text(json.dumps(manifest | {"format_version": 2}))
    with pytest.raises(fd.InputError, match="Upgrade"):
        fd.read(folder)


def test_a_result_replaced_while_being_read_is_read_again(folder, monkeypatch):
    newer, read_table = fd.PrimaryDemand(market_share=0.3), stored._read_table

    def replace_first(place, manifest, name):
        if name == "periods" and manifest["settings"]["market_share"] == 0.5:
            fd.run(history(), folder.parent, newer, overwrite=True)
        return read_table(place, manifest, name)

    monkeypatch.setattr(stored, "_read_table", replace_first)
    assert_same(fd.read(folder), fd.estimate(history(), newer))


def test_what_is_no_result_says_so(tmp_path):
    with pytest.raises(fd.InputError, match="holds no result"):
        fd.read(tmp_path)
    with pytest.raises(fd.InputError, match="There is no folder"):
        fd.read(tmp_path / "absent")
