"""Checked, well-scaled state-space matrices of a user's system."""

from __future__ import annotations

from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg import block_diag
from slycot import tb01pd

from sce_control.algebra.half_plane import balancing_ratios, locate_poles
from sce_control.arrays import Array, real_array
from sce_control.errors import InputError

# Entries of a transfer matrix share a pole if a relative change of this size makes them do so.
SHARED_POLE = 1e-10
# Merging shared poles may change the response by this share at most.
MERGING_ERROR = 1e-8
# python-control's own conversion is kept if it changes the response by no more than this.
CONVERSION_ERROR = 1e-11


class Realization(NamedTuple):
    """The matrices of ``x' = A x + B u``, ``y = C x + D u``."""

    A: Array
    B: Array
    C: Array
    D: Array

    def at(self, s: complex) -> Array:
        """The transfer matrix at `s`."""
        states = np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B)
        return np.asarray(self.C @ states + self.D)

    def stacked(self) -> Array:
        """The matrix ``[[A, B], [C, D]]``."""
        return np.block([[self.A, self.B], [self.C, self.D]])

    def transposed(self) -> Realization:
        """The system whose transfer matrix is the transpose."""
        return Realization(self.A.T, self.C.T, self.B.T, self.D.T)

    def balanced(self) -> Realization:
        """The same transfer matrix, with the states scaled evenly."""
        into = np.abs(self.B).max(axis=1, keepdims=True)
        out_of = np.abs(self.C).max(axis=0, keepdims=True)
        ratios = balancing_ratios(np.block([[self.A, into], [out_of, np.zeros((1, 1))]]))
        return Realization(
            self.A * ratios[:-1, :-1], self.B * ratios[:-1, -1:], self.C * ratios[-1:, :-1], self.D
        )

    def normalized(self) -> tuple[Realization, float, float]:
        """`unit`, `rate` and `gain`, with ``self.at(s) == gain * unit.at(s / rate)``.

        The matrices of `unit` have entries of size one, as Slycot's tolerances assume.
        """
        rate, into, out_of = (_power_of_two(matrix) for matrix in self[:3])
        gain = into * out_of / rate
        return Realization(self.A / rate, self.B / into, self.C / out_of, self.D / gain), rate, gain


def realize(argument: str, system: object) -> Realization:
    """The balanced matrices of a continuous, proper, linear `system`; InputError for any other."""
    if not isinstance(system, ct.StateSpace | ct.TransferFunction):
        raise InputError(
            f"{argument} must be a StateSpace or a TransferFunction; got {type(system).__name__}. "
            "Build one with control.ss, control.tf or control.linearize."
        )
    if not system.isctime():
        raise InputError(
            f"{argument} is a discrete-time system (dt = {system.dt}). Give a continuous one."
        )
    if not (system.ninputs and system.noutputs):
        raise InputError(f"{argument} has no inputs or no outputs. Give it at least one of each.")
    if isinstance(system, ct.TransferFunction):
        return _realize_fractions(argument, system)
    matrices = (real_array(f"{argument}.{name}", getattr(system, name)) for name in "ABCD")
    return Realization(*matrices).balanced()


def realize_like_control(argument: str, system: ct.TransferFunction) -> Realization:
    """The matrices of ``control.ss(system)``, whose states users know, unless they are wrong.

    That function drops poles by an absolute tolerance, which fails on slow or fast systems. It
    also hides an unstable pole that a zero cancels.
    """
    exact = _realize_fractions(argument, system)
    theirs = Realization(*ct.ssdata(system))
    hides = len(theirs.A) < len(exact.A) and not locate_poles(exact.A).stable
    return exact if hides or not _same_response(theirs, exact, CONVERSION_ERROR) else theirs


def _realize_fractions(argument: str, system: ct.TransferFunction) -> Realization:
    outputs, inputs = np.eye(system.noutputs), np.eye(system.ninputs)
    places = list(np.ndindex(system.noutputs, system.ninputs))
    entries = [_companion(argument, system.num[i][j], system.den[i][j]) for i, j in places]
    whole = Realization(
        block_diag(*(entry.A for entry in entries)),
        np.vstack([entry.B * inputs[j] for entry, (_, j) in zip(entries, places, strict=True)]),
        np.hstack(
            [entry.C * outputs[:, [i]] for entry, (i, _) in zip(entries, places, strict=True)]
        ),
        np.reshape([entry.D for entry in entries], (system.noutputs, system.ninputs)),
    ).balanced()
    # Spare copies of a stable pole do no harm, but no feedback can move those of any other.
    if sum(not locate_poles(entry.A).stable for entry in entries) <= 1:
        return whole
    return _merge_poles(argument, whole)


def _companion(argument: str, numerator: Array, denominator: Array) -> Realization:
    top = np.trim_zeros(real_array(f"{argument}.num", numerator), "f")
    bottom = np.trim_zeros(real_array(f"{argument}.den", denominator), "f")
    if len(top) > len(bottom):
        raise InputError(
            f"{argument} is improper: a numerator has degree {len(top) - 1} over a denominator "
            f"of degree {len(bottom) - 1}. Add the poles that make it roll off."
        )
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    order = len(bottom) - 1
    A = np.eye(order, k=-1)
    A[:1] = -bottom[1:]
    C = (top[1:] - top[0] * bottom[1:])[None, :]
    # Balancing alone stalls on a long chain, so first scale it to the poles' mean size.
    last = np.flatnonzero(bottom)[-1]
    scales = _power_of_two(np.abs(bottom[last]) ** (1 / max(last, 1))) ** -np.arange(order)
    A, C = A * scales / scales[:, None], C * scales
    return Realization(A, np.eye(order, 1), C, top[None, :1]).balanced()


def _merge_poles(argument: str, whole: Realization) -> Realization:
    unit, rate, gain = whole.normalized()
    outputs, inputs = whole.D.shape
    # Slycot wants B and C padded to the larger of the two numbers of signals.
    B = np.pad(unit.B, ((0, 0), (0, max(outputs - inputs, 0))))
    C = np.pad(unit.C, ((0, max(inputs - outputs, 0)), (0, 0)))
    A, B, C, order = tb01pd(len(B), inputs, outputs, unit.A.copy(), B, C, tol=SHARED_POLE)
    if order == len(whole.A):
        return whole
    merged = Realization(
        A[:order, :order] * rate, B[:order, :inputs] * rate, C[:outputs, :order] * gain, whole.D
    )
    if not _same_response(merged, whole, MERGING_ERROR):
        raise InputError(
            f"The poles that the entries of {argument} share cannot be told apart in "
            "floating point. Give it as a StateSpace."
        )
    return merged.balanced()


def _same_response(found: Realization, exact: Realization, tolerance: float) -> bool:
    """Whether each entry agrees near every pole of `exact`."""
    rate, sizes = _power_of_two(exact.A), np.abs(np.linalg.eigvals(exact.A))
    for size in [rate, *sizes[sizes > SHARED_POLE * rate]]:
        s = size * np.exp(1j)  # at an angle that no usual pole has
        expected = exact.at(s)
        scale = np.where(expected == 0, np.abs(expected).max(), np.abs(expected))
        if (np.abs(found.at(s) - expected) > tolerance * scale).any():
            return False
    return True


def _power_of_two(matrix: Array) -> float:
    """The power of two just above the largest entry; one for a zero matrix."""
    return float(np.ldexp(1.0, np.frexp(np.abs(matrix).max(initial=0))[1]))
