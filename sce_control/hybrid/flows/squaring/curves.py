"""Enclose signals that are known at any time, but not in closed form.

The finest intervals have their Taylor series. A longer one has the polynomial that fits 32 exact
values, and a multiple of the misfit as its slack. Intervals grow from the start of the arc with
the time that has passed, so a transient is resolved while it lasts. The nodes share no period,
so an oscillation that is too fast for the polynomial shows in the misfit.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from sce_control.algebra.extended import Extended
from sce_control.arrays import Array
from sce_control.hybrid.flows.flow import NOISE, Enclosure
from sce_control.hybrid.flows.polynomial import TERMS
from sce_control.hybrid.flows.squaring.powers import Powers

_NODES = np.round(2**30 * np.sin(np.linspace(0, np.pi / 2, 32)) ** 2) / 2**30
# With a higher degree, the coefficients of the powers would magnify rounding errors.
_DEGREE = 18
_AT_NODES = chebyshev.chebvander(2 * _NODES - 1, _DEGREE)
_FIT = np.linalg.pinv(_AT_NODES)
_TO_POWERS = np.array(
    [
        np.pad(Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, TERMS - 1 - k))
        for k in range(_DEGREE + 1)
    ]
)
_SLACK_PER_MISFIT = 4


class Readings:
    """The signals ``rows @ state`` at the nodes of an interval, as rows over its first state."""

    def __init__(self, powers: Powers, rows: Array) -> None:
        self.powers, self.rows = powers, rows
        self.series = powers.series(rows.T, transposed=True)
        self._tables: dict[float, Array] = {}

    def at_nodes(self, width: float) -> Array:
        """Indexed by state, signal and node."""
        if width not in self._tables:
            powers, times, (count, size) = self.powers, _NODES * width, self.rows.shape
            rows = Extended.of(powers.within_step(self.series, times))
            moved = powers.advance(rows, times.repeat(count), transposed=True).high
            self._tables[width] = moved.reshape(size, -1, count).swapaxes(1, 2).reshape(size, -1)
        return self._tables[width]


class FittedCurves:
    """`readings` less `offset` along the arc from `state`, whose noise has the floor `sizes`."""

    batch = 7

    def __init__(self, readings: Readings, offset: Array, state: Array, sizes: Array) -> None:
        self.readings, self.offset, self.sizes = readings, offset, sizes
        self.resolution = readings.powers.step
        self._origin = Extended.of(state[:, None])
        self._known: dict[float, Extended] = {}

    def enclose(self, start: float, width: float, count: int) -> Enclosure:
        states = self._states(start, width, count)
        sizes = np.abs(states) + self.sizes[:, None]
        if width == self.resolution:
            return self._expanded(states, sizes)
        shape = (count, len(self.offset), len(_NODES))
        if width >= self.readings.powers.reach:
            unknown = np.full(shape[:2], np.inf)
            return Enclosure(np.zeros((*shape[:2], TERMS)), np.zeros((*shape[:2], 1)), unknown)
        table = self.readings.at_nodes(width)
        values = states.T.dot(table).reshape(shape) - self.offset[:, None]
        terms = sizes.T.dot(np.abs(table)).reshape(shape).max(axis=-1) + np.abs(self.offset)
        noise = NOISE * terms[..., None]
        change = values - values[..., :1]
        fitted = change.dot(_FIT.T)
        # Coefficients made of rounding would swell the polynomial's hull.
        fitted[np.abs(fitted) < noise / 16] = 0
        misfit = np.abs(change - fitted.dot(_AT_NODES.T)).max(axis=-1)
        polynomials = fitted.dot(_TO_POWERS)
        polynomials[..., 0] += values[..., 0]
        slack = np.where(misfit <= noise[..., 0] / 2, 0, _SLACK_PER_MISFIT * misfit)
        return Enclosure(polynomials, noise, slack)

    def _expanded(self, states: Array, sizes: Array) -> Enclosure:
        series = np.zeros((len(states), len(self.offset), TERMS))
        known = self.readings.series[:TERMS]
        series[..., : len(known)] = np.moveaxis(known, 0, -1)
        polynomials, terms = (
            np.tensordot(states.T, series, 1),
            np.tensordot(sizes.T, abs(series), 1),
        )
        polynomials[..., 0] -= self.offset
        return Enclosure(polynomials, NOISE * terms)

    def _states(self, start: float, width: float, count: int) -> Array:
        """The states where the intervals start. The next call starts at one of their ends."""
        powers, offsets = self.readings.powers, width * np.arange(count + 1)
        first = self._known.get(start) or powers.advance(self._origin, np.array([start]))
        states = powers.advance(first.columns(np.zeros(count + 1, dtype=int)), offsets)
        self._known = {
            time: states.columns(slice(k, k + 1))
            for k, time in enumerate((start + offsets).tolist())
        }
        return states.high[:, :-1]
