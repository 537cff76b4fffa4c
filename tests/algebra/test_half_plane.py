"""The side of the axis, for matrices whose poles are known by construction."""

import numpy as np
import pytest
from scipy.linalg import block_diag, companion, expm

from sce_control.algebra.half_plane import locate_poles


@pytest.mark.parametrize("seed", range(20))
def test_poles_twenty_decades_apart_in_one_companion_form(seed):
    rng = np.random.default_rng(seed)
    poles = -np.repeat(10 ** rng.uniform(-10, 10, 3), rng.integers(1, 4, 3))
    poles[0] *= (-1) ** seed
    A = companion(np.poly(poles))
    test = locate_poles(A.T if seed % 4 > 1 else A)
    assert (len(test.unstable), len(test.undecided)) == (seed % 2, 0)
    assert test.poles.real == pytest.approx(np.sort(poles)[::-1], rel=1e-2)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("growth", "counts"), [(-1e-9, (0, 0)), (0, (0, 2)), (1e-9, (2, 0))])
def test_side_of_a_pair_in_any_coordinates_and_units(growth, counts, seed, discrete):
    rng = np.random.default_rng(seed)
    A = block_diag([[growth, 1], [-1, growth]], [[-1, 1], [0, -1]], -30)
    turn, scales = np.linalg.qr(rng.normal(size=(5, 5)))[0], 10 ** rng.uniform(-9, 9, 5)
    A = turn @ (expm(A) if discrete else A) @ turn.T * scales / scales[:, None]
    test = locate_poles(A, discrete=discrete)
    assert (len(test.unstable), len(test.undecided)) == counts


def test_what_is_left_of_a_cancellation_is_no_damping():
    left = np.array([[0.3 - 0.1 - 0.2]])
    assert locate_poles(left).stable
    assert not locate_poles(left, np.array([[0.6]])).stable
