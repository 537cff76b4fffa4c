"""What has entered the delays and not yet left them, as polynomials piece by piece.

A piece is kept as its derivatives, row ``k`` times ``unit**k``. A new piece that only continues
the last one is not stored. So a jump or a kink ends a piece until it has faded into rounding.
"""

from __future__ import annotations

import math
from collections import deque
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from sce_control.arrays import EPS, Array
from sce_control.diagram.form import Form
from sce_control.hybrid.flows.polynomial import INVERSE_FACTORIALS, POWERS, TERMS
from sce_control.hybrid.instants import slack

# One piece continues another if they differ by less than this share of the signal's terms.
_CONTINUES = 16 * EPS
# Entry (j, k) picks the weight of derivative k in derivative j, or a zero.
_SHIFTS = np.where(POWERS[:, None] <= POWERS, POWERS - POWERS[:, None], TERMS)
_EXPONENTS, _WEIGHTS = np.append(POWERS, 0).astype(float), np.append(INVERSE_FACTORIALS, 0)


class Piece(NamedTuple):
    """A polynomial that leaves the delay from the time ``start + carry`` on."""

    start: float
    carry: float
    """What rounding took from `start`, so that a jump that goes round a loop does not drift."""
    unit: float
    derivatives: Array

    def at(self, time: float, unit: float) -> Array:
        """The derivatives at `time`, scaled to `unit`."""
        derivatives = self.derivatives
        if time != self.start and self.unit < math.inf:
            weights = ((time - self.start) / self.unit) ** _EXPONENTS * _WEIGHTS
            derivatives = weights[_SHIFTS].dot(derivatives)
        if unit == self.unit or self.unit == math.inf:
            return derivatives
        return rescaled(derivatives, unit / self.unit)


def rescaled(derivatives: Array, factor: float) -> Array:
    """`derivatives` for a unit of time `factor` times as long."""
    scaled: Array = derivatives * np.minimum(factor ** _EXPONENTS[:-1], 1e300)[:, None]
    return scaled


def constant(start: float, values: Array) -> Piece:
    """A piece that stays at `values`."""
    derivatives = np.zeros((TERMS, len(values)))
    derivatives[0] = values
    return Piece(start, 0.0, math.inf, derivatives)


class Line:
    """The delayed `channels` that share one `time`."""

    def __init__(self, time: float, channels: Array, first: Piece) -> None:
        self.time, self.channels, self.pieces = time, channels, deque([first])

    def along(self, times: Array, step: float) -> list[Array]:
        """The derivatives for each of the steps from `times`, within which no piece ends."""
        later, found = iter(self.pieces), []
        piece, following = next(later), next(later, None)
        for time in times.tolist():
            while following is not None and following.start < time + step / 2:
                piece, following = following, next(later, None)
            found.append(piece.at(time, step))
        return found


class History:
    """All the delays of a diagram. Its channels are in the order of ``form.delays()``."""

    def __init__(self, form: Form, start: float, initial: Array) -> None:
        times = np.concatenate([delay.time for delay, _ in form.delays()])
        self.start, self.width, self.carry = start, len(times), 0.0
        self.lines = [
            Line(time, np.flatnonzero(times == time), constant(start, initial[times == time]))
            for time in np.unique(times).tolist()
        ]
        self.shortest, self.longest = self.lines[0].time, self.lines[-1].time

    def arrive(self, time: float) -> None:
        """Forget what has left the delays by `time`."""
        near, self.carry = slack(time, self.start), 0.0
        for line in self.lines:
            while len(line.pieces) > 1 and line.pieces[1].start <= time + near:
                line.pieces.popleft()
                self.carry = (line.pieces[0].start - time) + line.pieces[0].carry

    def is_smooth(self) -> bool:
        """Whether one polynomial is all that each delay holds."""
        return all(len(line.pieces) == 1 for line in self.lines)

    def stays_at(self, values: Array, room: Array, time: float) -> bool:
        """Whether all that is in the delays at `time` is within `room` of `values`."""
        for line in self.lines:
            starts = [time, *(piece.start for piece in islice(line.pieces, 1, None))]
            ends = [*starts[1:], time + line.time]
            for piece, start, end in zip(line.pieces, starts, ends, strict=True):
                derivatives = piece.at(start, max(end - start, 0))
                moves = INVERSE_FACTORIALS[1:].dot(np.abs(derivatives[1:]))
                moves += np.abs(derivatives[0] - values[line.channels])
                if not (moves <= room[line.channels]).all():
                    return False
        return True

    def known_until(self, time: float) -> float:
        """The end of the pieces that leave the delays at `time`."""
        return min(
            line.pieces[1].start if len(line.pieces) > 1 else time + (line.time + self.carry)
            for line in self.lines
        )

    def ends_before(self, time: float) -> list[float]:
        """The times before `time` at which one piece follows another out of a delay."""
        starts = ((piece.start for piece in islice(line.pieces, 1, None)) for line in self.lines)
        return [start for each in starts for start in takewhile(lambda at: at < time, each)]

    def read(self, time: float, unit: float) -> Array:
        """The derivatives of the delays' outputs at `time`, with a column for each channel."""
        if len(self.lines) == 1:
            return self.lines[0].pieces[0].at(time, unit)
        derivatives = np.empty((TERMS, self.width))
        for line in self.lines:
            derivatives[:, line.channels] = line.pieces[0].at(time, unit)
        return derivatives

    def values(self, time: float, orders: int) -> Array:
        """The first rows of `read`, in plain units of time."""
        values = np.empty((orders, self.width))
        for line in self.lines:
            piece = line.pieces[0]
            scales = piece.unit ** -_EXPONENTS[:orders, None]
            values[:, line.channels] = piece.at(time, piece.unit)[:orders] * scales
        return values

    def hold(self, time: float, values: Array) -> None:
        """Let the delays hold constant `values`."""
        for line in self.lines:
            line.pieces = deque([constant(time, values[line.channels])])

    def write(self, time: float, length: float, derivatives: Array, sizes: Array) -> None:
        """The delays' inputs from `time` on, scaled to `length`, with their terms' `sizes`."""
        several = len(self.lines) > 1
        for line in self.lines:
            new = derivatives[:, line.channels] if several else derivatives
            late = line.time + self.carry
            start, last = time + late, line.pieces[-1]
            gap = INVERSE_FACTORIALS.dot(np.abs(last.at(start, length) - new))
            if not (gap <= _CONTINUES * (sizes[line.channels] if several else sizes)).all():
                carry = math.fsum((time, line.time, self.carry, -start))
                line.pieces.append(Piece(start, carry, length, new))

    def replace(self, time: float, unit: float, derivatives: Array) -> None:
        """Let the delays hold one polynomial, whose `derivatives` leave them at `time`."""
        for line in self.lines:
            line.pieces = deque([Piece(time, 0.0, unit, derivatives[:, line.channels])])

    def shifted(self, by: float, start: float) -> History:
        """A copy, `by` later, for a run that begins at `start`."""
        copy = object.__new__(History)
        copy.__dict__.update(self.__dict__, start=start, lines=[])
        for line in self.lines:
            first, *rest = (piece._replace(start=piece.start + by) for piece in line.pieces)
            copy.lines.append(Line(line.time, line.channels, first))
            copy.lines[-1].pieces += rest
        return copy
