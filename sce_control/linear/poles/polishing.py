"""From guesses to roots of the true characteristic equation, each with its multiplicity."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from sce_control.algebra.half_plane import POLE_ROUNDING
from sce_control.arrays import EPS, Array
from sce_control.linear.poles.characteristic import Characteristic

_ITERATIONS = 40
# A defective root has no first-order error bound; it is known to about this share of its terms.
_DEFECTIVE_ERROR = 1e-6
# Roots closer than _MERGED errors are one. A circle of _CIRCLE errors counts its copies.
_MERGED, _CIRCLE = 10, 1000
_CORNERS = np.exp(0.25j * np.pi * np.array([1, 3, 5, 7]))


class Root(NamedTuple):
    """A root in the upper half-plane, with the error that rounding of the data can cause."""

    value: complex
    error: float
    copies: int
    factors: Array


def add_roots(equation: Characteristic, known: list[Root], guesses: Array) -> list[Root]:
    """`known`, and the other roots that `guesses` lead to; rightmost first."""
    found = [(root.value, root.error) for root in known]
    for guess in guesses:
        if (polished := _polish(equation, complex(guess))) is None:
            continue
        value, error = polished
        value = complex(value.real, abs(value.imag) * (abs(value.imag) > _MERGED * error))
        if all(abs(value - other) > _MERGED * (error + spread) for other, spread in found):
            found.append((value, error))
    values = np.array([value for value, _ in found])
    values = np.append(values, values.conj())
    roots = list(known)
    for value, error in found[len(known) :]:
        nearest = np.abs(values[values != value] - value).min(initial=np.inf)
        if root := _encircle(equation, value, error, min(_CIRCLE * error, 0.3 * nearest)):
            roots.append(root)
    return sorted(roots, key=lambda root: -root.value.real)


def _polish(equation: Characteristic, s: complex) -> tuple[complex, float] | None:
    """Two-sided Rayleigh iteration, which is fast also at a root that many agents share."""
    right = np.exp(1j * np.arange(equation.size) ** 2)
    left = right.copy()
    for _ in range(_ITERATIONS):
        matrix, derivative = equation.at(s)
        terms = equation.terms(s)
        if not np.isfinite(terms).all():
            return None
        factors, pivots, _ = lapack.zgetrf(matrix)
        (singular,) = (factors.diagonal() == 0).nonzero()
        factors[singular, singular] = EPS**2 * terms.max()
        for _ in range(2):
            # At a defective root the derivative alone would cancel the vector that is sought.
            right = lapack.zgetrs(factors, pivots, derivative @ right + EPS * right)[0]
            left = lapack.zgetrs(factors, pivots, left @ derivative + EPS * left, trans=1)[0]
            right, left = right / np.abs(right).max(), left / np.abs(left).max()
        slope, size = left @ derivative @ right, np.abs(left) @ terms @ np.abs(right)
        plain = max(np.abs(left) @ np.abs(derivative) @ np.abs(right), size / terms.max())
        residual = left @ matrix @ right
        error = np.fmin(POLE_ROUNDING * size / abs(slope), _DEFECTIVE_ERROR * size / plain)
        step = residual / slope
        if abs(residual) <= POLE_ROUNDING * size:
            return complex(s - step if abs(step) <= error else s), float(error)
        s = complex(s - step)
    return None


def _encircle(equation: Characteristic, value: complex, error: float, radius: float) -> Root | None:
    """Integrals round a small circle: the number of roots inside, their mean, and the residue."""
    offsets = radius * _CORNERS
    matrices, derivatives = equation.at(value + offsets)
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return None
    turns = offsets * np.einsum("kij,kji->k", inverses, derivatives)
    copies = np.round(turns.mean().real)
    if not (copies >= 1 and abs(turns.mean() - copies) < 0.2):
        return None
    if copies > 1:
        shift = (offsets * turns).mean() / copies
        value += shift if value.imag else shift.real
    residue = offsets @ np.einsum("kii->ki", inverses)
    return Root(complex(value), error, int(copies), np.abs(residue[: equation.nstates]))
