"""Checked, well-scaled state-space matrices of a user's system."""

from __future__ import annotations

from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg import block_diag, schur
from slycot import tb01pd

from sce_control.algebra.half_plane import POLE_ROUNDING, PoleTest, balancing_ratios, locate_poles
from sce_control.algebra.polynomials import factors_by_scale, remainders
from sce_control.arrays import Array, real_array
from sce_control.errors import InputError

# Entries of a transfer matrix share a pole if a relative change of this size makes them do so.
SHARED_POLE = 1e-10
# Merging shared poles may change the response by this share at most.
MERGING_ERROR = 1e-8
# python-control's own conversion is kept if it changes the response by no more than this.
CONVERSION_ERROR = 1e-10
# Poles further apart than this factor always get a section for each time scale.
STIFF = 1e10
# SciPy, under control.ss, drops a leading coefficient this small, with a warning.
SCIPY_DROPS = 1e-14
# A discrete pole this near to 1 is an integrator, moved by rounding.
_AT_ONE = 1e-7


class Realization(NamedTuple):
    """The matrices of ``x' = A x + B u``, ``y = C x + D u``."""

    A: Array
    B: Array
    C: Array
    D: Array

    def at(self, s: complex) -> Array:
        """The transfer matrix at `s`."""
        shifted = s * np.eye(len(self.A)) - self.A
        states = np.linalg.solve(shifted, self.B)
        # One correction makes the error of each state relative to its own terms.
        states += np.linalg.solve(shifted, self.B - shifted @ states)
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
    """The balanced matrices of a proper, linear `system`; InputError for any other."""
    if not isinstance(system, ct.StateSpace | ct.TransferFunction):
        raise InputError(
            f"{argument} must be a StateSpace or a TransferFunction; got {type(system).__name__}. "
            "Build one with control.ss, control.tf or control.linearize."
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
    also hides an unstable pole that a zero cancels. `system` may be discrete.
    """
    discrete = system.isdtime(strict=True)
    exact = _realize_fractions(argument, system)
    ours = locate_poles(exact.A, discrete=discrete)
    sizes = np.abs(ours.poles[ours.poles != 0])
    if not discrete and sizes.size and sizes.max() > STIFF * sizes.min():
        return exact
    for i, j in np.ndindex(exact.D.shape):
        if 0 < abs(system.num[i][j][0]) <= SCIPY_DROPS * abs(system.den[i][j][0]):
            return exact
    theirs = Realization(*ct.ssdata(system))
    if not np.isfinite(theirs.stacked()).all():
        return exact
    # Its rotations leave specks where zeros belong. They move an integrator off the axis, and
    # spoil the roll-off.
    A, B, C = (np.where(abs(m) <= POLE_ROUNDING * abs(m).max(initial=0), 0, m) for m in theirs[:3])
    for candidate in (Realization(A, B, C, theirs.D), theirs._replace(A=A), theirs):
        found = locate_poles(candidate.A, discrete=discrete)
        if (
            len(found.unstable) == len(ours.unstable)
            and len(found.undecided) == len(ours.undecided)
            and _same_response(candidate, exact, ours, CONVERSION_ERROR)
        ):
            return candidate
    return exact


def _realize_fractions(argument: str, system: ct.TransferFunction) -> Realization:
    discrete = system.isdtime(strict=True)
    outputs, inputs = np.eye(system.noutputs), np.eye(system.ninputs)
    places = list(np.ndindex(system.noutputs, system.ninputs))
    entries = [_entry(argument, system.num[i][j], system.den[i][j], discrete) for i, j in places]
    whole = Realization(
        block_diag(*(entry.A for entry in entries)),
        np.vstack([entry.B * inputs[j] for entry, (_, j) in zip(entries, places, strict=True)]),
        np.hstack(
            [entry.C * outputs[:, [i]] for entry, (i, _) in zip(entries, places, strict=True)]
        ),
        np.reshape([entry.D for entry in entries], (system.noutputs, system.ninputs)),
    ).balanced()
    # Spare copies of a stable pole do no harm, but no feedback can move those of any other.
    lasting = [not locate_poles(entry.A, discrete=discrete).stable for entry in entries]
    rows, columns = np.nonzero(np.reshape(lasting, whole.D.shape))
    # Entries that share neither an input nor an output need a copy each.
    if len(set(rows)) == len(set(columns)) == len(rows):
        return whole
    return _merge_poles(argument, whole, discrete)


def _entry(argument: str, numerator: Array, denominator: Array, discrete: bool) -> Realization:
    """A chain of companion forms, one for each time scale, the fastest first.

    Unlike a sum of partial fractions, a chain keeps the roll-off exact. In this order no section's
    output is the small difference of large ones.
    """
    top = np.trim_zeros(real_array(f"{argument}.num", numerator), "f")
    bottom = np.trim_zeros(real_array(f"{argument}.den", denominator), "f")
    if len(top) > len(bottom):
        raise InputError(
            f"{argument} is improper: a numerator has degree {len(top) - 1} over a denominator "
            f"of degree {len(bottom) - 1}. Add the poles that make it roll off."
        )
    with np.errstate(over="ignore"):
        top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom / bottom[0]
    if not np.isfinite([top, bottom]).all():
        raise InputError(
            f"The coefficients of {argument} span more than floating point holds. "
            "Give it as a StateSpace, or in another unit of time."
        )
    factors = [bottom] if discrete else factors_by_scale(bottom)
    order = len(bottom) - 1
    A, C = np.eye(order, k=-1), np.zeros((1, order))
    # Balancing alone stalls on a long chain, so first scale each link to its poles' mean size.
    rates, start = np.ones(order), 0
    for factor, remainder in zip(factors, remainders(top, factors), strict=True):
        section = slice(start, start + len(remainder))
        A[start : start + 1, section], C[0, section] = -factor[1:], remainder
        if last := np.flatnonzero(factor)[-1]:
            rates[start:] = _power_of_two(np.abs(factor[last]) ** (1 / last))
        start = section.stop
    scales = np.cumprod(1 / rates) * rates[:1]
    A, C = A * scales / scales[:, None], C * scales
    return Realization(A, np.eye(order, 1), C, top[None, :1]).balanced()


def _merge_poles(argument: str, whole: Realization, discrete: bool) -> Realization:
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
    if discrete:
        merged = _with_integrators_at_one(merged)
    if not _same_response(merged, whole, locate_poles(whole.A, discrete=discrete), MERGING_ERROR):
        raise InputError(
            f"The poles that the entries of {argument} share cannot be told apart in "
            "floating point. Give it as a StateSpace."
        )
    return merged.balanced()


def _with_integrators_at_one(system: Realization) -> Realization:
    """Merging leaves a discrete integrator just beside 1, where it would decay or grow."""
    A, basis = schur(system.A)
    (near,) = (np.abs(A.diagonal() - 1) < SHARED_POLE).nonzero()
    A[near, near] = 1
    return Realization(A, basis.T @ system.B, system.C @ basis, system.D)


def _same_response(
    found: Realization, exact: Realization, test: PoleTest, tolerance: float
) -> bool:
    """Whether each entry agrees on the scale of every pole of `exact`, and between them."""
    # A discrete pole is as slow as it is near to 1.
    sizes = np.abs(test.poles - test.discrete)
    sizes[test.discrete & (sizes < _AT_ONE)] = 0
    sizes = np.unique([_power_of_two(exact.A), *sizes[sizes > 0]])
    if not (test.discrete or test.poles.all()):
        sizes = np.insert(sizes, 0, sizes[0] / 1000)  # where an inexact integrator shows
    points = np.exp(1j) * np.append(sizes, np.sqrt(sizes[1:] * sizes[:-1]))  # no usual pole's angle
    if test.discrete:
        rings = test.poles[
            (test.poles.imag > 0) & (np.abs(np.abs(test.poles) - 0.95) < 0.05 - _AT_ONE)
        ]
        points = np.concatenate([np.exp([0.1j, 1j, 2j]) * 1.1, 1 + points, 1 / rings])
    for s in points:
        try:
            expected, error = exact.at(s), np.abs(found.at(s) - exact.at(s))
        except np.linalg.LinAlgError:
            return False
        scale = np.where(expected == 0, np.abs(expected).max(), np.abs(expected))
        if (error > tolerance * scale).any():
            return False
    return True


def _power_of_two(matrix: Array) -> float:
    """The power of two just above the largest entry; one for a zero matrix."""
    return float(np.ldexp(1.0, np.frexp(np.abs(matrix).max(initial=0))[1]))
