import numpy as np
from numba import njit

from fastdemand._kernels.maths.exponential import fast_exp, fast_log


@njit
def exp_and_log(powers, values):
    return [fast_exp(each) for each in powers], [fast_log(each) for each in values]


def test_both_agree_with_numpy_over_their_whole_range():
    powers = np.concatenate([np.linspace(-700, 700, 4001), np.linspace(-1, 1, 1001)])
    values = np.concatenate([np.exp(powers), 1 + np.linspace(-1e-9, 1e-9, 11)])
    exps, logs = exp_and_log(powers, np.append(values, 0.0))
    assert (np.abs(exps / np.exp(powers) - 1) < 5e-16 * (1 + np.abs(powers))).all()
    np.testing.assert_allclose(logs[:-1], np.log(values), rtol=1e-15)
    assert np.isfinite(logs[-1])
