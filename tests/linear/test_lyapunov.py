import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct
import mpmath as mp
import numpy as np
import pytest
from scipy.linalg import block_diag, companion, solve_continuous_lyapunov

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
        sce.lyapunov_matrix([[-1, 1e200], [0, -1.1]])
    assert "residual" in verify(-np.eye(2), np.eye(2)).detail
    assert "not positive definite" in verify(np.eye(2), -np.eye(2) / 2).detail


@pytest.mark.parametrize(
    ("A", "expected"),
    [
        ([[0, 1], [-1e10, -1e4]], [[500000.00005, 5e-11], [5e-11, 5e-5]]),
        (np.diag([-1e-9, -1e9]), np.diag([5e8, 5e-10])),
        ([[-1, 1e9], [0, -1]], [[0.5, 2.5e8], [2.5e8, 2.5e17]]),
    ],
)
def test_badly_scaled_states(A, expected):
    np.testing.assert_allclose(sce.lyapunov_matrix(A), expected, rtol=1e-9)


def precise_solution(A, discrete):
    one = np.eye(len(A), dtype=object)
    with mp.workdps(150):
        At = np.array(mp.matrix(A.T).tolist())
        terms = (
            [np.kron(At, At), -np.kron(one, one)]
            if discrete
            else [np.kron(At, one), np.kron(one, At)]
        )
        solution = mp.lu_solve(mp.matrix(sum(terms).tolist()), mp.matrix((-one).ravel().tolist()))
    return np.array(solution.tolist(), dtype=float).reshape(A.shape)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", ["units", "cascade", "companion", "discrete"])
def test_against_high_precision(kind, seed):
    rng = np.random.default_rng(seed)
    rates, units = 10 ** rng.uniform(-7, 7, (2, 4))
    dense = rng.normal(size=(4, 4)) * units / units[:, None]
    A = {
        "units": dense - 4 * np.eye(4),
        "cascade": np.diag(rates[1:], -1) - np.diag(rates),
        "companion": companion(np.poly(-rates)),
        "discrete": dense / np.abs(np.linalg.eigvals(dense)).max() * 0.999,
    }[kind]
    discrete = kind == "discrete"
    found = sce.lyapunov_matrix(ct.ss(A, np.ones((4, 1)), np.ones((1, 4)), 0, int(discrete)))
    expected = precise_solution(A, discrete)
    root = np.sqrt(expected.diagonal())
    assert np.abs((found - expected) / root / root[:, None]).max() < 1e-11


def test_discrete_system():
    found = sce.lyapunov_matrix(ct.ss([[0, 1], [-0.5, -1]], [[0], [1]], [[1, 0]], 0, True))
    np.testing.assert_allclose(found, [[2.2, 1.6], [1.6, 4.8]], rtol=1e-13)
    with pytest.raises(sce.InputError, match="eigenvalues -2 do not lie inside the unit circle"):
        sce.lyapunov_matrix(ct.tf(1, [1, 2], 0.1))


def test_threads_leave_the_warning_filters_alone():
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(sce.lyapunov_matrix, [-k * np.eye(8) for k in range(1, 100)]))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
    assert found[-1] == pytest.approx(np.eye(8) / 198)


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
