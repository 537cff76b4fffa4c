"""The Taylor flow, eight steps at a time, for small blocks that meet only through a few hubs.

Given the hubs' course, each block follows by Duhamel's integral, which Gauss quadrature does to
rounding. The hubs at the quadrature nodes are fixed linear functions of the state. So a stride
is a block-diagonal product plus a thin one, in O(n) time and memory, where the series would
need 248 sparse products.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import matrix_power

from sce_control.arrays import Array
from sce_control.hybrid.flows.field import dense
from sce_control.hybrid.flows.flow import NOISE, Forcing, Polynomials
from sce_control.hybrid.flows.layout import Layout
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS, TERMS
from sce_control.hybrid.flows.series import taylor_terms
from sce_control.hybrid.flows.taylor import TaylorFlow

STEPS = 8
# The integrand turns by up to 2 * STEPS * REACH = 64 radians; these nodes leave under 1e-17.
_NODES = 36
_MOST_STRIDES = 128


class StrideFlow:
    """One mode under one constant forcing, which a last state, always 1, carries."""

    def __init__(self, taylor: TaylorFlow, layout: Layout, forcing: Forcing) -> None:
        self.taylor, self.forcing, self.hubs = taylor, forcing, layout.hubs
        self.step_error = NOISE
        field, hubs, size = taylor.field, layout.hubs, taylor.field.size + 1
        drive = sparse.csr_array((forcing.drive * taylor.row_steps)[:, None])
        matrix = sparse.block_array(
            [[taylor.stepped, drive], [None, np.zeros((1, 1))]], format="csr"
        )
        others = sparse.diags_array(1.0 - np.isin(np.arange(size), hubs))
        local, inflow = sparse.csr_array(others @ matrix @ others), others @ matrix[:, hubs]
        picks = np.equal.outer(np.arange(size), hubs).astype(float)
        totals = np.pad(dense(field.recorded.rows), ((0, 0), (0, 1)))

        # Row by row: the Taylor coefficients of the hubs and totals in each step of a stride.
        rows = _march(sparse.csr_array(matrix.T), np.hstack([picks, totals.T]))
        self.to_coefficients = np.moveaxis(rows, 2, 0).reshape(size, -1)
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        nodes, weights = (nodes + 1) * STEPS / 2, weights * STEPS / 2
        gather = _evaluate(rows[..., : len(hubs)], np.append(nodes, STEPS))
        spread = _evaluate(_march(local, inflow.toarray()), STEPS - nodes) * weights[:, None, None]
        self.gather = np.moveaxis(gather, 1, 2).reshape(-1, size)
        self.spread = np.moveaxis(np.concatenate([spread, picks[None]]), 1, 2).reshape(-1, size)
        self.local_stride = sparse.csr_array(others @ _exponential(local))

        self.followed = np.append(layout.followed, size - 1)
        self.local = local[self.followed][:, self.followed]
        self.inflow = sparse.csr_array(inflow)[self.followed].toarray()
        self._name_signals()

    def _name_signals(self) -> None:
        """Guards and records in terms of an arc's signals: followed states, hubs, then totals."""
        field, guards = self.taylor.field, self.taylor.field.guards
        states, totals = np.append(self.followed, self.hubs), field.recorded.rows.shape[0]
        place = np.zeros(field.size + 1, dtype=int)
        place[states] = np.arange(len(states))
        self.recorded = np.append(place[field.recorded.picks], len(states) + np.arange(totals))

        def renamed(rows: Any) -> Array:
            rows.resize(rows.shape[0], field.size + 1)
            return np.pad(rows[:, states].toarray(), ((0, 0), (0, totals)))

        self.watched_rows = renamed(field.watched.matrix())
        self.guard_rows = renamed(guards.probes.matrix()[guards.probe])
        self.guard_rows[:, place[-1]] = self.forcing.drive[guards.state] * guards.forced
        self.guard_rows *= guards.sign[:, None]
        self.guard_rows[:, place[-1]] -= guards.offset
        self.guard_sizes = guards.terms(field.sizes)

    def arc(self, state: Array, steps: float) -> StrideArc:
        """An arc of about `steps` Taylor steps."""
        most = np.clip(2**21 // (STEPS * TERMS * len(self.followed)), 1, _MOST_STRIDES)
        return StrideArc(self, state, int(np.clip(np.ceil(steps / STEPS), 1, most)))


class StrideArc:
    """Several strides. `coefficients` is indexed by step, signal and power."""

    def __init__(self, flow: StrideFlow, state: Array, strides: int) -> None:
        self.flow, self.step = flow, flow.taylor.step
        self.span = strides * STEPS * self.step
        self.starts = starts = np.empty((strides + 1, len(state) + 1))
        starts[0] = current = np.append(state, 1.0)
        for index in range(1, strides + 1):
            starts[index] = current = (
                flow.local_stride @ current + (flow.gather @ current) @ flow.spread
            )
        followed = len(flow.followed)
        shared = (flow.to_coefficients.T @ starts[:-1].T).reshape(STEPS, TERMS, -1, strides)
        signals = np.empty((STEPS, TERMS, followed + shared.shape[2], strides))
        signals[:, :, followed:] = shared
        pushes = flow.inflow @ shared[:, :, : len(flow.hubs)]
        term = starts[:-1, flow.followed].T
        for step in range(STEPS):
            for power in range(TERMS):
                signals[step, power, :followed] = term
                term = (flow.local @ term + pushes[step, power]) / (power + 1)
            term = signals[step, :, :followed].sum(axis=0)
        self.coefficients = signals.transpose(3, 0, 2, 1).reshape(strides * STEPS, -1, TERMS)

    def error(self, length: float) -> float:
        """That of the Taylor step before, once for each step, at random."""
        return float(self.flow.step_error * np.sqrt(1 + length / self.step))

    def guards(self) -> Polynomials:
        rows = self.flow.guard_rows
        used = np.flatnonzero(rows.any(axis=0))
        signals = self.coefficients[:, used]
        sizes = np.abs(rows[:, used]) @ np.abs(signals).sum(axis=2, keepdims=True)
        sizes += self.flow.guard_sizes[:, None]
        return Polynomials(self.step, rows[:, used] @ signals, NOISE * sizes)

    def watched(self) -> Polynomials:
        used = np.flatnonzero(self.flow.watched_rows.any(axis=0))
        coefficients = self.flow.watched_rows[:, used] @ self.coefficients[:, used]
        return Polynomials(self.step, coefficients, NOISE * np.abs(coefficients[..., :1]))

    def state(self, time: float) -> Array:
        if time == self.span:
            return self.starts[-1, :-1].copy()
        taylor, forcing = self.flow.taylor, self.flow.forcing
        steps, rest = divmod(time, self.step)
        state: Array = self.starts[int(steps) // STEPS, :-1]
        for length in [self.step] * (int(steps) % STEPS) + [rest]:
            state = taylor.arc(state, forcing, forcing.start).state(length)
        return state

    def recorded(self, times: Array) -> Array:
        steps = np.minimum(times // self.step, len(self.coefficients) - 1).astype(int)
        powers = (times / self.step - steps)[:, None, None] ** POWERS[:, None]
        samples: Array = (self.coefficients[steps[:, None], self.flow.recorded] @ powers)[..., 0]
        return samples


def _march(matrix: Any, start: Array) -> Array:
    """The Taylor coefficients of ``expm(matrix t) @ start`` in each of the steps of a stride."""
    steps = [taylor_terms(matrix, start)]
    while len(steps) < STEPS:
        steps.append(taylor_terms(matrix, steps[-1][::-1].sum(axis=0)))
    return np.array(steps)


def _evaluate(coefficients: Array, times: Array) -> Array:
    steps = np.minimum(times.astype(int), STEPS - 1)
    pairs = zip(steps, times - steps, strict=True)
    return np.array([np.tensordot(part**POWERS, coefficients[step], 1) for step, part in pairs])


def _exponential(local: Any) -> Any:
    """``expm(STEPS * local)``, which is as sparse as its blocks."""
    identity = sparse.eye_array(local.shape[0], format="csr")
    total = identity * INVERSE_FACTORIALS[-1]
    for weight in INVERSE_FACTORIALS[-2::-1]:
        total = local @ total + weight * identity
    return matrix_power(total, STEPS)
