"""Delays that are short beside the motion, crossed in arcs much longer than they are.

Every solution then closes in, within a few delays, on one of Ryabov's special solutions:
``z' = M z``, with delayed signals ``ports @ expm(-M delay) @ z``. These solve the delay equation
itself, so from the moment that the history is one of them to rounding, an ordinary flow is exact.
"""

from __future__ import annotations

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.modes.laws import DELAYED_ORDERS
from sce_control.hybrid.delays.history import History
from sce_control.hybrid.delays.steps import StepFlow
from sce_control.hybrid.flows.field import Field, dense
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, REACH, TERMS
from sce_control.hybrid.flows.series import growth_rate

LARGEST = 600
"""The most entries of the state for which the special solutions are looked for."""

_MOST_ITERATIONS = 200
# The history is a special solution if it differs by less than this share of the terms.
_SAME = 1e-13


class Special:
    """The special solutions of one mode. `lift` gives all of ``z`` from its own part."""

    def __init__(self, flow: StepFlow, history: History, matrix: Array, lift: Array) -> None:
        self.flow, self.lift, self.unit = flow, lift, history.longest
        field, reads = flow.field, lift[flow.own : flow.own + flow.width]
        self.field = Field(
            matrix,
            np.count_nonzero(matrix, axis=1) == 0,
            flow.law.guards @ lift,
            recorded=field.recorded.of(lift),
            watched=field.watched.of(lift),
        )
        self.series = _row_powers(reads, matrix * self.unit)
        spans = np.ones((TERMS, flow.width))
        for line in history.lines:
            spans[:, line.channels] = (line.time / self.unit) ** np.arange(TERMS)[:, None]
        self.weights = spans * INVERSE_FACTORIALS[:, None]
        self.sizes = np.einsum("kc,kcn->cn", self.weights, np.abs(self.series))

    def holds(self, state: Array, history: History, time: float) -> bool:
        """Whether what is in the delays belongs to the special solution through `state`."""
        own = state[: self.flow.own]
        gap = (np.abs(history.read(time, self.unit) - self.series @ own) * self.weights).sum(axis=0)
        sizes = self.sizes @ np.abs(own) + self.flow.port_sizes @ np.abs(state)
        return bool((gap <= _SAME * sizes).all())

    def leave(self, own: Array, history: History, time: float) -> Array:
        """Fill the delays as the special solution does; returns all of ``z``."""
        history.replace(time, self.unit, self.series @ own)
        state: Array = self.lift @ own
        return state


def special_solutions(flow: StepFlow, history: History) -> Special | None:
    """Iterate for ``M``, which converges if the delays are short enough."""
    own, width = flow.own, flow.width
    if own > LARGEST or flow.rate * history.longest > REACH:
        return None
    rows = np.hstack([dense(flow.matrix), flow.driven])
    lift, matrix = np.eye(own + DELAYED_ORDERS * width, own), rows[:, :own]
    least, worse = np.inf, 0
    for _ in range(_MOST_ITERATIONS):
        inputs, before = flow.ports @ lift, lift[own : own + width].copy()
        reads, sizes = np.empty((2, width, own))
        for line in history.lines:
            series = _row_powers(inputs[line.channels], matrix * -line.time)
            reads[line.channels] = np.tensordot(INVERSE_FACTORIALS, series, 1)
            sizes[line.channels] = np.tensordot(INVERSE_FACTORIALS, np.abs(series), 1)
        for order in range(DELAYED_ORDERS):
            lift[own + order * width : own + (order + 1) * width], reads = reads, reads @ matrix
        matrix = rows @ lift
        change = float((np.abs(lift[own : own + width] - before) / (sizes + 1e-300)).max())
        least, worse = (change, 0) if change < least else (least, worse + 1)
        if not growth_rate(np.abs(matrix)) * history.longest <= REACH or worse > 2 * own + 8:
            return None
        if change <= 4 * EPS or (worse > 1 and change <= 256 * EPS):
            return Special(flow, history, matrix, lift)
    return None


def _row_powers(rows: Array, matrix: Array) -> Array:
    """``rows @ matrix**k``, with ``k`` on a new first axis."""
    powers = [rows]
    for _ in range(TERMS - 1):
        powers.append(powers[-1] @ matrix)
    return np.array(powers)
