"""Extended products against exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from sce_control.algebra.extended import Extended


def exact(numbers):
    return sum(np.vectorize(Fraction, otypes=[object])(part) for part in numbers)


@pytest.mark.parametrize(("inner", "bits"), [(3, 100), (30, 96), (100, 75)])
def test_each_entry_is_accurate_for_its_own_terms(inner, bits):
    rng = np.random.default_rng(inner)
    left, right = (
        Extended.sum(*rng.normal(size=(2, *shape)) * 10 ** rng.uniform(-30, 30, shape))
        for shape in [(4, inner), (inner, 5)]
    )
    errors = np.abs(exact(left.split().times(right.split())) - exact(left) @ exact(right))
    assert (errors <= 2.0**-bits * np.abs(left.high) @ np.abs(right.high)).all()
    assert (errors <= 10 * left.split().rounding(right.split())).all()
