"""The method of steps: a Taylor series, driven by the polynomials that leave the delays."""

from __future__ import annotations

from typing import Any

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.modes.laws import DELAYED_ORDERS, Law, Space
from sce_control.hybrid.delays.history import History, rescaled
from sce_control.hybrid.flows.field import Field, dense, for_products
from sce_control.hybrid.flows.flow import NOISE, Polynomials
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS, REACH, TERMS
from sce_control.hybrid.flows.series import growth_rate

# A step is cut short, by halves, while its last terms exceed this share of a signal.
LARGEST_TAIL = 1e-14
_MOST_HALVINGS = 4
_LARGEST_DOUBLED = 100
TINY = 1e-280


class StepFlow:
    """One mode of a diagram with delays. `ports` are the delays' inputs, as rows over ``z``."""

    def __init__(self, law: Law, field: Field, space: Space, ports: Array, longest: float) -> None:
        self.law, self.field, self.ports = law, field, ports
        self.own, self.width = own, width = space.own, len(ports)
        self.port_sizes, self.guard_sizes = np.abs(ports), np.abs(law.guards)
        self.matrix, self.driven = law.matrix[:own, :own], dense(law.matrix[:own, own:])
        read = np.concatenate([self.driven, ports[:, own:], law.guards[:, own:]])
        read = np.concatenate([read, dense(field.recorded.rows[:, own:])])
        self.orders = int(np.flatnonzero(read.any(axis=0)).max(initial=0)) // (width or 1) + 1
        """How many derivatives of the delayed signals matter, the zeroth included."""
        self.rate = self.closed_rate(self.matrix, self.driven, ports[:, :own])
        self.unit = min(REACH / self.rate, longest) if self.rate else longest
        self.recurrence = Recurrence(self.matrix * self.unit)

    def closed_rate(self, matrix: Any, driven: Array, reads: Array) -> float:
        """The rate of `matrix` with the delays as wires, which bounds the growth of the series."""
        through, reached = self.port_sizes[:, self.own : self.own + self.width], np.abs(reads)
        # Round a loop without states the terms do not grow; along a chain of delays they may.
        for _ in range(3):
            reached = np.maximum(reached, through @ reached)
        return growth_rate(_Closed(abs(matrix), np.abs(driven[:, : self.width]), reached))

    def delayed(self, derivatives: Array, unit: float) -> Array:
        """The delayed part of the series of ``z``, from the `derivatives` of its first order."""
        series, width = np.zeros((TERMS, DELAYED_ORDERS * self.width)), self.width
        series[:, :width] = derivatives
        for order in range(1, self.orders):
            series[:-order, order * width : (order + 1) * width] = derivatives[order:] / unit**order
        return series

    def arc(self, state: Array, history: History, time: float, length: float) -> StepArc:
        """The solution from `state`, for `length` at most."""
        own, series = self.own, np.empty((TERMS, len(state)))
        series[:, own:] = delayed = self.delayed(history.read(time, self.unit), self.unit)
        terms = np.empty((TERMS, own))
        terms[0], terms[1:] = state[:own], delayed[:-1].dot(self.driven.T) * self.unit
        series[:, :own] = self.recurrence.summed(terms)
        if length != self.unit:
            series = rescaled(series, length / self.unit)
        return StepArc(self, series, length, time)


class Recurrence:
    """``terms[k] += matrix @ terms[k - 1]``, for one ``k`` after the other."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = for_products(matrix)
        self.doubled: list[Array] = []
        if matrix.shape[0] <= _LARGEST_DOUBLED:
            self.doubled = [self.matrix.T]
            while 2 ** len(self.doubled) < TERMS:
                self.doubled.append(self.doubled[-1] @ self.doubled[-1])

    def summed(self, terms: Array) -> Array:
        """`terms`, changed in place. A small matrix's powers gather them in five products."""
        for level, power in enumerate(self.doubled):
            terms[1 << level :] += terms[: -(1 << level)].dot(power)
        for k in range(1, 0 if self.doubled else TERMS):
            terms[k] += self.matrix @ terms[k - 1]
        return terms


class _Closed:
    """``matrix + drives @ reads``, kept apart so that a sparse matrix stays sparse."""

    def __init__(self, matrix: Any, drives: Array, reads: Array) -> None:
        self.matrix, self.drives, self.reads, self.shape = matrix, drives, reads, matrix.shape

    def dot(self, vector: Array) -> Any:
        return self.matrix.dot(vector) + self.drives.dot(self.reads.dot(vector))


class StepArc:
    """One step. Row ``k`` of `derivatives` is the k-th derivative of ``z`` times ``span**k``."""

    def __init__(self, flow: StepFlow, derivatives: Array, span: float, time: float) -> None:
        self.flow, self.time = flow, time
        for halvings in range(_MOST_HALVINGS + 1):
            self.magnitudes = magnitudes = np.abs(derivatives)
            self.sizes = INVERSE_FACTORIALS.dot(magnitudes)
            tails = INVERSE_FACTORIALS[-2:].dot(magnitudes[-2:]) / (self.sizes + TINY)
            self.tail = float(np.maximum.reduce(tails))
            if not self.tail > LARGEST_TAIL or halvings == _MOST_HALVINGS:
                break
            shorter = (time + span / 2) - time
            derivatives, span = rescaled(derivatives, shorter / span), shorter
        self.derivatives, self.span = derivatives, span

    def guards(self) -> Polynomials:
        flow, sizes = self.flow, self.magnitudes.copy()
        # A slope has the rounding error of its sum, and a delayed value that of the time.
        sizes[1] = np.maximum(sizes[1], flow.field.magnitudes.dot(sizes[0]) * self.span)
        sizes[0, flow.own :] += sizes[1, flow.own :] * (abs(self.time) / self.span / 16)
        values = flow.law.guards.dot(self.derivatives.T) * INVERSE_FACTORIALS
        noise = flow.guard_sizes.dot(sizes.T) * (NOISE * INVERSE_FACTORIALS)
        return Polynomials(self.span, values[None], noise[None])

    def watched(self) -> Polynomials:
        series = self.flow.field.watched.of(self.derivatives.T)[None] * INVERSE_FACTORIALS
        return Polynomials(self.span, series, NOISE * np.abs(series[..., :1]))

    def state(self, time: float) -> Array:
        weights = INVERSE_FACTORIALS
        if time != self.span:
            weights = weights * (time / self.span) ** POWERS
        state: Array = weights.dot(self.derivatives)
        return state

    def recorded(self, times: Array) -> Array:
        weights = (times[:, None] / self.span) ** POWERS * INVERSE_FACTORIALS
        samples: Array = weights.dot(self.flow.field.record(self.derivatives))
        return samples

    def error(self, length: float) -> float:
        return 2 * NOISE + self.tail

    def write(self, history: History, length: float) -> None:
        """Put the first `length` of this arc into the delays."""
        flow = self.flow
        inputs = self.derivatives.dot(flow.ports.T)
        if length != self.span:
            inputs = rescaled(inputs, length / self.span)
        history.write(self.time, length, inputs, flow.port_sizes.dot(self.sizes) + TINY)

    def is_at_rest(self, history: History | None) -> bool:
        """Whether nothing moves by more than rounding, and the delays hold only what they get."""
        flow, start, own = self.flow, self.derivatives[0], self.flow.own
        floor = 64 * EPS * self.sizes + TINY
        # A delayed difference, such as an error that has settled, has the rounding of its terms.
        floor[own : own + flow.width] = delayed = flow.port_sizes.dot(floor) + TINY
        rates = flow.field.magnitudes.dot(floor)[:own]
        if (self.sizes[:own] - self.magnitudes[0, :own] > floor[:own] + rates * self.span).any():
            return False
        # A slow drift is lost in one step, but not in the sum that makes it.
        if (np.abs(flow.law.matrix[:own].dot(start)) > rates).any():
            return False
        return not history or history.stays_at(flow.ports.dot(start), delayed, self.time)
