"""Matrix products in twice the working precision, for residuals that cancel almost wholly.

After Ogita, Rump and Oishi, "Accurate sum and dot product" (2005).
"""

import numpy as np

from sce_control.arrays import Array

# Multiplying by this splits a float into two halves whose products are exact.
_SPLITTER = 2.0**27 + 1


def precise_product(left: Array, right: Array) -> tuple[Array, Array]:
    """Two matrices whose sum is ``left @ right``. Zeros in `left` cost nothing."""
    high, low = np.zeros((2, len(left), right.shape[1]))
    for column, row in zip(left.T, right, strict=True):
        rows = np.flatnonzero(column)
        factors = column[rows, None]
        (a, a_rest), (b, b_rest) = _halves(factors), _halves(row)
        term = factors * row
        lost = a * b - term + a * b_rest + a_rest * b + a_rest * b_rest
        high[rows], carry = _exact_sum(high[rows], term)
        low[rows] += carry + lost
    return high, low


def precise_sum(*terms: Array) -> Array:
    """The sum of `terms`, rounded only at the end."""
    total, low = terms[0], np.zeros_like(terms[0])
    for term in terms[1:]:
        total, carry = _exact_sum(total, term)
        low += carry
    return np.asarray(total + low)


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = values * _SPLITTER
    upper = scaled - (scaled - values)
    return upper, values - upper


def _exact_sum(first: Array, second: Array) -> tuple[Array, Array]:
    total = first + second
    taken = total - first
    return total, (first - (total - taken)) + (second - taken)
