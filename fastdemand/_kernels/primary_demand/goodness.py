"""How well predicted sales match observed ones, product by product (section 5.2)."""

import math

from fastdemand._kernels.compiler.jit import Floats, Ints, kernel, step


@step
def _chi_square_tail(statistic: float, freedom: int) -> float:
    """The finite series that a whole number of degrees of freedom gives."""
    half, order = 0.5 * statistic, 0.5 * (freedom % 2)
    if half <= 0.0:
        return 1.0
    tail = math.erfc(math.sqrt(half)) if order else 0.0
    term, terms, log_scale = 2.0 * math.sqrt(half / math.pi) if order else 1.0, 0.0, -half
    for _ in range(freedom // 2):
        terms, order = terms + term, order + 1.0
        term *= half / order
        if term > 1e100:
            terms, term, log_scale = terms / term, 1.0, log_scale + math.log(term)
    return min(tail + terms * math.exp(log_scale), 1.0)


@kernel
def score_predictions(offsets: Ints, sales: Floats, predicted: Floats, scores: Floats) -> None:
    """Rows of `scores`: root mean squared error, chi-square and its p-value, over products sold."""
    for market in range(len(offsets) - 1):
        squares, statistic, n_sold = 0.0, 0.0, 0
        for product in range(offsets[market], offsets[market + 1]):
            if sales[product] > 0.0:
                square = (sales[product] - predicted[product]) ** 2
                squares += square
                statistic += square / predicted[product]
                n_sold += 1
        testable = n_sold > 1 and statistic < math.inf
        scores[0, market] = math.sqrt(squares / n_sold) if n_sold else math.nan
        scores[1, market] = statistic if testable else math.nan
        scores[2, market] = _chi_square_tail(statistic, n_sold - 1) if testable else math.nan
