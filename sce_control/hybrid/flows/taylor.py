"""The flow as a Taylor series, summed to rounding. It needs only products with the matrix."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.hybrid.flows.accuracy import SMALLEST, worst_ratio
from sce_control.hybrid.flows.field import Field
from sce_control.hybrid.flows.flow import NOISE, Forcing, Polynomials
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS, REACH, TERMS

# A step is cut short where its last terms exceed this share of a state.
_LARGEST_TAIL = 1e-13
# The terms of a step add up to exp(REACH) times the state at most.
_ROUNDING = 2 * NOISE
_SHORTENING = 2**-0.5


class TaylorFlow:
    """One mode, advanced in steps of length `step`."""

    def __init__(self, field: Field, step: float) -> None:
        self.field, self.step = field, step
        self.row_steps = np.where(field.still, 0.0, step)
        matrix, self.floor = field.matrix, field.sizes + SMALLEST
        if sparse.issparse(matrix):
            entries = matrix.data * np.repeat(self.row_steps, np.diff(matrix.indptr))
            self.stepped = sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
        else:
            self.stepped = matrix * self.row_steps[:, None]

    def arc(self, state: Array, forcing: Forcing, time: float, wear: float = 1.0) -> TaylorArc:
        """A step from `state`, which has gathered `wear` times its own rounding error."""
        return TaylorArc(self, state, forcing, time, wear)


class TaylorArc:
    """One step. Row ``k`` of `derivatives` is the k-th derivative times ``step**k``."""

    def __init__(
        self, flow: TaylorFlow, state: Array, forcing: Forcing, time: float, wear: float
    ) -> None:
        drive, ramp = forcing.at(time), forcing.ramp
        self.flow, self.step, self.drive, self.ramp = flow, flow.step, drive, ramp
        self.drive_size, self.wear = forcing.size_at(time), wear
        self.derivatives = derivatives = np.empty((TERMS, len(state)))
        stepped = flow.stepped
        derivatives[0] = state
        derivatives[1] = stepped @ state + drive * flow.row_steps
        term = stepped @ derivatives[1]
        if ramp is not None:
            term += ramp * flow.row_steps * flow.step
        derivatives[2] = term
        for k in range(3, TERMS):
            derivatives[k] = term = stepped @ term
        self.span, self.tail = self._converged(time, forcing.stop - time)

    def error(self, length: float) -> float:
        return _ROUNDING + self.tail

    def _converged(self, time: float, left: float) -> tuple[float, float]:
        """How far the series holds for every state at its own size, and its last terms there.

        A state far down a chain starts with a late term, and has few left to converge with.
        """
        last = np.abs(self.derivatives[-2:])
        sizes = np.abs(self.derivatives[0]) + self.flow.floor
        tails = (last[0] + last[1]) / sizes * INVERSE_FACTORIALS[-1]
        tail = float(np.maximum.reduce(tails, initial=0))
        if tail <= _LARGEST_TAIL:
            return self.step, tail
        (late,) = (tails > _LARGEST_TAIL).nonzero()
        terms = np.abs(self.derivatives[:, late]) * INVERSE_FACTORIALS[:, None]
        terms[0] = sizes[late]
        if not np.isfinite(self.derivatives).all():
            return self.step, np.inf
        span = min(self.step, left)
        while True:
            powers = (span / self.step) ** POWERS
            tail = worst_ratio(powers[-2:].dot(terms[-2:]), powers.dot(terms))
            # The clock must be able to tell the step's end exactly.
            shorter = (time + span * _SHORTENING) - time
            if tail <= _LARGEST_TAIL or not 0 < shorter < span:
                return span, tail
            span = shorter

    def guards(self) -> Polynomials:
        field, guards = self.flow.field, self.flow.field.guards
        columns = self.derivatives.T
        sizes = np.abs(columns)
        sizes[:, 0] += field.sizes
        # A state's slope is its right-hand side, and has the rounding error of that sum.
        sizes[:, 1] = (field.magnitudes.dot(sizes[:, 0]) + self.drive_size) * self.flow.row_steps
        if self.wear > 1:
            sizes[:, 0] += (self.wear - 1) * (sizes[:, 0] + np.abs(columns[:, 1]) / REACH)
        values, terms = guards.linear(columns), guards.terms(sizes)
        values[:, 0] += self.drive[guards.state] * guards.forced * guards.sign - guards.offset
        terms[:, 0] += self.drive_size[guards.state] * guards.forced
        if self.ramp is not None:
            slopes = self.ramp[guards.state] * guards.forced * self.step
            values[:, 1] += slopes * guards.sign
            terms[:, 1] += np.abs(slopes)
        noise = terms * (NOISE * INVERSE_FACTORIALS)
        return Polynomials(self.step, (values * INVERSE_FACTORIALS)[None], noise[None])

    def watched(self) -> Polynomials:
        series = self.flow.field.watched.of(self.derivatives.T)[None] * INVERSE_FACTORIALS
        return Polynomials(self.step, series, NOISE * np.abs(series[..., :1]))

    def state(self, time: float) -> Array:
        state: Array = ((time / self.step) ** POWERS * INVERSE_FACTORIALS) @ self.derivatives
        return state

    def recorded(self, times: Array) -> Array:
        weights = (times[:, None] / self.step) ** POWERS * INVERSE_FACTORIALS
        samples: Array = weights @ self.flow.field.record(self.derivatives)
        return samples
