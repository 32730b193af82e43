"""The correlated-normal model in plain NumPy. Arrays run by departure, period and product."""

import itertools
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import special, stats


class Estimate(NamedTuple):
    mean: np.ndarray
    shock_covariance: np.ndarray
    error_variance: float


def draw(rng, truth, departures, weights=1.0):
    """Demand under the model."""
    periods, products = truth.mean.shape
    shocks = rng.multivariate_normal(np.zeros(products), truth.shock_covariance, departures)
    errors = np.sqrt(truth.error_variance) * rng.standard_normal((departures, periods, products))
    return truth.mean + weights * shocks[:, None] + errors


def as_table(sales, closed, **columns):
    """The long table of one market, or of several along a leading axis."""
    roles = ("market", "departure", "period", "product")[-sales.ndim :]
    keys = dict(zip(roles, np.indices(sales.shape, np.int32), strict=True))
    columns = {**keys, "sales": sales, "closed": closed, **columns}
    return pa.table(
        {name: np.broadcast_to(each, sales.shape).ravel() for name, each in columns.items()}
    )


def stored_estimate(result):
    """From the result of one market, with an error variance for each product."""
    products = result.products.num_rows
    return Estimate(
        np.reshape(result.periods["mean"], (products, -1)).T,
        np.reshape(result.covariances["covariance"], (products, products)),
        np.array(result.products["error_sd"]) ** 2,
    )


def hazard(z):
    return np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))


def _first_estimate(sales, censored):
    mean = (sales * ~censored).sum(axis=0) / (~censored).sum(axis=0)
    half = 0.5 * np.mean((sales - mean) ** 2)
    return Estimate(mean, half * np.eye(sales.shape[2]), half)


def _settled(old, new, tolerance):
    variance = np.diag(new.shock_covariance).min() + new.error_variance
    scales = np.sqrt(variance), variance, 2 * new.error_variance
    changes = zip(old, new, scales, strict=True)
    return all(
        np.max(np.abs(after - before)) <= tolerance * scale for before, after, scale in changes
    )


def fit_paper(sales, censored, tolerance=1e-10):
    """Equations 9 to 12 and 18, with every weight 1."""
    departures, periods, products = sales.shape
    old, shocks = _first_estimate(sales, censored), np.zeros((departures, products))
    for _ in range(100_000):
        sd, fitted = np.sqrt(old.error_variance), old.mean + shocks[:, None]
        rate = hazard((sales - fitted) / sd)
        demand = np.where(censored, fitted + sd * rate, sales)
        squares = np.where(censored, fitted**2 + sd**2 + sd * rate * (sales + fitted), sales**2)
        mean = (demand - shocks[:, None]).mean(axis=0)
        error_variance = np.mean(squares - 2 * fitted * demand + fitted**2)
        spread = periods * old.shock_covariance + old.error_variance * np.eye(products)
        shocks = (demand - old.mean).sum(axis=1) @ np.linalg.solve(spread, old.shock_covariance)
        new = Estimate(mean, shocks.T @ shocks / departures, error_variance)
        if _settled(old, new, tolerance):
            return new
        old = new
    raise RuntimeError("no convergence")


def fit_ml(sales, censored, tolerance=1e-10):
    """Textbook EM for the mixed model, with expectation propagation for censored cells."""
    departures, _, products = sales.shape
    old = _first_estimate(sales, censored)
    departure, _, product = np.nonzero(censored)
    site_precision, site_shift = np.zeros((2, len(departure)))
    for _ in range(100_000):
        error, residual = old.error_variance, sales - old.mean
        precision, shift = np.full(sales.shape, 1 / error), residual / error
        precision[censored], shift[censored] = site_precision, site_shift
        spread = np.eye(products) + old.shock_covariance * precision.sum(axis=1)[:, None]
        covariance = np.linalg.solve(spread, old.shock_covariance[None])
        shocks = np.einsum("kij,kj->ki", covariance, shift.sum(axis=1))
        variance = np.einsum("kii->ki", covariance)

        cavity_variance = 1 / (1 / variance[departure, product] - site_precision)
        cavity_mean = cavity_variance * ((shocks / variance)[departure, product] - site_shift)
        total = cavity_variance + error
        z = (residual[censored] - cavity_mean) / np.sqrt(total)
        rate = hazard(z)
        slope, bend = rate / np.sqrt(total), rate * (rate - z) / total
        remaining = 1 - bend * cavity_variance
        site_precision += 0.7 * (bend / remaining - site_precision)
        site_shift += 0.7 * ((slope + bend * cavity_mean) / remaining - site_shift)

        errors = residual - shocks[:, None]
        error_variances = np.broadcast_to(variance[:, None], sales.shape).copy()
        errors[censored], error_variances[censored] = error * slope, error - error**2 * bend
        mean_error, mean_shock = errors.mean(axis=0), shocks.mean(axis=0)
        site_shift -= site_precision * mean_shock[product]
        centred = shocks - mean_shock
        new = Estimate(
            old.mean + mean_error + mean_shock,
            centred.T @ centred / departures + covariance.mean(axis=0),
            np.mean((errors - mean_error) ** 2 + error_variances),
        )
        if _settled(old, new, tolerance):
            return new
        old = new
    raise RuntimeError("no convergence")


def exact_log_likelihood(sales, censored, estimate, nodes=40):
    """By Gauss-Hermite quadrature over the shock, so for one or two products."""
    points, masses = np.polynomial.hermite_e.hermegauss(nodes)
    products, sd = sales.shape[2], np.sqrt(estimate.error_variance)
    grid = np.array(list(itertools.product(range(nodes), repeat=products)))
    shocks = points[grid] @ np.linalg.cholesky(estimate.shock_covariance).T
    z = ((sales - estimate.mean)[..., None] - shocks.T) / sd
    cells = -0.5 * z**2 - np.log(sd * np.sqrt(2 * np.pi))
    cells[censored] = special.log_ndtr(-z[censored])
    log_masses = np.log(masses / masses.sum())[grid].sum(axis=1)
    return special.logsumexp(cells.sum(axis=(1, 2)) + log_masses, axis=1).sum()


def dense_covariance(estimate, weights=1.0):
    """The covariance of a departure's demand, flattened by period and then product."""
    periods, products = estimate.mean.shape
    loadings = np.tile(np.eye(products), (periods, 1))
    loadings *= np.broadcast_to(weights, (periods, products)).reshape(-1, 1)
    errors = np.broadcast_to(estimate.error_variance, (periods, products)).ravel()
    return loadings @ estimate.shock_covariance @ loadings.T + np.diag(errors)


def dense_log_likelihood(demand, estimate, weights=1.0):
    """Of uncensored demand."""
    normal = stats.multivariate_normal(estimate.mean.ravel(), dense_covariance(estimate, weights))
    return normal.logpdf(demand.reshape(len(demand), -1)).sum()
