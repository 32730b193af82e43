import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest

import fastdemand as fd
from fastdemand._simulation import hotel
from tests.reference import two_step as reference

RANGES = ("price@1..", "price@14..")
FIRST, SECOND = "M0000000", "M0000001"


@pytest.fixture(scope="module")
def history():
    return hotel.simulate(range(2), 1, departures=20, close_within_day=True).history


@pytest.fixture(scope="module")
def result(history):
    return fd.estimate(history, fd.TwoStep())


def replaced(table, **columns):
    return pa.table({name: table[name] for name in table.column_names} | columns)


def ask(result, products, **columns):
    offers = {"market": [FIRST] * len(products), "product": products} | columns
    return fd.choice_probabilities(result, pa.table(offers)).to_pydict()


def test_the_history_as_offers_gives_the_chances_of_the_reference_in_any_order(history):
    result = fd.estimate(history, fd.TwoStep(attributes=RANGES))
    order = np.random.default_rng(0).permutation(history.num_rows)
    found = fd.choice_probabilities(result, history.take(order)).take(np.argsort(order))
    keys = ["market", "departure", "period", "product"]
    assert found.select(keys) == history.select(keys)
    size, estimates = history.num_rows // 2, result.parameters["estimate"].to_numpy().reshape(2, -1)
    for market, utility in enumerate(result.markets["no_purchase_utility"].to_pylist()):
        rows = slice(market * size, (market + 1) * size)
        expected = reference.chances(
            reference.hotel_market(history[rows]), estimates[market, 1:], utility
        )
        np.testing.assert_allclose(found["probability"][rows], expected.ravel(), atol=1e-13)
        leaving = found["no_purchase_probability"][rows].to_numpy()[::8]
        np.testing.assert_allclose(leaving, 1 - expected.sum(axis=1))


def test_primary_demand_answers_to_the_offer_set_and_not_to_price(history):
    result = fd.estimate(history, fd.PrimaryDemand(market_share=0.3))
    rooms, weights = list(hotel.ROOMS), result.products["weight"].to_numpy()[:2]
    found = ask(result, rooms + rooms[:2], offer_set=[1] * 8 + [2] * 2, price=[1.0] * 10)
    assert found["no_purchase_probability"][0] == pytest.approx(0.7)
    assert found["probability"][8:] == pytest.approx(weights / (1 + weights.sum()))


def test_a_price_left_out_is_the_mean(result):
    mean = result.products["price"][0].as_py()
    expected = ask(result, ["King1", "King3"], price=[mean, 300.0])
    assert ask(result, ["King1", "King3"], price=[None, 300.0]) == expected
    assert ask(result, ["King1"]) == ask(result, ["King1"], price=[mean])


def test_other_attributes_and_the_historys_own_column_names_are_read(history):
    view = np.random.default_rng(0).normal(size=history.num_rows)
    table = replaced(history, view=view).rename_columns({"price": "rate", "market": "hotel"})
    model = fd.TwoStep(attributes="view")
    result = fd.estimate(table, model, columns={"price": "rate", "market": "hotel"})
    estimates = result.parameters["estimate"].to_numpy()
    found = ask(result, ["King1"], hotel=[FIRST], rate=[350.0], view=[9.0])
    utility = estimates[8:10] @ [350.0, 9.0] - result.markets["no_purchase_utility"][0].as_py()
    assert found["probability"] == pytest.approx([1 / (1 + np.exp(-utility))])


def test_history_of_one_market_needs_no_market_column(history, result):
    alone = history.filter(pc.field("market") == FIRST).drop_columns("market")
    found = fd.choice_probabilities(
        fd.estimate(alone, fd.TwoStep()), pa.table({"product": ["King1", "King3"]})
    )
    assert found["probability"].to_pylist() == pytest.approx(
        ask(result, ["King1", "King3"])["probability"]
    )


def test_offers_may_be_a_csv_file(result, tmp_path):
    path = tmp_path / "offers.csv"
    path.write_text(f"market,product,price\n{FIRST},King1,350\n{FIRST},King3,\n")
    expected = ask(result, ["King1", "King3"], price=[350.0, None])
    assert fd.choice_probabilities(result, path).to_pydict() == expected
    path.write_text(f"market,product,price\n{FIRST},King1,350\n{FIRST},King3,ask\n")
    with pytest.raises(fd.InputError, match="'ask'"):
        fd.choice_probabilities(result, path)


def test_a_closed_product_is_never_chosen_even_if_unknown(result):
    found = ask(result, ["King1", "Attic"], closed=[False, True])
    assert found["probability"] == [*ask(result, ["King1"])["probability"], 0.0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"product": ["Attic", "King3", "King1"]}, "does not have"),
        ({"product": ["King3", "King3", "King1"]}, "listed twice"),
        ({"price": [np.inf, 1.0, None]}, "infinite"),
        ({"availability": [2.0, 1.0, 1.0]}, "outside 0 to 1"),
        ({"availability": [None, 1.0, 1.0]}, "missing"),
    ],
)
def test_a_bad_offer_set_is_null_and_leaves_the_next_alone(result, change, words):
    found = ask(result, ["King1", "King3", "King1"], offer_set=["a", "a", "b"], **change)
    assert found["probability"] == [None, None, *ask(result, ["King1"])["probability"]]
    assert found["no_purchase_probability"][:2] == [None, None]
    assert words in found["message"][1]
    assert found["message"][2] is None


def test_constant_prices_answer_only_at_those_prices(history):
    result = fd.estimate(
        replaced(history, price=np.resize(hotel.BASE_PRICES, history.num_rows)),
        fd.TwoStep(market_share=0.3),
    )
    found = ask(result, ["King1", "King1"], offer_set=[1, 2], price=[399.0, 350.0])
    assert found["probability"][0] > 0
    assert found["probability"][1] is None
    assert "no coefficient" in found["message"][1]


def test_a_market_without_estimates_says_so(history):
    sales = history["sales"].to_numpy() * (history["market"].to_numpy() == SECOND)
    found = ask(fd.estimate(replaced(history, sales=sales), fd.TwoStep()), ["King1"])
    assert found["probability"] == [None]
    assert "no weights" in found["message"][0]


def test_faults_of_the_whole_call_name_their_remedy(history, result):
    with pytest.raises(fd.InputError, match="no column 'market' in the offers"):
        fd.choice_probabilities(result, pa.table({"product": ["King1"]}))
    with pytest.raises(fd.InputError, match="Add the column period"):
        ask(fd.estimate(history, fd.TwoStep(attributes=RANGES)), ["King1"])
    with pytest.raises(fd.InputError, match="Fit primary-demand or two-step"):
        ask(fd.estimate(history, fd.CensoredNormal()), ["King1"])
