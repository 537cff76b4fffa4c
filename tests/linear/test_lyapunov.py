import control as ct
import numpy as np
import pytest
from scipy.linalg import block_diag, solve_continuous_lyapunov

import sce_control as sce
from sce_control.linear.lyapunov import verify


@pytest.mark.parametrize("seed", range(5))
def test_against_scipy(seed):
    A = np.random.default_rng(seed).normal(size=(7, 7)) - 4 * np.eye(7)
    expected = solve_continuous_lyapunov(A.T, -np.eye(7))
    np.testing.assert_allclose(sce.lyapunov_matrix(A), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("A", "named"), [([[0, 1], [-1, 0]], r"0 \+- 1j"), ([[1]], "eigenvalues 1 do")]
)
def test_no_lyapunov_matrix(A, named):
    with pytest.raises(sce.InputError, match=named):
        sce.lyapunov_matrix(ct.ss(A, np.ones((len(A), 1)), np.ones((1, len(A))), 0))


def test_what_cannot_be_verified_is_not_returned():
    with pytest.raises(sce.InputError, match="cannot be verified"):
        sce.lyapunov_matrix([[-1, 1e9], [0, -1.1]])
    assert "residual" in verify(-np.eye(2), np.eye(2)).detail
    assert "not positive definite" in verify(np.eye(2), -np.eye(2) / 2).detail


def test_a_discrete_system_is_refused():
    with pytest.raises(sce.InputError, match="continuous"):
        sce.lyapunov_matrix(ct.ss(0.5, 1, 1, 0, 0.1))


ROTATION = [[0, 1], [-1, 0]]


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize(
    ("A", "verdict"),
    [
        ([[-1, 1], [0, -1]], "asymptotically stable"),
        ([[-1e-9, 1], [-1, -1e-9]], "asymptotically stable"),
        (block_diag([[-1, 1], [0, -1]], -1e6), "asymptotically stable"),
        (ROTATION, "marginally stable"),
        (block_diag(ROTATION, ROTATION, -1), "marginally stable"),
        (block_diag([[-1, 1], [0, -1]], 0), "marginally stable"),
        ([[0, 1], [0, 0]], "unstable"),
        (np.kron(np.eye(2), ROTATION) + np.eye(4, k=2), "unstable"),
        ([[1e-9, 1], [-1, 1e-9]], "unstable"),
    ],
)
def test_verdicts_of_linear_systems(A, verdict, mixed):
    size = len(A)
    turn = (
        np.linalg.qr(np.random.default_rng(1).normal(size=(size, size)))[0]
        if mixed
        else np.eye(size)
    )
    found = sce.stability(ct.ss(turn @ A @ turn.T, np.ones((size, 1)), np.ones((1, size)), 0))
    assert (found.verdict, found.scope) == (verdict, "global")
    assert found.converges == (verdict == "asymptotically stable")
