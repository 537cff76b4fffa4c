"""The flow as a Taylor series, summed to rounding. It needs only products with the matrix."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sce_control.arrays import Array
from sce_control.hybrid.dynamics import Dynamics, Guards
from sce_control.hybrid.flows.flow import NOISE, Forcing, Polynomials
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS, TERMS


class TaylorFlow:
    """One mode, advanced in steps of length `step`."""

    def __init__(self, dynamics: Dynamics, held: Array, guards: Guards, step: float) -> None:
        self.dynamics, self.guards, self.step = dynamics, guards, step
        self.row_steps = np.where(held, 0.0, step)
        matrix = dynamics.matrix
        if sparse.issparse(matrix):
            entries = matrix.data * np.repeat(self.row_steps, np.diff(matrix.indptr))
            self.stepped = sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
        else:
            self.stepped = matrix * self.row_steps[:, None]

    def arc(self, state: Array, forcing: Forcing, time: float) -> TaylorArc:
        return TaylorArc(self, state, forcing, time)


class TaylorArc:
    """One step. Row ``k`` of `derivatives` is the k-th derivative times ``step**k``."""

    def __init__(self, flow: TaylorFlow, state: Array, forcing: Forcing, time: float) -> None:
        drive, ramp = forcing.at(time), forcing.ramp
        self.flow, self.span, self.drive, self.ramp = flow, flow.step, drive, ramp
        self.drive_size = forcing.size_at(time)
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

    def guards(self) -> Polynomials:
        dynamics, guards = self.flow.dynamics, self.flow.guards
        limited, count = dynamics.limited, len(dynamics.limited)
        columns = self.derivatives.T
        probes = np.concatenate([columns[limited], dynamics.limited_rows @ columns])
        terms = np.concatenate(
            [np.abs(probes[:count]), dynamics.limited_magnitudes @ np.abs(columns)]
        )
        probes[count:, 0] += self.drive[limited]
        terms[count:, 0] += self.drive_size[limited]
        if self.ramp is not None:
            probes[count:, 1] += self.ramp[limited] * self.span
            terms[count:, 1] += np.abs(self.ramp[limited]) * self.span
        terms[:, 0] += dynamics.probe_sizes
        # A state's slope is its right-hand side, and has the rounding error of that sum.
        terms[:count, 1] = terms[count:, 0] * self.span
        coefficients = probes[guards.probe] * (guards.sign[:, None] * INVERSE_FACTORIALS)
        coefficients[:, 0] -= guards.offset
        noise = terms[guards.probe] * (NOISE * INVERSE_FACTORIALS)
        return Polynomials(self.span, coefficients[None], noise[None])

    def watched(self) -> Polynomials:
        series = self.derivatives[None, None, :, self.flow.dynamics.watched] * INVERSE_FACTORIALS
        return Polynomials(self.span, series, NOISE * np.abs(series[..., :1]))

    def state(self, time: float) -> Array:
        state: Array = ((time / self.span) ** POWERS * INVERSE_FACTORIALS) @ self.derivatives
        return state

    def recorded(self, times: Array) -> Array:
        weights = (times[:, None] / self.span) ** POWERS * INVERSE_FACTORIALS
        samples: Array = weights @ self.flow.dynamics.record(self.derivatives)
        return samples
