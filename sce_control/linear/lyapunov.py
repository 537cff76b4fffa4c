"""A strict Lyapunov matrix from Slycot, returned only when it is verified."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import control as ct
import numpy as np
from slycot.exceptions import SlycotError

from sce_control.algebra.eigen import balancing_scale
from sce_control.algebra.half_plane import describe_poles
from sce_control.algebra.realization import realize_like_control
from sce_control.arrays import Array, real_array
from sce_control.errors import InputError
from sce_control.linear.spectrum import STABLE, spectrum

LARGEST_RESIDUAL = 1e-6
"""The largest norm of ``A'P + PA + I`` that is accepted. Anything below 1 proves stability."""

LARGEST_LYAPUNOV = 1000
"""The most states for which the equation is solved."""


class Certificate(NamedTuple):
    """A verified matrix, or None; and in words what was found."""

    matrix: Array | None
    detail: str


def lyapunov_matrix(sys: Any) -> Array:
    """The positive definite ``P`` with ``A'P + PA = -I``.

    Parameters
    ----------
    sys : StateSpace, TransferFunction or array_like
        A continuous-time system, or its matrix ``A``.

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
    matrix = _state_matrix(sys)
    if len(matrix) <= LARGEST_LYAPUNOV and (found := spectrum(matrix)).verdict != STABLE:
        raise InputError(
            f"There is no Lyapunov matrix: the eigenvalues "
            f"{describe_poles(found.values[found.values.real >= 0])} do not lie in the open left "
            "half-plane, to within rounding. Only an asymptotically stable system has one."
        )
    certificate = certify(matrix)
    if certificate.matrix is None:
        raise InputError(f"No Lyapunov matrix is returned: {certificate.detail}.")
    return certificate.matrix


def certify(matrix: Array) -> Certificate:
    """Solve ``A'P + PA = -I``, and check the residual and that ``P`` is positive definite."""
    size = len(matrix)
    if not size:
        return Certificate(np.zeros((0, 0)), "there are no states")
    if size > LARGEST_LYAPUNOV:
        return Certificate(None, f"{size:,} states are past the limit of {LARGEST_LYAPUNOV:,}")
    scale = balancing_scale(matrix)
    try:
        with warnings.catch_warnings():
            # Slycot warns of a nearly singular equation; the verification below decides.
            warnings.simplefilter("ignore")
            balanced = matrix * scale / scale[:, None]
            solution = ct.lyap(balanced.T, np.diag(scale**2), method="slycot")
    except (SlycotError, ValueError, ArithmeticError):
        return Certificate(None, "it cannot be verified in floating point: the solver failed")
    solution = (solution + solution.T) / 2 / scale / scale[:, None]
    return verify(matrix, solution)


def verify(matrix: Array, solution: Array) -> Certificate:
    """Accept `solution` only with a small residual and positive eigenvalues."""
    residual = np.inf
    if np.isfinite(solution).all():
        product = solution @ matrix
        residual = np.abs(np.linalg.eigvalsh(product + product.T + np.eye(len(matrix)))).max()
    if not residual <= LARGEST_RESIDUAL:
        return Certificate(
            None,
            f"it cannot be verified in floating point: the residual is {residual:.1e}, above "
            f"{LARGEST_RESIDUAL:g}, since the rates or the states' scales lie too far apart",
        )
    diagonal = solution.diagonal()
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1))
    if np.linalg.eigvalsh(solution / root / root[:, None])[0] <= 0:
        return Certificate(None, "the solution is not positive definite")
    return Certificate(solution, f"P is positive definite, with residual {residual:.1e}")


def _state_matrix(sys: Any) -> Array:
    if isinstance(sys, ct.InputOutputSystem):
        if not isinstance(sys, ct.StateSpace | ct.TransferFunction) or sys.isdtime(strict=True):
            raise InputError(
                "sys must be a continuous-time StateSpace or TransferFunction. For a limited "
                "system or a market loop, pass one of its modes: sys.mode(...)."
            )
        sys = sys.A if isinstance(sys, ct.StateSpace) else realize_like_control("sys", sys).A
    matrix = np.atleast_2d(real_array("A", sys))
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A must be square; got shape {matrix.shape}.")
    return matrix
