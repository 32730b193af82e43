"""The example of Vulcano, van Ryzin and Ratliff (2012): a row for each period, 15 down to 1."""

import numpy as np

TRUE_WEIGHTS = np.array([1.0, 0.7, 0.4, 0.2, 0.05])
TRUE_RATE = 50.0
# The text gives 0.70, but the tables follow from the true weights' own share.
SHARE = 2.35 / 3.35

_TABLE_1 = """
    10 15 11 14 nan nan nan nan nan nan nan nan nan nan nan
    11  6 11  8  20  16 nan nan nan nan nan nan nan nan nan
     5  6  1 11   4   5  14   7  11 nan nan nan nan nan nan
     4  4  4  1   6   4   3   5   9   9   6   9 nan nan nan
     0  2  0  0   1   0   1   3   0   3   3   5   2   3   3
"""
_TABLE_3 = """
    10.0 15.0 11.0 14.0 15.0 12.1 13.0 10.8 14.5 15.9 11.9 18.5 11.5 17.2 17.2
    11.0  6.0 11.0  8.0 14.3 11.5 10.4  8.7 11.6 12.7  9.5 14.8  9.2 13.8 13.8
     5.0  6.0  1.0 11.0  2.9  3.6  6.9  3.4  5.4  6.2  4.7  7.2  4.5  6.7  6.7
     4.0  4.0  4.0  1.0  4.3  2.9  1.5  2.5  4.4  3.4  2.3  3.4  2.7  4.0  4.0
     0.0  2.0  0.0  0.0  0.7  0.0  0.5  1.5  0.0  1.1  1.1  1.9  0.6  0.9  0.9
"""
_TABLE_4 = """
    0 0 0 0 -15.0 -12.1 -13.0 -10.8 -14.5 -15.9 -11.9 -18.5 -11.5 -17.2 -17.2
    0 0 0 0   5.7   4.5 -10.4  -8.7 -11.6 -12.7  -9.5 -14.8  -9.2 -13.8 -13.8
    0 0 0 0   1.1   1.4   7.1   3.6   5.6  -6.2  -4.7  -7.2  -4.5  -6.7  -6.7
    0 0 0 0   1.7   1.1   1.5   2.5   4.6   5.6   3.7   5.6  -2.7  -4.0  -4.0
    0 0 0 0   0.3   0.0   0.5   1.5   0.0   1.9   1.9   3.1   1.4   2.1   2.1
"""


def _by_period(table):
    return np.array(table.split(), float).reshape(5, 15).T


SALES, IS_OPEN = np.nan_to_num(_by_period(_TABLE_1)), ~np.isnan(_by_period(_TABLE_1))
PRIMARY_DEMAND, SUBSTITUTE_DEMAND = _by_period(_TABLE_3), _by_period(_TABLE_4)
