"""Sell-up for one market with no prior, in plain NumPy, as docs/models/sell-up.md states it.

Arrays are departures by periods by classes, dearest first. A class is open or closed for a whole
window, and any class may be closed.
"""

from typing import NamedTuple

import numpy as np


class Market(NamedTuple):
    sales: np.ndarray
    is_open: np.ndarray
    # By class, or by departure, period and class.
    fares: np.ndarray
    lowest_fare: float


# The wide prior's sds of a class's curve; its means and sds of log beta's curve and of the log of
# the shocks' variance; and the Gamma shape of a period's own factor.
CURVE_SDS = np.array([2.5, 1.0, 0.7])
MEANS, SDS = np.array([np.log(np.log(2)), -0.3, 0, np.log(0.1)]), np.array([1.5, 0.7, 0.5, 1.0])
PERIOD_SHAPE = 2.5**-2
NUDGE = 1e-3


def expected_sales(demand, beta, is_open, fares, lowest_fare):
    """Walk up the ladder, carrying those who found every class so far closed."""
    fares = np.broadcast_to(fares, is_open.shape)
    sales, carried = np.zeros(is_open.shape), np.zeros(is_open.shape[:2])
    for place in reversed(range(is_open.shape[2])):
        wanting = carried + demand[:, place]
        sales[..., place] = wanting * is_open[..., place]
        rise = (fares[..., max(place - 1, 0)] - fares[..., place]) / lowest_fare
        carried = wanting * ~is_open[..., place] * np.exp(-beta * rise)
    return sales


def basis_of(market):
    time = np.linspace(-1, 1, market.sales.shape[1])
    return np.column_stack([np.ones(len(time)), time, time**2 - 1 / 3])


def start(market):
    """Log beta's curve and the log of the shocks' variance; each class's curve; a common one."""
    return np.append(MEANS, np.zeros(3 * market.sales.shape[2] + 3))


def _shares_and_rates(unknowns, market):
    basis = basis_of(market)
    shares = np.exp(basis @ unknowns[4:-3].reshape(-1, 3).T)
    shares /= shares.sum(axis=1, keepdims=True)
    beta = np.exp(basis @ unknowns[:3])
    return shares, expected_sales(shares, beta, market.is_open, market.fares, market.lowest_fare)


def _levels(sold, kept, shape):
    """Each period's rate and each departure's shock."""
    shock, sales = np.ones(len(sold)), sold.sum(axis=0)
    level = sales.sum() / kept.sum()
    for _ in range(60):
        usual = level * (shock @ kept)
        rate = level * (PERIOD_SHAPE + sales) / (PERIOD_SHAPE + usual)
        level *= (sales / (PERIOD_SHAPE + usual)).sum() / (usual / (PERIOD_SHAPE + usual)).sum()
        shock = (shape + sold.sum(axis=1)) / (shape + kept @ rate)
        shock /= shock.mean()
    return rate, shock


def _forecast(sold, expected, shape):
    """The shock that a departure's earlier windows suggest, and the seats that say so."""
    weight = shape + expected.cumsum(axis=1) - expected
    return (shape + sold.cumsum(axis=1) - sold) / weight, weight


def _mix_steps(unknowns, market):
    """Each class's scoring step on how windows' sales were split."""
    (shares, rates), basis = _shares_and_rates(unknowns, market), basis_of(market)
    split = rates / (rates.sum(axis=2, keepdims=True) + 1e-300)
    expected = market.sales.sum(axis=2, keepdims=True) * split
    own = shares * market.is_open / (rates + 1e-300)
    score = np.einsum("ktj,ta->ja", own * (market.sales - expected), basis)
    score -= unknowns[4:-3].reshape(-1, 3) / CURVE_SDS**2
    information = np.einsum("ktj,ta,tb->jab", own**2 * expected, basis, basis)
    return np.linalg.solve(information + np.diag(CURVE_SDS**-2), score[..., None])[..., 0]


def _response_step(unknowns, market):
    """Newton's step on the equations of the windows' totals."""
    sold, kept = market.sales.sum(axis=2), _shares_and_rates(unknowns, market)[1].sum(axis=2)
    shape = np.exp(-unknowns[3])
    rate, shock = _levels(sold, kept, shape)
    surprise, weight = _forecast(sold, rate * kept, shape)
    error, spread = sold - surprise * rate * kept, 1 + rate * kept / weight
    instruments, slopes = [], []
    for place in range(4):
        nudged = unknowns + NUDGE * (np.arange(len(unknowns)) == place)
        now = _shares_and_rates(nudged, market)[1].sum(axis=2)
        instruments.append((now - kept) / NUDGE / (kept + 0.1) if place < 3 else surprise - 1)
        expected = rate * now * (shock @ kept) / (shock @ now)
        moved, before = _forecast(sold, expected, np.exp(-nudged[3]))
        again = (sold - moved * expected) * (before + rate * kept) / (before + expected)
        slopes.append((error - again) / NUDGE)
    instruments, weights = np.array(instruments) / spread, (kept + 0.1) * surprise
    instruments -= (instruments * weights).sum(axis=1, keepdims=True) / weights.sum(axis=0)
    instruments = instruments.reshape(4, -1)
    slope = instruments @ np.reshape(slopes, (4, -1)).T
    variance = instruments * (surprise * rate * kept * spread).ravel() @ instruments.T
    weighted = slope.T @ np.linalg.inv(variance)
    pull = weighted @ instruments @ error.ravel() - (unknowns[:4] - MEANS) / SDS**2
    return np.linalg.solve(weighted @ slope + np.diag(SDS**-2), pull)


def steps(unknowns, market):
    """0 at the fit. The classes' curves average 0, and a step that all share changes nothing."""
    apart = _mix_steps(unknowns, market) - unknowns[-3:]
    average = unknowns[4:-3].reshape(-1, 3).mean(axis=0)
    return np.concatenate([_response_step(unknowns, market), apart.ravel(), average])


def fit(market, iterations=3000):
    unknowns = start(market)
    for _ in range(iterations):
        apart = _mix_steps(unknowns, market)
        apart -= (unknowns[4:-3].reshape(-1, 3) + apart).mean(axis=0)
        step = np.concatenate([_response_step(unknowns, market), apart.ravel(), np.zeros(3)])
        unknowns += 0.7 * step / max(1.0, np.abs(step).max())
        if np.abs(step).max() < 1e-6:
            return unknowns
    raise AssertionError("The reference did not converge.")


def answers(unknowns, market):
    """The market's demand, and FRAT5 by period."""
    kept = _shares_and_rates(unknowns, market)[1].sum(axis=2)
    rate, shock = _levels(market.sales.sum(axis=2), kept, np.exp(-unknowns[3]))
    frat5 = 1 + np.log(2) / np.exp(basis_of(market) @ unknowns[:3])
    return market.sales.sum() + shock @ (1 - kept) @ rate, frat5
