import pyarrow as pa
import pytest

import fastdemand as fd
from fastdemand._base.lookup import match_rows
from fastdemand._input.side_tables.reading import read_table
from tests.support.rows import as_csv, assert_same, by_market, changed, fit, save, table

WAREHOUSE = {
    "departure": "DEP_DATE",
    "period": "days_prior",
    "product": "BookingClass",
    "sales": "pax",
    "closed": "is_sold_out",
    "price": "avg fare",
}


def renamed(rows, names):
    return [{names.get(name, name): value for name, value in row.items()} for row in rows]


def test_mapped_keys_come_back_under_their_own_names_and_types(rows, clean):
    data = table(renamed(rows, WAREHOUSE))
    data = data.set_column(2, "days_prior", data["days_prior"].cast(pa.uint8()))
    result = fit(data, columns=WAREHOUSE)
    assert result.detail.schema.types[:4] == [pa.string(), pa.date32(), pa.uint8(), pa.string()]
    assert result.detail.column_names[:4] == ["market", "DEP_DATE", "days_prior", "BookingClass"]
    assert_same(result, clean, ["markets"])


def test_a_key_may_be_several_columns(rows, clean):
    parts = {"NA": ("A", 2), "NAN": ("A", 10), "Zürich": ("B", 2)}
    rows = changed(
        rows,
        origin=lambda row: parts[row["market"]][0],
        leg=lambda row: parts[row["market"]][1],
        cabin=lambda row: row["product"] == "Y",
    )
    result = fit(rows, columns={"market": ["origin", "leg"], "product": ["cabin", "product"]})
    assert result.markets["leg"].to_pylist() == [2, 10, 2]
    assert result.products.column_names[:4] == ["origin", "leg", "cabin", "product"]
    assert result.markets["demand"].to_pylist() == pytest.approx(
        list(by_market(clean, "demand").values())
    )


def test_a_role_with_no_column_has_none_in_the_output():
    data = pa.table({"departure": [1, 2, 3, 4], "sales": [3, 9, 4, 5], "capacity": [9] * 4})
    result = fit(data, fd.CensoredNormal())
    assert result.markets.column_names[0] == "status"
    assert result.periods.column_names[0] == "mean"
    assert result.detail["availability"].to_pylist() == [1, 0, 1, 1]


@pytest.mark.parametrize("nothing", [None, "", []])
def test_a_role_can_be_unmapped(rows, nothing):
    assert "price" not in fit(rows, columns={"price": nothing}).products.column_names


def test_names_match_in_any_case_and_spacing(tmp_path, rows, clean):
    names = {
        "sales": "UNITS  SOLD",
        "closed": " Closed",
        "price": "Price (EUR)",
        "period": "PERIOD",
    }
    rows = renamed(rows, names)
    for data in (rows, save(tmp_path / "a.csv", as_csv(rows))):
        result = fit(data, columns={"sales": "units_sold"})
        assert_same(result, clean, ["markets", "products"])
        assert "PERIOD" in result.periods.column_names


def test_an_exact_name_comes_first_and_two_near_ones_are_asked_about(rows, clean):
    rows = changed(rows, SALES=lambda row: 1)
    assert_same(fit(rows), clean)
    with pytest.raises(fd.InputError, match="'Sales' and 'SALES' could each be 'sales'"):
        fit(renamed(rows, {"sales": "Sales"}))


def test_sales_in_another_unit_are_not_taken_for_sales(rows):
    with pytest.raises(fd.InputError, match="no column 'sales'"):
        fit(renamed(rows, {"sales": "Sales (EUR)"}))


@pytest.mark.parametrize("in_file", [False, True])
def test_a_missing_column_lists_those_found_and_the_likely_mapping(tmp_path, rows, in_file):
    rows = changed(renamed(rows, WAREHOUSE | {"market": "ORIG"}), DEST=lambda row: "closed")
    with pytest.raises(fd.InputError) as raised:
        fit(save(tmp_path / "a.csv", "Extract\n" + as_csv(rows)) if in_file else rows)
    assert str(raised.value) == (
        "The input has no column 'sales'. Its columns are: ORIG, DEP_DATE, days_prior, "
        "BookingClass, pax, is_sold_out, avg fare, DEST. The likely mapping is: "
        "--column market=ORIG,DEST --column departure=DEP_DATE --column period=days_prior "
        "--column product=BookingClass --column sales=pax --column closed=is_sold_out "
        "--column 'price=avg fare'"
    )


@pytest.mark.parametrize(
    ("columns", "error", "complaint"),
    [
        ({"period": "peroid"}, fd.InputError, "no column 'peroid'.*--column period=period"),
        ({"duration": "xyz"}, fd.InputError, "no column 'xyz'.*--column duration=NAME"),
        ({"sale": "sales"}, fd.SettingsError, "no role 'sale'. Did you mean 'sales'"),
        ({"sales": ["sales", "price"]}, fd.SettingsError, "takes one column"),
        ({"sales": 3}, fd.SettingsError, "Give column names"),
        ({"market": "product", "period": "product"}, fd.SettingsError, "mapped to two keys"),
        ({"closed": "closed", "capacity": "price"}, fd.SettingsError, "Map only one"),
        (["sales"], fd.SettingsError, "must map roles to names"),
    ],
)
def test_a_wrong_mapping_is_refused(rows, columns, error, complaint):
    with pytest.raises(error, match=complaint):
        fit(rows, columns=columns)


def test_several_status_columns_are_asked_about(rows, clean):
    rows = changed(rows, capacity=lambda row: 5)
    with pytest.raises(fd.InputError, match=r"closed and capacity.*--column closed=closed"):
        fit(rows)
    assert_same(fit(rows, columns={"closed": "closed"}), clean)


def test_a_column_that_a_model_names_is_found_and_checked(rows):
    model = fd.TwoStep(market_share=0.5, attributes=("seat pitch",))
    with pytest.raises(fd.InputError, match="no column 'seat pitch'"):
        fit(rows, model)
    rows = changed(rows, Seat_Pitch=lambda row: str(row["departure"].day % 3 * len(row["product"])))
    rows[2]["Seat_Pitch"] = "wide"
    result = fit(rows, model)
    assert "Seat_Pitch must be a number, but is 'wide'" in by_market(result, "message")["NA"]
    assert by_market(result, "status")["NAN"] == "ok"


def test_shares_from_a_spreadsheet_export(tmp_path, rows):
    path = save(tmp_path / "shares.csv", "Shares\nMarket;Share\nNA;35%\nNAN;0,5\n")
    result = fit(rows, fd.PrimaryDemand(market_share="share"), shares=path)
    assert by_market(result, "market_share") == {
        "NA": pytest.approx(0.35),
        "NAN": 0.5,
        "Zürich": None,
    }
    assert "share must be above 0" in by_market(result, "message")["Zürich"]


def test_a_side_table_matches_keys_by_their_text(tmp_path):
    fares = read_table(
        save(tmp_path / "a.csv", "product,price\n7,1\n8,\n"), ["product"], ["price"], ""
    )
    assert fares["price"].to_pylist() == [1, None]
    assert list(match_rows(pa.table({"product": ["8", "07", "7"]}), fares, "")) == [1, -1, 0]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("market,share\nNA,tbd\n", "share must be a number in the shares, but one is 'tbd'"),
        ("route,share\nNA,0.5\n", "no column 'market' in the shares, only: route, share"),
        ("market,share\nNA,0.5\nNA,0.4\n", "more than one row for 'NA' in the shares"),
        ("market,share\n", "no rows in the shares"),
    ],
)
def test_a_bad_side_table_is_refused(tmp_path, rows, text, complaint):
    with pytest.raises(fd.InputError, match=complaint):
        fit(rows, fd.PrimaryDemand(market_share="share"), shares=save(tmp_path / "a.csv", text))
