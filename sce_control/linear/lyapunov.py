"""A strict Lyapunov matrix, returned only when it is verified."""

from __future__ import annotations

from typing import Any, NamedTuple

import control as ct
import numpy as np

from sce_control.algebra.half_plane import describe_poles, locate_poles, onto_edge
from sce_control.algebra.lyapunov_equation import LyapunovEquation
from sce_control.algebra.realization import realize_like_control
from sce_control.arrays import EPS, Array, real_array
from sce_control.errors import InputError

LARGEST_RESIDUAL = 1e-6
"""The largest norm of ``A'P + PA + I`` that is accepted. Anything below 1 proves stability.

It also bounds the relative error of ``x'Px`` for every ``x``.
"""

LARGEST_ERROR = 1e-9
"""Where rounding ``P`` alone leaves a larger residual: the error allowed in each of its entries,
and in the residual beside its terms, once the states are scaled to give ``P`` a unit diagonal."""

LARGEST_LYAPUNOV = 1000
"""The most states for which the equation is solved."""

# Below this residual there is nothing to refine.
_ROUNDING = 1e-12


class Certificate(NamedTuple):
    """A verified matrix, or None; and in words what was found."""

    matrix: Array | None
    detail: str


def lyapunov_matrix(sys: Any) -> Array:
    """The positive definite ``P`` with ``A'P + PA = -I``; in discrete time, ``A'PA - P = -I``.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or array_like
        A continuous or discrete system, or the matrix ``A`` of a continuous one.

    Raises
    ------
    InputError
        If there is no such matrix, naming the eigenvalues at fault; or if the residual and the
        definiteness cannot be verified in floating point.

    Examples
    --------
    >>> sce.lyapunov_matrix(ct.ss(-2, 1, 1, 0))
    array([[0.25]])
    """
    matrix, discrete = _state_matrix(sys)
    if len(matrix) <= LARGEST_LYAPUNOV:
        test = locate_poles(matrix, discrete=discrete)
        if not test.stable:
            faulty = np.append(test.unstable, np.unique(onto_edge(test.undecided, discrete)))
            region = "inside the unit circle" if discrete else "in the open left half-plane"
            raise InputError(
                f"There is no Lyapunov matrix: the eigenvalues {describe_poles(faulty)} do not "
                f"lie {region}, to within rounding. Only an asymptotically stable system has one."
            )
    certificate = certify(matrix, discrete=discrete, wanted=_ROUNDING)
    if certificate.matrix is None:
        raise InputError(f"No Lyapunov matrix is returned: {certificate.detail}.")
    return certificate.matrix


def certify(
    matrix: Array, *, discrete: bool = False, wanted: float = LARGEST_RESIDUAL
) -> Certificate:
    """Solve for ``P``, refine it unless its residual is as small as `wanted`, and `verify` it."""
    size = len(matrix)
    if not size:
        return Certificate(np.zeros((0, 0)), "there are no states")
    if size > LARGEST_LYAPUNOV:
        return Certificate(None, f"{size:,} states are past the limit of {LARGEST_LYAPUNOV:,}")
    identity, error = np.eye(size), np.inf
    try:
        with np.errstate(all="ignore"):
            equation = LyapunovEquation(matrix, discrete)
            solution = equation.solve(identity)
            if not _norm(_residual(matrix, solution, discrete)) <= wanted:
                solution, error = equation.refine(solution, identity)
                if error <= LARGEST_ERROR and _least_eigenvalue(solution) < 2 * size * EPS:
                    # Rounding must not cost a nearly singular solution its definiteness.
                    solution *= 1 + 4 * size * EPS * identity
    except np.linalg.LinAlgError:
        return Certificate(None, "it cannot be verified in floating point: the solver failed")
    return verify(matrix, solution, discrete, error)


def verify(
    matrix: Array, solution: Array, discrete: bool = False, error: float = np.inf
) -> Certificate:
    """Accept `solution` only with a small residual and positive eigenvalues.

    With a small estimated `error`, the residual need only be small beside its own terms.
    """
    with np.errstate(all="ignore"):
        residual = _residual(matrix, solution, discrete)
        size, measure = _norm(residual), ""
        if size > LARGEST_RESIDUAL and error <= LARGEST_ERROR:
            root = np.sqrt(np.abs(solution.diagonal()))
            reach = root @ np.abs(matrix)
            terms = np.outer(reach, reach if discrete else root) + discrete * np.outer(root, root)
            scaled = np.abs(residual / (terms + terms.T)).max()
            if scaled <= LARGEST_ERROR:
                size, measure = scaled, " of its terms"
    if not size <= LARGEST_RESIDUAL:
        return Certificate(
            None,
            f"it cannot be verified in floating point: the residual is {size:.1e}, above "
            f"{LARGEST_RESIDUAL:g}, since the equation is too ill-conditioned",
        )
    if _least_eigenvalue(solution) <= 0:
        return Certificate(None, "the solution is not positive definite in floating point")
    return Certificate(solution, f"P is positive definite, with residual {size:.1e}{measure}")


def _least_eigenvalue(solution: Array) -> float:
    """In the units that give `solution` a unit diagonal."""
    diagonal = solution.diagonal()
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    return float(np.linalg.eigvalsh(solution / root / root[:, None])[0])


def _residual(matrix: Array, solution: Array, discrete: bool) -> Array:
    product = solution @ matrix
    change = matrix.T @ product - solution if discrete else product + product.T
    return np.asarray(change + np.eye(len(matrix)))


def _norm(symmetric: Array) -> float:
    if not np.isfinite(symmetric).all():
        return np.inf
    return float(np.abs(np.linalg.eigvalsh(symmetric)).max())


def _state_matrix(sys: Any) -> tuple[Array, bool]:
    """The matrix ``A``, and whether it is that of a discrete system."""
    discrete = False
    if isinstance(sys, ct.InputOutputSystem):
        if not isinstance(sys, ct.StateSpace | ct.TransferFunction):
            raise InputError(
                "sys must be a StateSpace or a TransferFunction. For a system that switches, or a "
                "market loop, pass one of its modes: sys.mode(...). With delays or clocks there "
                "is no such matrix; use stability(sys)."
            )
        discrete = sys.isdtime(strict=True)
        sys = sys.A if isinstance(sys, ct.StateSpace) else realize_like_control("sys", sys).A
    matrix = np.atleast_2d(real_array("A", sys))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A must be square; got shape {matrix.shape}.")
    return matrix, discrete
