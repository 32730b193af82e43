"""The bounds on what regrouping handles, and plans that rest on false statistics."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import fastdemand as fd
from fastdemand._engine.regrouping import layers, shuffle
from fastdemand._engine.regrouping.layers import ALL_HASHES, HashRange, Layer, StagedFile
from fastdemand._input.sources import listing
from tests.support.networks import MODEL, assert_same, assert_tidy, history, shuffled, write_files

pytestmark = pytest.mark.usefixtures("small_parts")


def test_staged_files_are_merged_until_each_task_reads_few(tmp_path, monkeypatch):
    monkeypatch.setattr(layers, "MOST_LAYERS", 3)
    monkeypatch.setattr(layers, "PIECE_BITS", 1)
    monkeypatch.setattr(layers, "LEAST_PIECE_ROWS", 8)
    widths, read = [], shuffle._blocks
    monkeypatch.setattr(
        shuffle, "_blocks", lambda *given: widths.append(len(given[1].files)) or read(*given)
    )
    table, seen = history(60, departures=12), []
    source = write_files(table.sort_by("departure"), tmp_path / "in", 24)
    fd.run(source, tmp_path / "out", MODEL, detail=True, progress=seen.append)
    assert "merge" in {each.stage for each in seen}
    assert max(widths) <= 3
    assert_same(fd.read(tmp_path / "out"), fd.estimate(table, MODEL, detail=True))
    assert_tidy(tmp_path / "out")


def planned_file(rows, hashes, bits):
    return StagedFile("", 0, rows, *hashes, piece_bits=layers.piece_bits(rows, hashes, bits))


@pytest.mark.parametrize("rows", [3 * 10**9, 17 * 10**9])
def test_pieces_and_files_grow_only_as_the_input_does(rows):
    """The plan for a large network, without its rows."""
    task_rows, bits = 4_000_000, layers.bits_for(rows, 2_000_000)
    tasks = rows // task_rows
    held, rounds = [Layer([planned_file(task_rows, ALL_HASHES, bits)], {})] * tasks, 0
    while (found := layers.to_merge(held, bits, ()))[0]:
        groups, held = found
        for group in groups:
            shares = layers.selections(group, layers.merging_bits(group, bits, task_rows), ())
            assert max(len(each.files) for each in shares) <= layers.MOST_LAYERS
            share = sum(layer.rows for layer in group) // len(shares)
            held.append(Layer([planned_file(share, each.hashes, bits) for each in shares], {}))
        rounds += 1
    files = [file for layer in held for file in layer.files]
    assert rounds == 1
    assert len(files) <= 1.5 * tasks
    assert all(file.piece_bits == bits <= file.bits + layers.PIECE_BITS for file in files)
    assert max(len(each.files) for each in layers.selections(held, bits, ())) <= layers.MOST_LAYERS


@pytest.mark.parametrize("bits", [0, 1, 3, 9])
def test_ranges_of_hashes_agree_with_the_hashes_own_bits(bits):
    hashes = np.random.default_rng(0).integers(2**64, size=4000, dtype=np.uint64)
    within = hashes[hashes >> np.uint64(61) == 5]
    assert set(layers.prefixes(within, bits)) == set(HashRange(bits=3, prefix=5).cut(bits))


@pytest.mark.parametrize("distinct", [3, 300, 70_000])
def test_columns_of_few_or_many_values_come_back_as_they_were(tmp_path, distinct):
    table = history(100, departures=60, most_flights=1)
    prices = np.random.default_rng(0).permutation(len(table)) % distinct + 0.5
    table = table.set_column(6, "price", pa.array(prices, mask=prices == 1.5))
    source = write_files(shuffled(table), tmp_path / "in", 3)
    fd.run(source, tmp_path / "out", MODEL, detail=True)
    assert_same(fd.read(tmp_path / "out"), fd.estimate(table, MODEL, detail=True))


def with_false_bounds(folder):
    """The second file ends in half of the first market, but its statistics leave that out."""
    table = history(most_flights=1)
    names = table["market"].unique().to_pylist()
    strays = pc.and_(pc.equal(table["market"], names[0]), pc.equal(table["period"], 1))
    files = write_files(table.slice(len(table) // 2), folder, 1, compression="none")
    second = pa.concat_tables([table.slice(len(table) // 2), table.filter(strays)])
    pq.write_table(table.filter(pc.invert(strays))[: len(table) - len(second)], files / "0.parquet")
    pq.write_table(second, files / "1.parquet", store_schema=False)
    content = (files / "1.parquet").read_bytes()
    footer = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    false = content[footer:].replace(names[0].encode(), names[20].encode())
    (files / "1.parquet").write_bytes(content[:footer] + false)
    assert pq.read_metadata(files / "1.parquet").row_group(0).column(0).statistics.min == names[20]
    return table


def test_a_market_outside_its_files_statistics_is_still_fitted_once_and_whole(tmp_path):
    table = with_false_bounds(tmp_path / "in")
    summary = fd.run(tmp_path / "in", tmp_path / "out", MODEL)
    assert summary.manifests["primary-demand"]["rows"] == len(table)
    assert_same(fd.read(tmp_path / "out"), fd.estimate(table, MODEL))
    assert_tidy(tmp_path / "out")


def test_a_changed_file_with_no_modification_time_is_never_resumed(tmp_path, monkeypatch):
    listed = listing.InputFile
    monkeypatch.setattr(listing, "InputFile", lambda *given: listed(*given[:2], 0, *given[3:]))
    source, rows = (
        tmp_path / "in.csv",
        "departure,product,sales,closed\n1,Y,{},0\n2,Y,3,0\n3,Y,4,1\n",
    )
    source.write_text(rows.format(1))
    fd.run(source, tmp_path / "out", fd.CensoredNormal())
    assert fd.run(source, tmp_path / "out", fd.CensoredNormal(), resume=True).resumed_tasks
    source.write_text(rows.format(9))
    fd.run(source, tmp_path / "out", fd.CensoredNormal(), resume=True, overwrite=True)
    assert fd.read(tmp_path / "out").markets["sales"].to_pylist() == [16]
