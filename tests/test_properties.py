"""What holds for every history, and what holds for any table at all."""

import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from math import inf, nan

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastdemand as fd
from tests.support.processes import ROOT, finished
from tests.support.rows import MODELS, TABLES, assert_same, changed, each_model, fit, history, save

pytestmark = pytest.mark.filterwarnings("ignore::fastdemand.FastdemandWarning")
few = settings(max_examples=6)
seeds = st.integers(0, 2**32 - 1)

EVERY_METHOD = [
    *(
        fd.PrimaryDemand(market_share=0.5, method=m, max_iterations=9)
        for m in ("pooled", "em", "mle", "naive", "des")
    ),
    fd.PrimaryDemand(
        market_share=0.3,
        share_basis="observed",
        attributes=("price",),
        bootstrap=2,
        max_iterations=9,
    ),
    fd.Auto(),
    fd.SellUp(bootstrap=2),
    fd.PrimaryDemand(max_iterations=9),
    fd.TwoStep(max_iterations=9),
    fd.TwoStep(market_share=0.5, arrivals="period", bootstrap=2, max_iterations=9),
    fd.TwoStep(method="joint", constants=False, max_iterations=9),
    fd.TwoStep(method="em", slice_length=0.01, max_iterations=9),
    *(
        fd.CensoredNormal(method=m, max_iterations=9)
        for m in ("em", "normal-scores", "hazard", "kaplan-meier", "projection", "naive")
    ),
    fd.CensoredNormal(bootstrap=2, closed_zero="censored"),
    fd.CorrelatedNormal(max_iterations=5),
    fd.CorrelatedNormal(method="paper", errors="per-product", max_iterations=5),
    fd.CorrelatedNormal(
        shocks="equicorrelated", covariates=("price",), bootstrap=2, max_iterations=3
    ),
]


def ragged_history(seed, markets=("A", "B", "C"), most_days=12):
    """Markets of any small shape, with absent rows, closures, part closures and cancellations."""
    random, rows = np.random.default_rng(seed), []
    for market in markets:
        shape = random.integers(1, [most_days + 1, 4, 5])
        mean, absent, closed = random.choice([0.3, 4, 60]), *random.choice([0, 0.1, 0.5], 2)
        for number, (day, period, product) in enumerate(np.ndindex(*shape)):
            share = random.choice([0, 0.5]) if random.random() < closed else 1.0
            if number == 0 or random.random() >= absent:
                rows.append(
                    {
                        "market": market,
                        "departure": day,
                        "period": period,
                        "product": f"P{product}",
                        "sales": int(random.poisson(mean * share)) - (random.random() < 0.02),
                        "availability": float(share),
                        "price": float(random.integers(80, 120)),
                    }
                )
    return rows


def column(table, name):
    return np.array(table[name].to_pylist(), float)


@each_model
@few
@given(seeds)
def test_row_order_changes_nothing(model, seed):
    rows = ragged_history(seed)
    shuffled = [rows[place] for place in np.random.default_rng(seed).permutation(len(rows))]
    assert_same(fit(shuffled, model), fit(rows, model))


@each_model
@few
@given(seeds)
def test_renaming_keys_changes_nothing(model, seed):
    rows = ragged_history(seed)
    renamed = changed(
        rows,
        market=lambda row: ord(row["market"]),
        departure=lambda row: f"{date(2026, 1, 28) + timedelta(row['departure']):%d %b %Y}",
        period=lambda row: f"DCP{8 + row['period']}",
        product=lambda row: row["product"].replace("P", "00"),
    )
    names = ["market", "departure", "period", "product", "other_product", "parameter", "message"]
    # Only dates have weekdays and a calendar.
    dated, numbered = fit(renamed, model), fit(rows, model)
    columns = dated.markets.column_names
    calendar = columns[columns.index("calendar_group") : columns.index("drift_365") + 1]
    assert_same(dated, numbered, ignoring=[*names, "days_of_week", *calendar])


@each_model
@few
@given(seeds)
def test_names_that_sort_the_other_way_change_no_estimate_that_is_ok(model, seed):
    """Where the data leave an estimate open, rounding decides just where the search stops."""
    rows = history(seed=seed)
    renamed = changed(
        rows,
        market=lambda row: -len(row["market"]),
        departure=lambda row: -row["departure"].toordinal(),
        product=lambda row: -ord(row["product"][0]),
    )
    result, expected = fit(renamed, model), fit(rows, model)
    assert result.markets["status"][::-1] == expected.markets["status"]
    ok = np.repeat(np.array(expected.markets["status"]) == "ok", 3)
    assume(ok.any())
    demand = column(result.products, "demand")[::-1]
    np.testing.assert_allclose(demand[ok], column(expected.products, "demand")[ok], 1e-9)


@settings(max_examples=4)
@given(seeds, st.sampled_from(["market", "departure", "product", None]))
def test_splitting_into_files_changes_nothing(tmp_path_factory, seed, by):
    folder, rows = tmp_path_factory.mktemp("split"), ragged_history(seed)
    files = {}
    for number, row in enumerate(rows):
        files.setdefault(row[by] if by else number % 3, []).append(row)
    for name, own in files.items():
        save(folder / "in" / f"{name}.parquet", own, row_group_size=11)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fastdemand._engine.plan._LEAST_PART_ROWS", max(len(rows) // 3, 1))
        fd.run(folder / "in", folder / "out", MODELS, detail=True)
    for model in MODELS:
        assert_same(fd.read(folder / "out" / model._kind), fit(rows, model))


@each_model
@few
@given(seeds, st.booleans())
def test_another_market_changes_nothing(model, seed, spoiled):
    rows, other = ragged_history(seed, ["A", "C"]), ragged_history(seed + 1, ["B"])
    other = changed(other, product=lambda row: row["product"].replace("P1", "Other"))
    other[0]["availability"] = 2.0 if spoiled else 1.0
    model = replace(model, bootstrap=3)
    result = fit(rows + other, model)
    tables = {name: table for name in TABLES if (table := getattr(result, name)) is not None}
    kept = {name: table.filter(pc.field("market") != "B") for name, table in tables.items()}
    assert_same(replace(result, **kept), fit(rows, model))


@each_model
@few
@given(seeds)
def test_demand_sales_spill_and_recapture_balance(model, seed):
    rows = ragged_history(seed)
    result = fit(rows, model)
    markets, products = result.markets, result.products

    def close(left, right):
        np.testing.assert_allclose(left, right, 1e-9, 1e-9)

    def sums(table, name, *keys):
        groups = list(zip(*(table[key].to_pylist() for key in keys), strict=True))
        return np.bincount(np.unique(groups, axis=0, return_inverse=True)[1], column(table, name))

    demand, sales = column(markets, "demand"), column(markets, "sales")
    close(sales.sum(), sum(max(row["sales"], 0) for row in rows))
    close(column(markets, "lost_sales"), demand - sales)
    close(
        column(markets, "lost_sales_fraction")[demand > 0],
        1 - sales[demand > 0] / demand[demand > 0],
    )
    for name in ("sales", "demand"):
        close(sums(products, name, "market"), column(markets, name))
        close(sums(result.detail, name, "market", "product"), column(products, name))
    if model._is_choice:
        sold, spill, recapture = (column(products, n) for n in ("sales", "spill", "recapture"))
        close(column(products, "demand"), sold + spill - recapture)
    assert not (demand < sales - 1e-9 * sales - 1e-9).any()


ODD_VALUES = [
    (pa.float64(), [0.0, -0.0, 1.0, 0.5, -3.0, 1e-300, 1e14, 1e308, inf, nan]),
    (pa.float16(), [0.0, 1.0, nan]),
    (pa.int64(), [0, 1, 2, -(2**63), 2**63 - 1]),
    (pa.int8(), [0, 1, -128, 127]),
    (pa.uint64(), [0, 1, 2**64 - 1]),
    (pa.bool_(), [True, False]),
    (pa.null(), []),
    (pa.string(), ["", "1", "0", "NA", "1,5", "01/02/2026", "31/01/26", "\0", "é", "9" * 400]),
    (pa.string_view(), ["1", "a longer text than twelve bytes"]),
    (pa.dictionary(pa.int8(), pa.large_string()), ["1", "open"]),
    (pa.dictionary(pa.int32(), pa.int16()), [1, 0]),
    (pa.binary(), [b"1", b"\xff"]),
    (pa.decimal128(20, 2), [Decimal("0"), Decimal("1"), Decimal("-0.25")]),
    (pa.decimal32(5, 0), [Decimal("0"), Decimal("1")]),
    (pa.date32(), [date.min, date(2026, 1, 1), date.max]),
    (pa.date64(), [date(2026, 1, 1), date(2026, 1, 2)]),
    (pa.timestamp("s", "UTC"), [datetime(2026, 1, 1), datetime(2026, 1, 1, 9)]),
    (pa.time32("s"), [0, 3600]),
    (pa.duration("ns"), [0, 10**15]),
    (pa.list_(pa.int8()), [[1]]),
]
NAMES = ["market", "departure", "period", "product", "sales", "availability", "price"]
OPTIONS = [
    *({}, {}, {}, {"cumulative": True}, {"absent": "closed"}, {"period_order": "descending"}),
    *({"since": "1"}, {"until": "2026-01-01"}, {"markets": "1"}, {"availability_percent": True}),
]


def arbitrary_table(random):
    """A history, so that the kernels are reached, with columns dropped, renamed or made odd."""
    rows = ragged_history(random.integers(2**32), ["A", "B"], most_days=4)
    columns = dict(zip(NAMES, pa.Table.from_pylist(rows).columns, strict=True))
    if random.random() < 0.3:
        columns[random.choice(["closed", "capacity"])] = columns.pop("availability")
    if random.random() < 0.3:
        columns["duration"] = pa.array([1.0 + row["period"] for row in rows])
    for name in random.choice(list(columns), random.integers(3), replace=False):
        kind, values = ODD_VALUES[random.integers(len(ODD_VALUES))]
        values = [*values, None]
        if (choice := random.random()) < 0.2:
            del columns[name]
        elif choice < 0.6 and name not in NAMES[:4]:
            scale = random.choice([0, 1e-300, 1e-9, 1e6, 1e13, 1e300])
            chosen = random.random(len(rows)) < random.choice([0.1, 1])
            columns[name] = np.array(columns[name]) * np.where(chosen, scale, 1.0)
        else:
            palette = random.integers(len(values), size=3)
            picks = [values[place] for place in random.choice(palette, len(rows))]
            columns[name] = pa.array(picks, kind)
    return pa.table(columns)


def gives_a_result_or_an_error(data, model, **options):
    """Whether it gave a result."""
    with suppress(fd.FastdemandError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = fit(data, model, **options)
        assert result.markets.num_rows
        for table in (result.markets, result.products, result.periods, result.detail):
            table.validate(full=True)
            for name in set(table.column_names) - set(NAMES[:4]):
                if pa.types.is_floating(table[name].type):
                    assert np.isfinite(table[name].drop_null()).all(), name
        return True
    return False


def try_arbitrary_tables(seeds, excused=()):
    results = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        model, options = EVERY_METHOD[seed % len(EVERY_METHOD)], random.choice(OPTIONS)
        try:
            results += gives_a_result_or_an_error(arbitrary_table(random), model, **options)
        except excused:
            continue
        except Exception as error:
            error.add_note(f"seed {seed}: {model}, {options}")
            raise
    assert results > len(seeds) / 3


def test_an_arbitrary_table_gives_a_result_or_a_fastdemand_error():
    try_arbitrary_tables(range(200))


def test_no_kernel_reaches_outside_an_array():
    """With the compiler off NumPy checks every index, and nothing need be compiled again."""
    # Compiled, a division by zero gives the NaN that marks a missing estimate.
    call = "try_arbitrary_tables(range(200, 300), excused=ZeroDivisionError)"
    script = f"from tests.test_properties import *; {call}"
    done = finished([sys.executable, "-c", script], ROOT, NUMBA_DISABLE_JIT=1)
    assert done.returncode == 0, done.stderr


PIECES = [*',;\t"\n\r \0', "\r\n", "1", "2", "0.5", "1,5", "NA", "Total", "1/2/26", "é", "sales"]


@given(st.lists(st.sampled_from([*map(str.encode, PIECES), b"\xff", b",1,1,1\n"]), max_size=30))
def test_an_arbitrary_text_file_gives_a_result_or_a_fastdemand_error(tmp_path_factory, pieces):
    content = b"market,departure,sales,closed\nA,1,2,0\nA,2,3,0\n" + b"".join(pieces)
    gives_a_result_or_an_error(save(tmp_path_factory.getbasetemp() / "any.csv", content), MODELS[2])
