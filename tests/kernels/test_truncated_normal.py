import mpmath
import numpy as np
import pytest

from fastdemand._kernels.compiler.jit import kernel
from fastdemand._kernels.maths import truncated_normal as moments

SCORES = np.concatenate([np.linspace(-37.5, 40, 311), np.geomspace(1e-9, 1e6, 91), [-1e-9, 0.0]])


@kernel
def evaluate(scores, out):
    for place in range(len(scores)):
        z = scores[place]
        out[0, place], out[1, place] = moments.hazard_and_excess(z)
        out[2, place], out[3, place] = moments.variance_above(z), moments.log_survival(z)


def ours(scores):
    out = np.empty((4, len(scores)))
    evaluate(np.array(scores, float), out)
    return out


def exact(scores):
    rows = []
    with mpmath.workdps(80):
        for z in map(mpmath.mpf, scores):
            tail = mpmath.ncdf(-z)
            hazard = mpmath.npdf(z) / tail
            rows.append((hazard, hazard - z, 1 - hazard * (hazard - z), mpmath.log(tail)))
    return np.array(rows, float).T


def test_moments_hold_in_both_tails():
    (hazard, excess, variance, log_tail), expected = ours(SCORES), exact(SCORES)
    np.testing.assert_allclose(hazard, expected[0], rtol=1e-12)
    np.testing.assert_allclose(excess, expected[1], rtol=1e-12)
    np.testing.assert_allclose(variance, expected[2], rtol=1e-9)
    np.testing.assert_allclose(log_tail, expected[3], rtol=1e-12, atol=1e-15)


def test_the_hazard_underflows_gradually():
    # At -38 it is 1e-314, where neighbouring doubles lie 5e-10 of it apart.
    assert ours([-38.0])[0, 0] == pytest.approx(exact([-38.0])[0, 0], rel=0, abs=5e-324)


def test_extreme_scores_give_the_limits():
    hazard, excess, variance, _ = ours([-1e300, 1e300])
    assert hazard.tolist() == [0.0, 1e300]
    assert excess == pytest.approx([1e300, 0.0])
    assert variance == pytest.approx([1.0, 0.0])


@pytest.mark.parametrize("z", [-7.0, -2.0, -0.1, 0.0, 0.3, 5.0, 37.0, 1e3])
def test_score_with_tail_inverts_the_survival_function(z):
    assert moments.score_with_tail(exact([z])[3, 0]) == pytest.approx(z, rel=1e-11, abs=1e-12)
