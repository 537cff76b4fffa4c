"""Long steps for a stiff diagram with delays, once its fast motion has died out.

A change of variables ``eta = fast + L slow`` (Chang, 1972) gives the fast part an equation of its
own. Under a polynomial forcing that equation has one polynomial solution. Where the state lies on
it to rounding, the series of the whole converges as fast as that of the slow part.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from sce_control.algebra.eigen import balancing_scale
from sce_control.arrays import EPS, Array
from sce_control.hybrid.delays.history import History, rescaled
from sce_control.hybrid.delays.steps import Recurrence, StepArc, StepFlow
from sce_control.hybrid.flows.field import dense
from sce_control.hybrid.flows.polynomial import REACH, TERMS

LARGEST = 600
"""The most entries of the state for which time scales are told apart."""

# Poles are on different time scales across a gap of this factor.
_GAP = 16
_REFINEMENTS = 40
# The fast motion has died out when it is below this share of the terms.
_DEAD = 1e-13


class SlowFlow:
    """The steps of `flow` without the motion of the states `fast`, of rate `least` or more."""

    def __init__(
        self, flow: StepFlow, fast: Array, coupling: Array, least: float, longest: float
    ) -> None:
        self.flow, self.fast, self.coupling = flow, fast, coupling
        self.slow = slow = np.setdiff1d(np.arange(flow.own), fast)
        matrix, driven = dense(flow.matrix), flow.driven
        self.into_slow = matrix[np.ix_(slow, fast)]
        reduced = matrix[np.ix_(slow, slow)] - self.into_slow @ coupling
        inverse = np.linalg.inv(matrix[np.ix_(fast, fast)] + coupling @ self.into_slow)
        self.steady, self.driven = -inverse @ (driven[fast] + coupling @ driven[slow]), driven[slow]
        reads = flow.ports[:, slow] - flow.ports[:, fast] @ coupling
        rate = flow.closed_rate(reduced, self.driven + self.into_slow @ self.steady, reads)
        self.unit = min(REACH / rate, longest) if rate else longest
        inner = matrix[np.ix_(fast, fast)]
        groups, scale = (
            connected_components(inner != 0, connection="strong")[1],
            balancing_scale(inner),
        )
        self.shares = np.equal.outer(groups, groups) * scale[:, None] / scale
        self.shortest = 2 * REACH / least
        self.forward, self.backward = (
            Recurrence(reduced * self.unit),
            Recurrence(inverse / self.unit),
        )

    def arc(self, state: Array, history: History, time: float, length: float) -> StepArc | None:
        """The solution from `state`, for `length` at most; None while the fast motion lasts."""
        flow, slow, fast = self.flow, self.slow, self.fast
        delayed = flow.delayed(history.read(time, self.unit), self.unit)
        eta = self.backward.summed(delayed[::-1].dot(self.steady.T))[::-1]
        gap = state[fast] + self.coupling.dot(state[slow]) - eta[0]
        pushes = eta[:-1].dot(self.into_slow.T) + delayed[:-1].dot(self.driven.T)
        series = np.empty((TERMS, len(state)))
        series[:, slow] = terms = self.forward.summed(np.vstack([state[slow], pushes * self.unit]))
        series[:, fast], series[:, flow.own :] = eta - terms.dot(self.coupling.T), delayed
        arc = StepArc(flow, rescaled(series, length / self.unit), length, time)
        sizes = np.abs(self.coupling).dot(arc.sizes[slow]) + arc.sizes[fast]
        sizes += np.abs(self.steady).dot(arc.sizes[flow.own :])
        # A fast state that is zero at rest shares the rounding errors of those in a loop with it.
        sizes = self.shares.dot(sizes)
        return arc if (np.abs(gap) <= _DEAD * sizes + 1e-300).all() else None


def slow_flows(flow: StepFlow, longest: float) -> list[SlowFlow]:
    """One flow for each gap between the poles that makes longer steps possible, slowest first."""
    if flow.own > LARGEST or flow.unit * _GAP > longest:
        return []
    matrix, flows = dense(flow.matrix), []
    rates = np.sort(np.append(np.abs(np.linalg.eigvals(matrix)), 0)).clip(min=1 / longest)
    for k in np.flatnonzero(rates[1:] >= _GAP * rates[:-1]).tolist():
        try:
            split = _split(matrix, np.sqrt(rates[k] * rates[k + 1]))
            if split is not None:
                flows.append(SlowFlow(flow, *split, rates[k + 1], longest))
        except np.linalg.LinAlgError:
            continue
    return [each for each in flows if each.unit > each.shortest]


def _split(matrix: Array, cut: float) -> tuple[Array, Array] | None:
    """The states that stand for the poles beyond `cut`, and ``L``; None if it does not converge."""
    scale = balancing_scale(matrix)
    balanced = matrix * scale / scale[:, None]
    (_, right, count), (_, left, _) = (
        linalg.schur(each, sort=lambda real, imag: np.hypot(real, imag) > cut)
        for each in (balanced, balanced.T)
    )
    right, left = right[:, :count], left[:, :count].T
    shares, chosen = right @ np.linalg.solve(left @ right, left), []
    for _ in range(count):
        chosen.append(k := int(np.abs(shares.diagonal()).argmax()))
        shares = shares - np.outer(shares[:, k], shares[k]) / shares[k, k]
    fast, slow = np.array(chosen, dtype=int), np.setdiff1d(np.arange(len(matrix)), chosen)
    coupling = np.linalg.solve(left[:, fast], left[:, slow]) * scale[fast, None] / scale[slow]
    (A, B), (C, D) = ([matrix[np.ix_(i, j)] for j in (slow, fast)] for i in (slow, fast))
    # Schur's errors are relative to the fastest pole. The residual is accurate entry by entry.
    for _ in range(_REFINEMENTS):
        residual = C - D @ coupling + coupling @ (A - B @ coupling)
        coupling = coupling + (step := np.linalg.solve(D + coupling @ B, residual))
    sizes = np.abs(coupling) + np.abs(np.linalg.inv(D + coupling @ B)) @ (
        np.abs(C) + np.abs(D) @ np.abs(coupling)
    )
    floor = EPS**2 * scale[fast, None] / scale[slow]
    return (fast, coupling) if (np.abs(step) <= 64 * EPS * sizes + floor).all() else None
