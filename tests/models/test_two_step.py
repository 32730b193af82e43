"""The estimates, against peers, a plain reference and simulated truth."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pytest

import fastdemand as fd
from fastdemand._simulation import hotel
from tests.reference import two_step as reference
from tests.reference.xlogit_peer import fit_xlogit, xlogit_arguments

RANGES = ("price@1..", "price@14..")
# For finite differences: seven constants, three price terms and the no-purchase utility.
STEPS = np.array([1e-3] * 7 + [3e-6] * 3 + [1e-3])
OFFERS = {"departure": "Booking_ID", "product": "Room_Type", "sales": "Purchase", "price": "Price"}


def simulate(markets=1, seed=1, departures=40, **settings):
    return hotel.simulate(range(markets), seed, departures=departures, **settings).history


def fit(history, detail=False, **settings):
    return fd.estimate(history, fd.TwoStep(attributes=RANGES, **settings), detail=detail)


def row(result):
    return result.markets.to_pylist()[0]


def point(result):
    """The first market's free parameters, then its no-purchase utility."""
    estimates = result.parameters["estimate"].to_numpy()[1:11]
    return np.append(estimates, row(result)["no_purchase_utility"])


def errors(result):
    return np.append(
        result.parameters["se"].to_numpy()[1:11], row(result)["no_purchase_utility_se"]
    )


def replaced(history, **columns):
    return pa.table({name: history[name] for name in history.column_names} | columns)


def full_likelihood(market):
    return lambda at: reference.log_likelihood(market, at[:-1], at[-1])


@pytest.fixture(scope="module")
def history():
    return simulate()


@pytest.fixture(scope="module")
def uneven():
    """Rooms that close within the day, in windows of unequal length."""
    history = simulate(close_within_day=True)
    return replaced(history, duration=1 + history["period"].to_numpy() % 3 / 50)


def test_real_offers_give_step_one_and_ask_for_a_share(reference_data):
    offers = pyarrow.csv.read_csv(reference_data / "hotel_offers.csv")
    result = fd.estimate(offers, fd.TwoStep(), columns=OFFERS)
    market, price = row(result), result.parameters.to_pylist()[-1]
    assert (price["parameter"], price["estimate"]) == ("price", pytest.approx(-0.0148523, abs=5e-8))
    assert market["conditional_log_likelihood"] == pytest.approx(-2038.9840, abs=5e-5)
    assert market["status"] == "not_identified"
    assert "Every window has a sale" in market["message"]
    assert "Give a market share" in market["message"]
    assert market["demand"] is market["arrival_rate"] is market["no_purchase_utility"] is None

    market = row(fd.estimate(offers, fd.TwoStep(market_share=0.3), columns=OFFERS))
    assert (market["status"], market["market_share"]) == ("ok", pytest.approx(0.3, abs=1e-12))


def test_real_offers_without_price_give_the_known_weights(reference_data):
    offers = pyarrow.csv.read_csv(reference_data / "hotel_offers.csv")
    result = fd.estimate(offers, fd.TwoStep(market_share=0.5), columns=OFFERS | {"price": []})
    weights = {each["Room_Type"]: each["weight"] for each in result.products.to_pylist()}
    found = [weights[room] for room in ("King Room 3", "King Room 1", "Suite 1")]
    assert found == pytest.approx([0.240650, 0.209700, 0.027711], abs=5e-7)
    assert row(result)["conditional_log_likelihood"] == pytest.approx(-2043.4654, abs=5e-5)


def test_step_one_agrees_with_xlogit(history):
    result, peer = fit(history), fit_xlogit(xlogit_arguments(history))
    assert result.parameters["parameter"].to_pylist()[1:] == list(peer.coeff_names)
    assert (np.abs(point(result)[:-1] - peer.coeff_) < 1e-3 * peer.stderr).all()
    np.testing.assert_allclose(errors(result)[:-1], peer.stderr, rtol=1e-3)
    assert row(result)["conditional_log_likelihood"] == pytest.approx(peer.loglikelihood, abs=1e-5)


@pytest.mark.parametrize("arrivals", ["constant", "period"])
def test_each_step_stops_where_finite_differences_vanish(history, arrivals):
    result = fit(history, arrivals=arrivals)
    market, at = reference.hotel_market(history, by_period=arrivals == "period"), point(result)
    first = reference.gradient(
        lambda each: reference.conditional_log_likelihood(market, each), at[:-1], STEPS[:-1] / 100
    )
    assert np.abs(first * errors(result)[:-1]).max() < 1e-5
    assert at[-1] == pytest.approx(reference.step_two(market, at[:-1]), abs=1e-5)
    assert row(result)["log_likelihood"] == pytest.approx(full_likelihood(market)(at), rel=1e-12)
    rates = reference.arrivals(market, at[:-1], at[-1])
    assert row(result)["arrival_rate"] == pytest.approx(rates.mean())
    np.testing.assert_allclose(result.periods["arrival_rate"][:28], rates[27::-1])


@pytest.mark.parametrize("arrivals", ["constant", "period"])
@pytest.mark.parametrize("data", ["history", "uneven"])
def test_joint_reaches_the_top_of_the_full_likelihood(request, data, arrivals):
    history = request.getfixturevalue(data)
    result = fit(history, method="joint", arrivals=arrivals)
    likelihood = full_likelihood(reference.hotel_market(history, by_period=arrivals == "period"))
    assert row(result)["status"] == "ok"
    assert row(result)["log_likelihood"] == pytest.approx(likelihood(point(result)), rel=1e-12)
    slopes = reference.gradient(likelihood, point(result), STEPS / 100)
    assert np.abs(slopes * errors(result)).max() < 1e-3


def test_joint_errors_and_interval_match_the_curvature_of_the_full_likelihood():
    history = simulate(departures=15, arrival_rate=4000.0)
    result = fit(history, method="joint")
    likelihood = full_likelihood(reference.hotel_market(history))
    covariance = np.linalg.inv(-reference.hessian(likelihood, point(result), STEPS))
    np.testing.assert_allclose(errors(result), np.sqrt(np.diag(covariance)), rtol=0.01)
    width = row(result)["no_purchase_utility_high"] - row(result)["no_purchase_utility_low"]
    assert width == pytest.approx(2 * 1.96 * np.sqrt(covariance[-1, -1]), rel=0.01)


@pytest.mark.parametrize("settings", [{}, {"market_share": 0.3}, {"arrivals": "period"}])
@pytest.mark.parametrize("close_within_day", [False, True])
def test_joint_never_has_a_lower_likelihood(settings, close_within_day):
    history = simulate(60, departures=8, periods=16, close_within_day=close_within_day)
    two_step, joint = (fit(history, method=each, **settings) for each in ("two-step", "joint"))
    gain = pc.subtract(joint.markets["log_likelihood"], two_step.markets["log_likelihood"])
    assert len(gain.drop_null()) > 40
    assert pc.min(gain).as_py() > 0
    assert "not_converged" not in joint.markets["status"].to_pylist()


def test_em_stops_at_the_top_of_the_likelihood_of_slices(history):
    result, market = fit(history, method="em", slice_length=1 / 96), reference.hotel_market(history)
    at = np.append(point(result), row(result)["arrival_rate"])
    slopes = reference.gradient(
        lambda each: reference.slice_log_likelihood(market, 1 / 96, each[:-2], *each[-2:]),
        at,
        np.append(STEPS, 0.01) / 100,
    )
    assert row(result)["status"] == "ok"
    assert np.abs(slopes * np.append(errors(fit(history)), 5.0)).max() < 1e-2


@pytest.mark.parametrize("data", ["history", "uneven"])
def test_em_understates_the_market_until_slices_are_short(request, data):
    history = request.getfixturevalue(data)
    best = row(fit(history, method="joint"))["arrival_rate"]
    coarse, fine, finest = (
        row(fit(history, method="em", slice_length=1 / slices))["arrival_rate"] / best
        for slices in (96, 1440, 86400)
    )
    assert coarse < 0.9 < fine < finest == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("data", ["history", "uneven"])
def test_demand_matches_the_reference_and_adds_up(request, data):
    history = request.getfixturevalue(data)
    result, market = fit(history, detail=True), reference.hotel_market(history)
    spill, recapture = reference.spill_and_recapture(market, point(result)[:-1], point(result)[-1])
    demand = market.sales + spill - recapture
    order = [("departure", "ascending"), ("period", "descending"), ("product", "ascending")]
    detail = result.detail.sort_by(order)
    np.testing.assert_allclose(detail["demand"], demand.ravel(), atol=1e-10)
    np.testing.assert_allclose(detail["substitute_demand"], (recapture - spill).ravel(), atol=1e-10)
    for name, cells in {"demand": demand, "spill": spill, "recapture": recapture}.items():
        np.testing.assert_allclose(result.products[name], cells.sum(axis=0))
    means = demand.reshape(-1, 28, 8).mean(axis=0)[::-1].T
    np.testing.assert_allclose(result.periods["mean"], means.ravel())
    assert row(result)["demand"] == pytest.approx(demand.sum())
    assert row(result)["recapture_rate"] == pytest.approx(recapture.sum() / demand.sum())


def test_sd_is_that_of_sales_when_nothing_closes():
    history = simulate(departures=1500, periods=2, closures=(0.0, 0.0))
    result = fd.estimate(history, fd.TwoStep(attributes="price@1.."))
    sales = history["sales"].to_numpy().reshape(-1, 2, 8)[:, ::-1]
    assert row(result)["lost_sales"] == 0
    np.testing.assert_allclose(result.periods["sd"], sales.std(axis=0).T.ravel(), rtol=0.06)


def test_elasticity_is_the_response_of_expected_sales_to_own_price(uneven):
    result, market = fit(uneven), reference.hotel_market(uneven)
    coefficients, utility = point(result)[:-1], point(result)[-1]
    customers = reference.arrivals(market, coefficients, utility)

    def log_sales(room, change):
        design = market.design.copy()
        design[:, room, -3:] *= np.exp(change)
        chances = reference.chances(market._replace(design=design), coefficients, utility)
        return np.log(customers @ chances[:, room])

    expected = [(log_sales(room, 1e-5) - log_sales(room, -1e-5)) / 2e-5 for room in range(8)]
    np.testing.assert_allclose(result.products["elasticity"], expected, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-6, 100.0, 1.5e7])
@pytest.mark.parametrize("method", ["two-step", "joint"])
def test_the_unit_of_price_changes_only_its_coefficients(history, unit, method):
    usual = fit(history, method=method)
    other = fit(replaced(history, price=history["price"].to_numpy() * unit), method=method)
    np.testing.assert_allclose(point(other) * ([1] * 7 + [unit] * 3 + [1]), point(usual), rtol=1e-7)
    np.testing.assert_allclose(
        other.products["elasticity"], usual.products["elasticity"], rtol=1e-7
    )
    assert row(other)["demand"] == pytest.approx(row(usual)["demand"], rel=1e-9)


def test_ranges_of_periods_equal_columns_made_by_hand(history):
    price, day = history["price"].to_numpy(), history["period"].to_numpy()
    by_hand = replaced(history, late=price * (day <= 2), middle=price * ((day >= 5) & (day <= 9)))
    expected = fd.estimate(by_hand, fd.TwoStep(attributes=["late", "middle"]))
    found = fd.estimate(history, fd.TwoStep(attributes=["price@..2", "price@5..9"]))
    np.testing.assert_allclose(point(found), point(expected), rtol=1e-7)
    np.testing.assert_allclose(errors(found), errors(expected), rtol=1e-4)


def test_attributes_can_stand_in_for_constants(history):
    rooms = {room: pc.equal(history["product"], room).cast(pa.int8()) for room in hotel.ROOMS[1:]}
    model = fd.TwoStep(constants=False, attributes=[*RANGES, *rooms])
    found, expected = fd.estimate(replaced(history, **rooms), model), fit(history)
    np.testing.assert_allclose(
        np.roll(found.parameters["estimate"], -3), point(expected)[:-1], 1e-6
    )
    np.testing.assert_allclose(found.products["weight"], expected.products["weight"], 1e-6)
    for name in ("no_purchase_utility", "no_purchase_utility_se", "demand"):
        assert row(found)[name] == pytest.approx(row(expected)[name], rel=1e-4)


def test_a_closed_room_without_a_price_takes_its_mean_while_open(history):
    price, is_open = history["price"].to_numpy(), history["availability"].to_numpy() > 0
    means = np.ma.array(price, mask=~is_open).reshape(-1, 8).mean(axis=0).data
    filled = fit(replaced(history, price=np.where(is_open, price, np.resize(means, len(price)))))
    missing = fit(replaced(history, price=pa.array(price, mask=~is_open)))
    np.testing.assert_allclose(missing.products["price"], means)
    np.testing.assert_allclose(missing.products["demand"], filled.products["demand"])


def test_a_room_that_is_not_offered_has_no_demand_to_lose(history):
    result = fit(history.filter(pc.field("availability") > 0))
    assert row(result)["lost_sales"] == 0
    assert row(result)["conditional_log_likelihood"] == pytest.approx(
        row(fit(history))["conditional_log_likelihood"]
    )


def test_each_market_takes_its_own_share():
    history, shares = simulate(3, departures=5), np.array([1e-4, 0.3, 0.999])
    result = fit(replaced(history, share=np.repeat(shares, 5 * 28 * 8)), market_share="share")
    np.testing.assert_allclose(result.markets["market_share"], shares, rtol=1e-10)
    market = reference.hotel_market(history.slice(0, 5 * 28 * 8))
    all_open = market._replace(availability=np.ones_like(market.availability))
    chances = reference.chances(all_open, point(result)[:-1], point(result)[-1])
    assert chances.sum(axis=1).mean() == pytest.approx(shares[0])


def test_the_profile_peaks_at_the_estimate_and_crosses_the_interval(history):
    result = fit(history)
    utility, height = (
        result.profile[name].to_numpy()
        for name in ("no_purchase_utility", "relative_log_likelihood")
    )
    assert utility[height.argmax()] == pytest.approx(row(result)["no_purchase_utility"])
    ends = [row(result)[f"no_purchase_utility_{end}"] for end in ("low", "high")]
    np.testing.assert_allclose(np.interp(ends, utility, height), -1.9207, atol=0.01)


@pytest.mark.parametrize(
    ("design", "settings"),
    [({}, {}), ({"close_within_day": True, "closures": (0.5, 0.8)}, {"arrivals": "period"})],
)
def test_estimates_centre_on_the_truth_and_intervals_cover_it(design, settings):
    history, truth = hotel.simulate(range(300), 2, departures=20, arrival_rate=200.0, **design)
    result, lost = fit(history, **settings), truth["lost_sales"].to_numpy()
    markets = {name: result.markets[name].to_numpy() for name in result.markets.column_names}
    estimates, se = (result.parameters[n].to_numpy().reshape(-1, 11) for n in ("estimate", "se"))
    misses = estimates - [*hotel.CONSTANTS, *hotel.COEFFICIENTS.values()]
    utility_misses = markets["no_purchase_utility"] - hotel.NO_PURCHASE_UTILITY
    # Lost sales level off as the utility rises, so its error alone pulls their mean down a little.
    assert 0.98 < markets["lost_sales"].sum() / lost.sum() < 1.005
    share = truth["demand"].to_numpy().mean() / (200 * 20 * 28)
    lost_misses = (
        fit(history, market_share=share, **settings).markets["lost_sales"].to_numpy() - lost
    )
    for miss in (*misses.T[1:], utility_misses, lost_misses):
        assert abs(miss.mean()) < 3 * miss.std() / np.sqrt(len(miss))
    low, high = markets["no_purchase_utility_low"], markets["no_purchase_utility_high"]
    assert 0.92 <= np.mean((low < -5.3) & (high > -5.3)) <= 0.98
    assert 0.92 <= np.mean(np.abs(misses[:, 8]) < 1.96 * se[:, 8]) <= 0.98
    for name in ("no_purchase_utility", "arrival_rate"):
        assert markets[f"{name}_se"].mean() == pytest.approx(markets[name].std(), rel=0.15)


def test_errors_given_a_share_hold_for_the_share_of_that_very_history():
    history = simulate(300, departures=5, arrival_rate=200.0)
    price, day = (history[name].to_numpy().reshape(300, -1, 8) for name in ("price", "period"))
    slope = np.tensordot(list(hotel.COEFFICIENTS.values()), [day >= 0, day >= 1, day >= 14], 1)
    weight = np.exp(hotel.CONSTANTS + slope * price - hotel.NO_PURCHASE_UTILITY).sum(axis=2)
    shares = np.repeat((weight / (1 + weight)).mean(axis=1), price[0].size)
    markets = fit(replaced(history, share=shares), market_share="share").markets
    for name in ("no_purchase_utility", "arrival_rate"):
        assert np.mean(markets[f"{name}_se"]) == pytest.approx(np.std(markets[name]), rel=0.15)


@pytest.mark.parametrize("settings", [{}, {"market_share": 0.26}])
def test_the_bootstrap_agrees_with_the_analytic_errors_and_other_histories(settings):
    history = simulate(departures=80, arrival_rate=200.0)
    analytic, resampled = fit(history, **settings), fit(history, bootstrap=300, **settings)
    np.testing.assert_allclose(point(resampled), point(analytic), rtol=1e-8)
    np.testing.assert_allclose(errors(resampled), errors(analytic), rtol=0.25)
    market = row(resampled)
    others = fit(simulate(40, departures=80, arrival_rate=200.0), **settings).markets
    for name in ("demand", "arrival_rate"):
        assert market[f"{name}_se"] == pytest.approx(np.std(others[name]), rel=0.25)
    low, high = market["lost_sales_fraction_low"], market["lost_sales_fraction_high"]
    assert low < market["lost_sales_fraction"] < high
    assert high - low == pytest.approx(2 * 1.96 * market["lost_sales_fraction_se"], rel=0.15)


@pytest.mark.parametrize(
    "settings", [{}, {"method": "joint"}, {"method": "em", "slice_length": 1e-3}]
)
def test_a_market_is_resampled_alike_whatever_is_beside_it(settings):
    history = simulate(2, departures=10, arrival_rate=200.0)
    last = history.slice(history.num_rows // 2)
    shuffled = last.take(np.random.default_rng(0).permutation(last.num_rows))
    together, alone, reseeded = (
        fit(rows, bootstrap=5, seed=seed, **settings).markets.to_pylist()[-1]
        for rows, seed in ((history, 0), (shuffled, 0), (last, 1))
    )
    for name, value in alone.items():
        assert together[name] == (
            value if not isinstance(value, float) else pytest.approx(value, 1e-9)
        )
    assert alone["arrival_rate_se"] != reseeded["arrival_rate_se"]
